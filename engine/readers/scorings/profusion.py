"""Compumedics Profusion's XML, and the NSRR's, which is made from it."""

from engine.readers.files import File
from engine.readers.scorings.labels import on_channel
from engine.readers.scorings.source import ScoringFile
from engine.readers.scorings.xml_tree import has_element, root_of, seconds
from engine.recording import Annotation

_STAGE_CODES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "REM"}


def is_profusion(file: File) -> bool:
    return has_element(file, "PSGAnnotation", "CMPStudyConfig", "ScoredEvent")


def read_profusion(file: ScoringFile) -> list[Annotation]:
    root = root_of(file)
    notes = []
    for event in root.iter("ScoredEvent"):
        label = (event.findtext("EventConcept") or event.findtext("Name") or "").strip()
        channel = event.findtext("SignalLocation") or event.findtext("Input") or ""
        start, duration = event.findtext("Start"), event.findtext("Duration") or "0"
        notes.append(Annotation(seconds(start, "start"), seconds(duration, "duration"), on_channel(label, channel)))
    epoch_s = seconds(root.findtext("EpochLength") or "30", "epoch length")
    for index, stage in enumerate(root.iter("SleepStage")):
        label = file.meaning.decoded((stage.text or "?").strip(), _STAGE_CODES)
        notes.append(Annotation(index * epoch_s, epoch_s, label))
    return notes
