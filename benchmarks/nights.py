"""Scoring: oximetry, the ECG, a large PSG, the whole process, and many nights."""

import os
import shutil
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import psutil

import apnearisk
from benchmarks.measuring import COMMAND, Line, allocated_megabytes, peer, seconds, seconds_in_turns, whole_process
from engine.recording import Channel
from engine.simulate.example import write_channels
from engine.simulate.night import Traits, beats_and_breathing, ecg_from, pleth_from, simulate_night

EIGHT_HOURS_S = 8 * 3600


def write(path: Path, channels: list[Channel]) -> Path:
    write_channels(path, channels)
    return path


def oximetry_night(path: Path, seed: int = 0, minutes: float = 420) -> Path:
    night = simulate_night(Traits(seed=seed, sleep_minutes=minutes, ahi=5 + 2.5 * (seed % 24)))
    return write(path, list(night.recording.channels.values()))


def oximetry(scratch: Path) -> Iterator[Line]:
    folder = os.environ.get("APNEARISK_NIGHTS")
    paths = (
        sorted(Path(folder).glob("*.edf")) if folder else [oximetry_night(scratch / f"{n}.edf", n) for n in range(24)]
    )
    work = f"Oximetry biomarkers, each of {len(paths)} {'real' if folder else 'simulated'} nights"

    def biomarkers() -> None:
        for path in paths:
            apnearisk.score(path)

    lunapi = peer("lunapi")
    if lunapi is None:
        yield Line(work, "lunapi", seconds(biomarkers) / len(paths), None, 10)
        return
    project = lunapi.proj(verbose=False)
    project.silence(True)

    def desaturations() -> None:
        for path in paths:
            night = project.inst(path.stem)
            night.attach_edf(str(path))
            night.eval("DESAT sig=SpO2 mode=matlab")
            if not len(night.strata()):
                raise RuntimeError("Luna gave no result")

    ours, theirs = seconds_in_turns(biomarkers, desaturations)
    yield Line(work, "lunapi", ours / len(paths), theirs / len(paths), 10)


def ecg(scratch: Path) -> Iterator[Line]:
    traits = Traits(sleep_minutes=480, ahi=10)
    channel = ecg_from(beats_and_breathing(traits, simulate_night(traits))[0], EIGHT_HOURS_S, 256)
    path, theirs = write(scratch / "ecg.edf", [channel]), None
    if kit := peer("neurokit2"):

        def analyse() -> None:
            with warnings.catch_warnings(action="ignore"):
                peaks = kit.ecg_peaks(kit.ecg_clean(channel.samples.astype(float), 256), 256, correct_artifacts=True)[1]
                kit.hrv_time(peaks, 256), kit.hrv_frequency(peaks, 256)

        theirs = seconds(analyse, 1)
    yield Line(
        "8 h of ECG at 256 Hz, file to HRV",
        "NeuroKit2",
        seconds(lambda: apnearisk.score(path, wake_start=0), 3),
        theirs,
        8,
    )


def psg(scratch: Path) -> Iterator[Line]:
    traits = Traits(sleep_minutes=480)
    night = simulate_night(traits)
    (beats, flow), length = beats_and_breathing(traits, night), night.recording.duration_s
    heart = ecg_from(beats, length, 512)
    wanted = [heart, pleth_from(beats, length, 128), Channel(flow.label, 128, np.repeat(flow.samples, 16))]
    others = [Channel(f"EEG {n}", 512, heart.samples) for n in range(14)]
    path = write(scratch / "psg.edf", [*night.recording.channels.values(), *wanted, *others])
    time, memory = whole_process([*COMMAND, "score", path, "--json"])
    work = f"A full PSG of {path.stat().st_size / 1e6:.0f} MB, scored in {time:.1f} s: memory"
    yield Line(work, "the limit", memory, 1000, 1, at_most=True, unit="MB")


def startup(scratch: Path) -> Iterator[Line]:
    def process(*command: object) -> Callable[[], object]:
        return partial(subprocess.run, list(map(str, command)), check=True, capture_output=True)

    importing = process(sys.executable, "-c", "import lifelines")
    for work, ours, goal in (
        ("`apnearisk score`, whole process", process(*COMMAND, "score", oximetry_night(scratch / "one.edf")), 1),
        ("`apnearisk --help`", process(*COMMAND, "--help"), 4),
    ):
        times = seconds_in_turns(ours, importing, 5) if peer("lifelines") else (seconds(ours), None)
        yield Line(work, "importing lifelines", *times, goal)


def length(scratch: Path) -> Iterator[Line]:
    short, long = (partial(apnearisk.score, oximetry_night(scratch / f"{m}.edf", 9, m)) for m in (360, 4030))
    work = "A night 10 times as long (68 h)"
    yield Line(f"{work}: time", "a tenth", seconds(long), seconds(short), 12, at_most=True)
    yield Line(
        f"{work}: memory", "a tenth", allocated_megabytes(long), allocated_megabytes(short), 12, at_most=True, unit="MB"
    )


def ingest(scratch: Path) -> Iterator[Line]:
    originals = [oximetry_night(scratch / f"{seed}.edf", seed) for seed in range(24)]

    def run(count: int, cores: int) -> tuple[float, float]:
        folder, db = scratch / f"nights{count}", scratch / "ingest.duckdb"
        if not folder.exists():
            folder.mkdir()
            for index in range(count):
                shutil.copy(originals[index % 24], folder / f"{index}.edf")
        db.unlink(missing_ok=True)
        pinned = cores if hasattr(psutil.Process, "cpu_affinity") else None
        return whole_process([*COMMAND, "ingest", folder, "--db", db, "--jobs", cores], pinned)

    few = run(500, 2)
    pairs = [(run(5000, 2), run(5000, 1)) for _ in range(5)]  # in turns, since a shared machine's speed drifts
    pairs.sort(key=lambda pair: pair[1][0] / pair[0][0])
    (many, alone), (low, *_, high) = pairs[2], (one[0] / two[0] for two, one in pairs)
    work = f"Ingest of 5,000 nights on two cores, the median of five ratios from {low:.2f} to {high:.2f}"
    yield Line(work, "one core", many[0], alone[0], 1.7)
    yield Line("Ingest of 5,000 nights: time", "500 nights", many[0], few[0], 12, at_most=True)
    yield Line("Ingest of 5,000 nights: memory", "500 nights", many[1], few[1], 1.2, at_most=True, unit="MB")


def cards(scratch: Path) -> Iterator[Line]:
    def run(count: int) -> tuple[float, float]:
        folder = scratch / f"nights{count}"
        if not folder.exists():
            folder.mkdir()
            for seed in range(count):
                oximetry_night(folder / f"{seed}.edf", seed)
        return whole_process([*COMMAND, "cards", folder, "--out", scratch / f"cards{count}"])

    one = [*COMMAND, "score", oximetry_night(scratch / "one.edf", 12), "--pdf", scratch / "one.pdf"]
    pairs = sorted(((run(24), whole_process(one)) for _ in range(3)), key=lambda pair: pair[0][0] / pair[1][0])
    few, alone = pairs[1]
    yield Line("`cards` of 24 nights, whole process", "one `score --pdf`", few[0], alone[0], 8, at_most=True)
    yield Line("`cards` of 200 nights: memory", "24 nights", run(200)[1], few[1], 1.5, at_most=True, unit="MB")


def demo(scratch: Path) -> Iterator[Line]:
    time, _ = whole_process([*COMMAND, "demo", "--no-serve", "--db", scratch / "demo.duckdb"])
    yield Line("Building the demo", "two minutes", time, 120, 1, at_most=True)
