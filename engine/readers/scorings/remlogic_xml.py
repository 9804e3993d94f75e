"""Embla RemLogic's XML export: each event and each epoch with its type and its clock times."""

from engine.readers.files import File
from engine.readers.scorings.labels import on_channel
from engine.readers.scorings.source import ScoringFile
from engine.readers.scorings.xml_tree import has_element, root_of
from engine.recording import Annotation


def is_remlogic_xml(file: File) -> bool:
    return has_element(file, "EventExport")


def read_remlogic_xml(file: ScoringFile) -> list[Annotation]:
    events = root_of(file).findall(".//Events/Event")
    starts = [event.findtext("StartTime", "").strip() for event in events]
    stops = [event.findtext("StopTime", "").strip() or start for event, start in zip(events, starts, strict=True)]
    onsets, ends = file.offsets(starts + stops).reshape(2, -1).tolist()
    labels = [on_channel(event.findtext("Type", "").strip(), event.findtext("Location", "")) for event in events]
    return [Annotation(onset, end - onset, label) for onset, end, label in zip(onsets, ends, labels, strict=True)]
