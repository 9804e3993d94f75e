"""Scoring in XML: the NSRR's, Compumedics Profusion's and Philips' RML."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from engine.errors import ApneaRiskError
from engine.readers.text import number
from engine.recording import Annotation


def read_xml(text: str) -> list[Annotation]:
    try:
        # The text is decoded already, so the encoding that it declares no longer holds.
        root: Element = fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", text))
    except DefusedXmlException:
        raise ApneaRiskError("it defines XML entities, which are not read.") from None
    except (ParseError, ValueError) as error:
        raise ApneaRiskError(f"its XML is damaged ({error}).") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag == "PatientStudy":
        return _philips(root)
    if root.tag in ("PSGAnnotation", "CMPStudyConfig") or root.find(".//ScoredEvent") is not None:
        return _scored_events(root) + _epochs(root)
    raise ApneaRiskError(f"XML with the root <{root.tag}> is no NSRR, Profusion or RML scoring.")


def _seconds(text: str | None, what: str) -> float:
    value = number(text or "")
    if value is None:
        raise ApneaRiskError(f"the {what} {text!r} is no number of seconds.")
    return value


def _scored_events(root: Element) -> list[Annotation]:
    return [
        Annotation(
            _seconds(event.findtext("Start"), "start"),
            _seconds(event.findtext("Duration") or "0", "duration"),
            (event.findtext("EventConcept") or event.findtext("Name") or "").strip(),
        )
        for event in root.iter("ScoredEvent")
    ]


def _epochs(root: Element) -> list[Annotation]:
    length = _seconds(root.findtext("EpochLength") or "30", "epoch length")
    return [Annotation(i * length, length, (s.text or "?").strip()) for i, s in enumerate(root.iter("SleepStage"))]


def _philips(root: Element) -> list[Annotation]:
    found = [
        Annotation(_seconds(e.get("Start"), "start"), _seconds(e.get("Duration", "0"), "duration"), e.get("Type", ""))
        for e in root.iter("Event")
    ]
    # The scorer's staging overrules the machine's. A stage lasts until the next, the last to the study's end.
    stages = root.findall(".//UserStaging//Stage") or root.findall(".//MachineStaging//Stage")
    starts = [_seconds(stage.get("Start"), "start") for stage in stages]
    end = number(root.findtext(".//Session/Duration") or "") or 0.0
    for stage, start, stop in zip(stages, starts, [*starts[1:], end], strict=False):
        found.append(Annotation(start, max(stop - start, 0), stage.get("Type", "")))
    return found
