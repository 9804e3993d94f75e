"""One night written to a folder as any lab might export it."""

import gzip
import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import edfio
import numpy as np
import scipy
import wfdb

from engine.recording import Annotation, Stage

# The clocks change about an hour into the last three.
STARTS = {
    "Tokyo": datetime(2023, 6, 9, 23, 10, 12, tzinfo=ZoneInfo("Asia/Tokyo")),
    "Denver": datetime(2023, 1, 17, 22, 47, 30, tzinfo=ZoneInfo("America/Denver")),
    "Paris in spring": datetime(2023, 3, 26, 0, 52, 10, tzinfo=ZoneInfo("Europe/Paris")),
    "Paris in autumn": datetime(2023, 10, 29, 1, 41, 44, tzinfo=ZoneInfo("Europe/Paris")),
    "New York in autumn": datetime(2023, 11, 5, 0, 50, 0, tzinfo=ZoneInfo("America/New_York")),
}
OURS = ("wake", "n1", "n2", "n3", "rem", "apnoea", "hypopnoea")
# The labels in the order of OURS, and an export's headings. The last two languages are known only in part.
LANGUAGES = {
    "English": ("Wake;N1;N2;N3;REM;Obstructive Apnea;Hypopnea", "Time,SpO2,Pulse"),
    "Italian": ("Veglia;Stadio 1;Stadio 2;Stadio 3;REM;Apnea ostruttiva;Ipopnea", "Ora,Ossigeno,Battito"),
    "German": ("Wach;S1;S2;S3;REM;Obstruktive Apnoe;Hypopnoe", "Uhrzeit,Sättigung,Puls"),
    "Polish": ("W;N1;N2;N3;R;Apnea;Spłycenie oddechu", "Czas,Poziom tlenu,Tętno"),
    "Chinese": ("清醒;N1;N2;N3;快速眼动;阻塞性呼吸暂停;低通气", "时间,血氧,脉率"),
}
CODINGS = {
    "words": None,
    "0 to 5": "0;1;2;3;5",
    "0 to 4": "0;1;2;3;4",
    "1 is wake": "1;3;4;5;2",
    "5 is wake": "5;3;2;1;4",
}
RECORDINGS = ("EDF", "gzip", "padded", "parts", "export", "Domino", "WFDB")
SCORINGS = ("inside", "seconds", "clock", "RemLogic", "NSRR", "Luna", "Domino", "a stage a line", "BIDS")
_STAGES = (Stage.WAKE, Stage.N1, Stage.N2, Stage.N3, Stage.REM)


@dataclass(frozen=True)
class Dress:
    recording: str
    scoring: str
    rate_hz: float
    resampled: bool  # with a filter that rings, not by repeating samples
    dropouts: int
    artefacts: int
    zone: str
    utc_offsets: bool
    language: str
    coding: str
    two_scorers: bool
    seed: int

    @classmethod
    def drawn(cls, seed):
        random = np.random.default_rng(seed)
        yes_or_no = (False, True)
        choices = (RECORDINGS, SCORINGS, (0.5, 1, 4, 8), yes_or_no, (0, 3), (0, 3), STARTS, yes_or_no, LANGUAGES)
        choices += (("words", "words", *CODINGS), (False, False, True))
        return cls(*(list(options)[random.integers(len(options))] for options in choices), seed)

    @property
    def labels(self):
        """Their label for each of ours."""
        theirs = LANGUAGES[self.language][0].split(";")
        if CODINGS[self.coding]:
            theirs[:5] = CODINGS[self.coding].split(";")
        return dict(zip(OURS, theirs, strict=True))

    def clock(self, seconds):
        start = STARTS[self.zone]
        return (start.astimezone(UTC) + timedelta(seconds=float(seconds))).astimezone(start.tzinfo)

    def iso(self, seconds):
        moment = self.clock(seconds)
        return (moment if self.utc_offsets else moment.replace(tzinfo=None)).isoformat()


def write_night(folder, spo2, pulse, scoring, dress):
    """`spo2` and `pulse` are at 1 Hz, and change only every other second."""
    random = np.random.default_rng(dress.seed)
    spo2, pulse = spo2.copy(), pulse.copy()
    moments = 2 * random.choice(np.arange(300, len(spo2) // 2 - 300, 100), 6, replace=False)
    for at in moments[: dress.dropouts]:
        spo2[at : at + 30] = pulse[at : at + 30] = 0
    marked = []
    for at in moments[3 : 3 + dress.artefacts]:
        spo2[at : at + 6] -= 22
        marked += [Annotation(at - 2, 10, "SpO2 artifact")] if random.random() < 0.5 else []

    labels = dress.labels
    names = dict(zip(_STAGES, labels.values(), strict=False))
    epochs = [Annotation(at, 30, names[scoring.stages[at]]) for at in range(0, len(spo2), 30)]
    found = scoring.respiratory
    events = [
        Annotation(start, end - start, labels["hypopnoea" if is_hypopnoea else "apnoea"])
        for start, end, is_hypopnoea in zip(found.starts_s, found.ends_s, found.is_hypopnoea, strict=True)
    ]
    if dress.two_scorers:
        events += [note._replace(onset_s=note.onset_s + 2, duration_s=note.duration_s - 3) for note in events]
    events = sorted(events + marked)
    inside = dress.scoring == "inside" and dress.recording in ("EDF", "gzip", "parts")
    _write_recording(folder, spo2, pulse, epochs + events if inside else None, dress)
    if not inside:
        for name, text in _scoring_files(epochs, events, dress).items():
            (folder / name).write_text(text, "utf-8")


def _at_rate(samples, dress, rate_hz):
    if rate_hz < 1:
        return samples[::2]
    if dress.resampled and rate_hz > 1:
        return scipy.signal.resample_poly(samples, int(rate_hz), 1, padtype="edge", window=("kaiser", 10))
    return np.repeat(samples, int(rate_hz))


def _write_recording(folder, spo2, pulse, notes, dress):
    rate = min(dress.rate_hz, 1) if dress.recording in ("export", "Domino") else dress.rate_hz
    spo2, pulse = _at_rate(spo2, dress, rate), _at_rate(pulse, dress, rate)
    start, seconds = dress.clock(0), np.arange(len(spo2)) / rate
    if dress.recording == "export":
        rows = (f"{dress.iso(at)},{a:.0f},{b:.0f}" for at, a, b in zip(seconds, spo2, pulse, strict=True))
        (folder / "P1.csv").write_text("\n".join([LANGUAGES[dress.language][1], *rows]), "utf-8")
    elif dress.recording == "Domino":
        stamps = [f"{dress.clock(at):%d.%m.%Y %H:%M:%S},000" for at in seconds]
        for name, samples in (("SPO2", spo2), ("Pulse", pulse)):
            rows = (f"{stamp}; {value:.0f}" for stamp, value in zip(stamps, samples, strict=True))
            text = "\n".join([f"Signal Type: {name}_Type", f"Sample Rate: {rate}", "", "Data:", *rows])
            (folder / f"P1 {name}.txt").write_text(text)
    elif dress.recording == "WFDB":
        wfdb.wrsamp(
            "P1", rate, ["%", "bpm"], ["SpO2", "PULSE"], np.c_[spo2, pulse], fmt=["16", "16"], adc_gain=[100, 100],
            baseline=[0, 0], base_time=start.time(), base_date=start.date(), write_dir=str(folder),
        )  # fmt: skip
    elif dress.recording == "parts":
        half_s = len(spo2) / rate // 60 * 30 + 1500
        half = int(half_s * rate)
        (folder / "P1[001].edf").write_bytes(_edf(spo2[:half], pulse[:half], rate, start, notes))
        (folder / "P1[002].edf").write_bytes(_edf(spo2[half:], pulse[half:], rate, dress.clock(half_s), None))
    elif dress.recording == "gzip":
        (folder / "P1.edf.gz").write_bytes(gzip.compress(_edf(spo2, pulse, rate, start, notes), 1))
    else:
        padding = bytes(4096 if dress.recording == "padded" else 0)
        (folder / "P1.edf").write_bytes(_edf(spo2, pulse, rate, start, notes) + padding)


def _edf(spo2, pulse, rate, start, notes):
    signals = [
        edfio.EdfSignal(samples, rate, label=label, physical_range=(-50, 250))
        for label, samples in (("SaO2", spo2), ("PR", pulse))
    ]
    return edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        data_record_duration=2,
        annotations=notes and [edfio.EdfAnnotation(float(at), float(length), label) for at, length, label in notes],
    ).to_bytes()


def _scoring_files(epochs, events, dress):
    def rows(notes, row):
        return "\n".join(
            row.format(
                at=at, length=length, end=at + length, label=label, iso=dress.iso(at), iso_end=dress.iso(at + length),
                clock=dress.clock(at), clock_end=dress.clock(at + length),
            )
            for at, length, label in notes
        )  # fmt: skip

    both = sorted(epochs + events)
    in_seconds = "onset,duration,label\n" + rows(events, "{at},{length},{label}")
    match dress.scoring:
        case "clock":
            return {"P1-scoring.csv": "Start time,Duration,Event\n" + rows(both, "{iso},{length},{label}")}
        case "RemLogic":
            event = "<Event><Type>{label}</Type><StartTime>{iso}</StartTime><StopTime>{iso_end}</StopTime></Event>"
            return {"P1.xml": f"<EventExport><Events>{rows(both, event)}</Events></EventExport>"}
        case "NSRR":
            event = "<EventConcept>{label}|x</EventConcept><Start>{at}</Start><Duration>{length}</Duration>"
            return {
                "P1-nsrr.xml": f"<PSGAnnotation>{rows(both, f'<ScoredEvent>{event}</ScoredEvent>')}</PSGAnnotation>"
            }
        case "Luna":
            top = f"class\tinstance\tchannel\tstart\tstop\tmeta\nstart_hms\t{dress.clock(0):%H.%M.%S}\t.\t.\t.\t.\n"
            return {"P1.annot": top + rows(both, "{label}\t.\t.\t{at}\t{end}\t.")}
        case "Domino":
            stamp, date = "{clock:%d.%m.%Y %H:%M:%S},000", f"{dress.clock(0):%d-%m-%Y}"
            return {
                f"Sleep profile - {date}.txt": "Signal ID: SchlafProfil\\profil\nRate: 30 s\n\n"
                + rows(epochs, stamp + "; {label}"),
                f"Flow Events - {date}.txt": "Signal ID: FlowD\\flow\n\n"
                + rows(events, stamp + "-{clock_end:%H:%M:%S},000; {length:.0f};{label}; N2"),
            }
        case "a stage a line":
            return {"P1_stages.txt": rows(epochs, "{label}"), "P1_events.csv": in_seconds}
        case "BIDS":
            levels = dict(zip(list(dress.labels.values())[:5], ("Wake", "N1", "N2", "N3", "REM"), strict=True))
            return {
                "P1_events.tsv": "onset\tduration\tstage\n" + rows(epochs, "{at}\t{length}\t{label}"),
                "P1_events.json": json.dumps({"stage": {"Levels": levels}}),
                "P1_resp.csv": in_seconds,
            }
    return {"P1-scoring.csv": in_seconds + "\n" + rows(epochs, "{at},{length},{label}")}
