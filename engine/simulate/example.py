"""A simulated night as an EDF+ file with its scoring inside, written by another library than the one that reads it."""

from datetime import datetime
from pathlib import Path

import edfio
import numpy as np

from engine.arrays import runs
from engine.night.score import SIMULATED_MARK
from engine.recording import Annotation, Cause, Channel, Scoring, Stage
from engine.simulate.night import Traits, beats_and_breathing, ecg_from, pleth_from, simulate_night
from engine.writing import write_files

_RANGES = {"SpO2": (0, 100), "Pulse": (0, 250)}
_STAGES = {Stage.WAKE: "W", Stage.N1: "N1", Stage.N2: "N2", Stage.N3: "N3", Stage.REM: "R", Stage.SLEEP: "N"}
START = datetime(2024, 3, 13, 22, 41, 7)


def annotations_of(scoring: Scoring) -> list[Annotation]:
    found = []
    for stage, label in _STAGES.items():
        spans = zip(*runs(np.asarray(scoring.stages == stage)), strict=True)
        found += [Annotation(float(start), float(stop - start), f"Sleep stage {label}") for start, stop in spans]
    for events, names in ((scoring.respiratory, ("Apnea", "Hypopnea")), (scoring.arousals, ("Arousal",))):
        for start, end, kind, cause in zip(*vars(events).values(), strict=True) if events else ():
            label = f"{Cause(cause).name.title()} {names[int(kind)]}" if cause else names[int(kind)]
            found.append(Annotation(float(start), float(end - start), label))
    return sorted(found)


def write_example(path: Path, traits: Traits | None = None, *, waveforms: bool = True) -> None:
    traits = traits or Traits()
    night = simulate_night(traits)
    channels, seconds = list(night.recording.channels.values()), night.recording.duration_s
    if waveforms:
        beats, flow = beats_and_breathing(traits, night)
        channels += [ecg_from(beats, seconds, 128), pleth_from(beats, seconds, 50), flow]
    write_channels(path, channels, [Annotation(0, 0, SIMULATED_MARK), *annotations_of(night.scoring)])


def write_channels(path: Path, channels: list[Channel], annotations: list[Annotation] | None = None) -> None:
    signals = [
        edfio.EdfSignal(c.samples.astype(float), c.rate_hz, label=c.label, physical_range=_RANGES.get(c.label, (-3, 3)))
        for c in channels
    ]
    notes = [edfio.EdfAnnotation(*note) for note in annotations] if annotations else None
    recording = edfio.Recording(startdate=START.date())
    write_files({path: edfio.Edf(signals, recording=recording, starttime=START.time(), annotations=notes).to_bytes()})
