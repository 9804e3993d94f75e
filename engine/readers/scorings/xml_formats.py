"""Scoring as XML: Philips' RML (Alice, Sleepware), Compumedics Profusion's and the NSRR's, and Embla RemLogic's."""

import re
from collections.abc import Callable
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from engine.errors import ApneaRiskError
from engine.readers.files import File
from engine.readers.scorings.labels import on_channel
from engine.readers.scorings.source import ScoringFile
from engine.readers.text import number
from engine.recording import Annotation

PROFUSION_ROOTS = ("PSGAnnotation", "CMPStudyConfig", "ScoredEvent")
_STAGE_CODES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "REM"}


def with_element(*tags: str) -> Callable[[File], bool]:
    element = re.compile(rf"<(\w+:)?({'|'.join(tags)})[\s/>]")
    return lambda file: file.head.lstrip().startswith("<") and bool(element.search(file.head))


def _root_of(file: File) -> Element:
    """With tags that have lost their namespace."""
    try:
        # The text is decoded already, so the encoding that it declares no longer holds.
        root: Element = fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", file.text()))
    except DefusedXmlException:
        raise ApneaRiskError("it defines XML entities, which are not read.") from None
    except (ParseError, ValueError) as error:
        raise ApneaRiskError(f"its XML is damaged ({error}).") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _seconds(text: str | None, what: str) -> float:
    value = number(text or "")
    if value is None:
        raise ApneaRiskError(f"the {what} {text!r} is no number of seconds.")
    return value


def read_rml(file: ScoringFile) -> list[Annotation]:
    root = _root_of(file)
    notes = []
    for event in root.iter("Event"):
        start, duration = _seconds(event.get("Start"), "start"), _seconds(event.get("Duration", "0"), "duration")
        notes.append(Annotation(start, duration, event.get("Type", "")))
    # The scorer's staging overrules the machine's. A stage lasts until the next, the last to the study's end.
    stages = root.findall(".//UserStaging//Stage") or root.findall(".//MachineStaging//Stage")
    starts = [_seconds(stage.get("Start"), "start") for stage in stages]
    end = number(root.findtext(".//Session/Duration") or "") or 0.0
    for stage, start, stop in zip(stages, starts, [*starts[1:], end], strict=False):
        notes.append(Annotation(start, max(stop - start, 0), stage.get("Type", "")))
    origin_s = file.origin_s(root.findtext(".//RecordingStart", ""))  # an exported EDF may begin later than the study
    return [note._replace(onset_s=note.onset_s + origin_s) for note in notes]


def read_profusion(file: ScoringFile) -> list[Annotation]:
    root = _root_of(file)
    notes = []
    for event in root.iter("ScoredEvent"):
        label = (event.findtext("EventConcept") or event.findtext("Name") or "").strip()
        channel = event.findtext("SignalLocation") or event.findtext("Input") or ""
        start, duration = event.findtext("Start"), event.findtext("Duration") or "0"
        notes.append(Annotation(_seconds(start, "start"), _seconds(duration, "duration"), on_channel(label, channel)))
    epoch_s = _seconds(root.findtext("EpochLength") or "30", "epoch length")
    for index, stage in enumerate(root.iter("SleepStage")):
        label = file.meaning.decoded((stage.text or "?").strip(), _STAGE_CODES)
        notes.append(Annotation(index * epoch_s, epoch_s, label))
    return notes


def read_remlogic_xml(file: ScoringFile) -> list[Annotation]:
    events = _root_of(file).findall(".//Events/Event")
    starts = [event.findtext("StartTime", "").strip() for event in events]
    stops = [event.findtext("StopTime", "").strip() or start for event, start in zip(events, starts, strict=True)]
    onsets, ends = file.offsets(starts + stops).reshape(2, -1).tolist()
    labels = [on_channel(event.findtext("Type", "").strip(), event.findtext("Location", "")) for event in events]
    return [Annotation(onset, end - onset, label) for onset, end, label in zip(onsets, ends, labels, strict=True)]
