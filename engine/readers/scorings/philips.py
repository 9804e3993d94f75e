"""Philips' RML, from Alice and Sleepware."""

from engine.readers.files import File
from engine.readers.scorings.source import ScoringFile
from engine.readers.scorings.xml_tree import has_element, root_of, seconds
from engine.readers.text import number
from engine.recording import Annotation


def is_rml(file: File) -> bool:
    return has_element(file, "PatientStudy")


def read_rml(file: ScoringFile) -> list[Annotation]:
    root = root_of(file)
    notes = []
    for event in root.iter("Event"):
        start, duration = seconds(event.get("Start"), "start"), seconds(event.get("Duration", "0"), "duration")
        notes.append(Annotation(start, duration, event.get("Type", "")))
    # The scorer's staging overrules the machine's. A stage lasts until the next, the last to the study's end.
    stages = root.findall(".//UserStaging//Stage") or root.findall(".//MachineStaging//Stage")
    starts = [seconds(stage.get("Start"), "start") for stage in stages]
    end = number(root.findtext(".//Session/Duration") or "") or 0.0
    for stage, start, stop in zip(stages, starts, [*starts[1:], end], strict=False):
        notes.append(Annotation(start, max(stop - start, 0), stage.get("Type", "")))
    return notes
