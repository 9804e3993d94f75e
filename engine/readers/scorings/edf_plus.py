"""The annotations of a separate EDF+ file: a hypnogram, a scorer's events, or those of a PAP device."""

import numpy as np

from engine.errors import ApneaRiskError
from engine.readers.clock import Stamps, time_of_day_s
from engine.readers.recordings import resmed
from engine.readers.recordings.channels import ROLES
from engine.readers.recordings.edf import read_edf
from engine.readers.recordings.edf_records import header_of
from engine.readers.scorings.source import OVERRUN_S, ScoringFile
from engine.recording import Annotation, Recording


def read_edf_plus(file: ScoringFile) -> list[Annotation]:
    header = header_of(file.path)
    if not any(signal.holds_annotations for signal in header.signals):
        raise ApneaRiskError("it is an EDF file with signals, but without annotations.")
    source = read_edf(file, dict.fromkeys(ROLES, "none"))
    shift_s = _shift_s(source, file)
    notes = [note._replace(onset_s=note.onset_s + shift_s) for note in source.annotations]
    named_as_on_card = file.name.upper().endswith(("_EVE.EDF", "_EVE.EDF.GZ"))
    file.from_pap_device = header.has_checksum or named_as_on_card
    if file.from_pap_device:
        _check_same_night(source, shift_s, file)
    if named_as_on_card or (header.has_checksum and any(note.label == "Recording starts" for note in notes)):
        return [_from_resmed(note) for note in notes]
    return notes


def _shift_s(source: Recording, file: ScoringFile) -> float:
    """Seconds from the recording's start to the start of this file."""
    if source.start is None or file.recording.start is None:
        return 0.0
    clock_s = time_of_day_s(source.start)
    if not source.dated and clock_s == 0:  # the time of day was anonymised too
        return 0.0
    days = np.array([float(source.start.toordinal())]) if source.dated else None
    return float(file.place(Stamps(np.array([clock_s]), days))[0])


def _check_same_night(source: Recording, shift_s: float, file: ScoringFile) -> None:
    """A device's events may reach far beyond one session. So another night's events would pass for no events."""
    start = file.recording.start
    same_day = True
    if start and source.start and file.recording.dated and source.dated:
        same_day = resmed.day_of(start) == resmed.day_of(source.start) or abs(shift_s) <= OVERRUN_S
    if shift_s >= file.recording.duration_s or not same_day:
        raise ApneaRiskError(
            f"it begins at {source.start:%Y-%m-%d %H:%M}, so it holds the events of another night or session."
        )


def _from_resmed(note: Annotation) -> Annotation:
    """ResMed stamps an event when it ends. What it calls an arousal is a RERA, inferred from the flow."""
    label = "RERA" if note.label == "Arousal" else note.label
    return Annotation(note.onset_s - note.duration_s, note.duration_s, label)
