"""Scoring one night: every biomarker of the catalogue, or the reason why it cannot be had, and the night's verdict."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from engine.biomarkers.catalogue import CATALOGUE
from engine.biomarkers.classic import mostly_central
from engine.biomarkers.inputs import COARSEST_STEP_S, Inputs, if_possible
from engine.biomarkers.measured import Columns, Measured, Quality, signal_quality
from engine.errors import ApneaRiskError, listed
from engine.findings import Finding, Use
from engine.night.verdict import check_night, nothing_computed, option_of, verdict_of, withheld
from engine.readers.options import Options as Options
from engine.readers.recordings.channels import ROLES
from engine.readers.recordings.formats import read_recording
from engine.readers.scorings.formats import read_scoring
from engine.recording import Recording, Scoring
from engine.signals.ensemble import Curve, Interval

SIMULATED_MARK = "Simulated by apnearisk"  # an annotation by which an example file says what it is
_OF_EVERY_NIGHT = ["spo2_valid_percent", "pulse_valid_percent", "pulse_source", "pulse_interval_s"]
_NO_VARIATION = Finding("no_signal", "The signal does not vary enough.")

# Each function of the catalogue, with the biomarkers that it computes together.
_KEYS_OF = {
    compute: [key for key, row in CATALOGUE.items() if row.compute is compute]
    for compute in dict.fromkeys(row.compute for row in CATALOGUE.values())
}


@dataclass(frozen=True)
class ScoredNight:
    biomarkers: dict[str, float | None]
    unavailable: dict[str, Finding]
    intervals: dict[str, Interval]
    channels: dict[str, str | None]
    quality: Quality
    warnings: list[Finding]  # the verdict's findings, the readers' notes, and the rest
    curves: dict[str, Curve]
    details: dict[str, Columns]
    labels: tuple[str, ...] = ()
    simulated: bool = False
    start: datetime | None = None
    dated: bool = True  # False when only the time of day in `start` is known

    def quality_for_json(self) -> dict[str, Any]:
        """As released: some facts are null when they are unknown, and the others are then left out."""
        quality = self.quality
        nullable = ["verdict", "pulse_may_be_smoothed", "irregular_rhythm"]
        nullable += ["set_aside"] if quality.nights else _OF_EVERY_NIGHT
        nullable += [] if quality.wake_start_s is None else ["wake_gap_minutes"]
        facts = {name: fact for name, fact in vars(quality).items() if fact is not None or name in nullable}
        facts["findings"] = [{"key": one.kind, **one.values, "option": option_of(one)} for one in quality.findings]
        notices = {note.kind: note for note in self.warnings if note.severity == "note"}
        return facts if quality.nights else facts | {"notices": notices}


def score_files(
    path: Path, scorings: Sequence[Path], options: Options, parts: Sequence[Path] = ()
) -> tuple[ScoredNight, Recording]:
    """`parts` are the other files of a recording that was split."""
    recording = read_recording(path, options.channels, parts)
    _require_channels(recording, path.name)
    scoring = read_scoring(scorings, recording, options.labels)
    return score_night(recording, scoring, options, name=path.name), recording


def score_night(recording: Recording, scoring: Scoring, options: Options, *, name: str = "The night") -> ScoredNight:
    start = options.wake_start_s
    if start is not None and not 0 <= start < recording.duration_s:
        raise ApneaRiskError(f"The wake start of {start:g} s lies outside the recording of {recording.duration_s} s.")
    night = Inputs(recording, scoring, start)
    _require_signal(night, name)
    findings = check_night(night)
    found = signal_quality(night, unsmoothed=options.unsmoothed)
    computed: set[str] = set()  # the biomarkers that have a value, withheld or not
    for compute, keys in _KEYS_OF.items():
        measured = _measure(compute, keys, night)
        computed.update(measured.values)
        found.add(_held_back(measured, keys, findings))
    if nothing := nothing_computed(computed, findings):
        findings.append(nothing)

    central = mostly_central(found.values)
    notes = [note for note in (*recording.findings, *scoring.findings) if note.severity == "note"]
    quality = found.quality | Quality(
        verdict=verdict_of(findings),
        findings=[one.but(withholds=[key for key in one.values["withholds"] if key in computed]) for one in findings],
        on_pap=options.on_pap or recording.on_pap or scoring.on_pap,
        fallback_windows=[key for key, curve in found.curves.items() if curve.window.fallback],
    )
    return ScoredNight(
        biomarkers={key: found.values.get(key) for key in CATALOGUE},
        unavailable={key: found.reasons.get(key, _NO_VARIATION) for key in CATALOGUE if key not in found.values},
        intervals={key: bounds for key, bounds in found.intervals.items() if bounds},
        channels={role: recording.channels[role].label if role in recording.channels else None for role in ROLES},
        quality=quality,
        warnings=[*([central] if central else []), *quality.findings, *notes, *found.warnings, *night.faults],
        curves=found.curves,
        details=found.details,
        labels=recording.labels,
        simulated=any(note.label == SIMULATED_MARK for note in recording.annotations),
        start=recording.start,
        dated=recording.dated,
    )


def _measure(compute: Callable[[Inputs], Measured], keys: list[str], night: Inputs) -> Measured:
    """Its values are all finite."""
    try:
        measured = compute(night)
    except Exception as error:  # one failing family never costs a night its other biomarkers
        return Measured(reasons=dict.fromkeys(keys, night.reason_for(error)))
    measured.values = {key: value for key, value in measured.values.items() if math.isfinite(value)}
    return measured


def _held_back(measured: Measured, keys: list[str], findings: list[Finding]) -> Measured:
    """Biomarkers that are computed together are withheld together, with their intervals, curves and segments.

    The lists of events and dips stay, as they are the evidence by which a person reviews the night.
    """
    against = [finding for finding in findings if withheld(finding).intersection(keys)]
    segments = measured.details.get("segments", {})
    for key in segments.keys() & withheld(*findings):
        segments[key] = np.full(len(segments[key]), np.nan)  # such as the DesSev of each coupling segment
    if not against or not measured.values:
        return measured
    reason = Finding("withheld", "{doubts}", "doubt", doubts=[doubt.but(withholds=[]) for doubt in against])
    evidence = {name: table for name, table in measured.details.items() if name != "segments"}
    return Measured(reasons=dict.fromkeys(keys, reason), details=evidence)


def _require_channels(recording: Recording, name: str) -> None:
    if not recording.channels:
        text = "{file} has no SpO2, pulse, pleth, ECG or airflow channel that is known by its label (found: {found}); "
        text += "name one with {use}, as in spo2=LABEL."
        found = listed(recording.labels, 100) or "only annotations"
        raise ApneaRiskError(text, file=name, found=found, use=Use("channel"))


def _require_signal(night: Inputs, name: str) -> None:
    if night.duration_s < 1:
        raise ApneaRiskError(f"{name} is shorter than a second, so it holds no usable signal.")
    flow = if_possible(night.screened_flow)
    if not (if_possible(night.spo2) or if_possible(night.pulse) or (flow and flow.good.any())):
        labels = listed(channel.label for channel in night.recording.channels.values())
        cause = "the sensors seem not to have been worn"
        spo2 = night.recording.channels.get("spo2")
        if spo2 and (spo2.samples > 0).any() and len(np.unique(spo2.samples)) > 5:  # more than codes for no signal
            cause += f", or the unit is wrong: the SpO2 reaches {np.nanmax(spo2.samples):g}, where 50 to 100 is valid"
        step_s = min(1 / channel.rate_hz for channel in night.recording.channels.values())
        if step_s > COARSEST_STEP_S:
            cause = f"it has a sample only every {step_s:g} s, where {COARSEST_STEP_S} s is the most that shows dips"
        raise ApneaRiskError(f"{name} holds no valid signal in {labels}; {cause}.")
