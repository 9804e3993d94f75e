"""Scoring one night: every biomarker of the catalogue, or the reason why it cannot be had."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from engine.biomarkers.catalogue import CATALOGUE
from engine.biomarkers.inputs import Inputs, if_possible
from engine.biomarkers.measured import Columns, Measured
from engine.biomarkers.quality import signal_quality
from engine.errors import ApneaRiskError, NotComputable, listed
from engine.night.checks import check_night
from engine.night.verdict import verdict_of
from engine.readers.recordings.channels import ROLES
from engine.readers.recordings.formats import read_recording
from engine.readers.scorings.formats import read_scoring
from engine.recording import Recording, Scoring
from engine.signals.bootstrap import Interval
from engine.signals.ensemble import Curve

SIMULATED_MARK = "Simulated by apnearisk"  # an annotation by which an example file says what it is


@dataclass(frozen=True)
class Options:
    channels: Mapping[str, str] = field(default_factory=dict)
    wake_start_s: float | None = None
    unsmoothed: bool = False  # the user's word that the pulse channel is not averaged
    labels: Mapping[str, str] = field(default_factory=dict)  # a scoring's label or stage code to its meaning
    on_pap: bool = False  # the user's word that the night was recorded under treatment

    def as_json(self) -> str:
        """The same text for equal options, so that it can be both stored and compared."""
        return json.dumps(vars(self), sort_keys=True, default=dict)


@dataclass(frozen=True)
class ScoredNight:
    biomarkers: dict[str, float | None]
    unavailable: dict[str, str]
    intervals: dict[str, Interval]
    channels: dict[str, str | None]
    quality: dict[str, Any]
    warnings: list[str]
    curves: dict[str, Curve]
    details: dict[str, Columns]
    labels: tuple[str, ...] = ()
    simulated: bool = False


def score_files(path: Path, scorings: Sequence[Path], options: Options) -> tuple[ScoredNight, Recording]:
    recording = read_recording(path, options.channels)
    _require_channels(recording, path.name)
    return score_night(recording, read_scoring(scorings, recording), options, name=path.name), recording


def score_night(recording: Recording, scoring: Scoring, options: Options, *, name: str = "The night") -> ScoredNight:
    start = options.wake_start_s
    if start is not None and not 0 <= start < recording.duration_s:
        raise ApneaRiskError(f"The wake start of {start:g} s lies outside the recording of {recording.duration_s} s.")
    night = Inputs(recording, scoring, start)
    _require_signal(night, name)
    computed = {compute: Measured() for compute in dict.fromkeys(row.compute for row in CATALOGUE.values())}
    failed = {}
    for compute in computed:
        try:
            computed[compute] = compute(night)
        except NotComputable as reason:
            failed[compute] = str(reason)
        except Exception as fault:  # one failing family never costs a night its other biomarkers
            failed[compute] = night.report(fault)

    values: dict[str, float | None] = {}
    unavailable = {}
    for key, row in CATALOGUE.items():
        found = computed[row.compute]
        values[key] = value if math.isfinite(value := found.values.get(key, math.nan)) else None
        if values[key] is None:
            unavailable[key] = failed.get(row.compute) or found.reasons.get(key, "The signal does not vary enough.")

    parts = [signal_quality(night, unsmoothed=options.unsmoothed), *computed.values()]
    curves = {key: curve for part in parts for key, curve in part.curves.items()}
    details: dict[str, Columns] = defaultdict(dict)
    for part in reversed(parts):  # the families that list the events and dips come after those that add columns
        for table, columns in part.details.items():
            details[table] |= columns
    quality = {key: value for part in parts for key, value in part.quality.items()}
    quality["fallback_windows"] = [key for key, curve in curves.items() if curve.window.fallback]
    findings = check_night(night)
    quality["on_pap"] = options.on_pap
    quality["verdict"] = verdict_of(findings)
    quality["findings"] = [finding.as_json(finding.kind.withholds) for finding in findings]
    return ScoredNight(
        biomarkers=values,
        unavailable=unavailable,
        intervals={key: bounds for part in parts for key, bounds in part.intervals.items() if bounds},
        channels={role: recording.channels[role].label if role in recording.channels else None for role in ROLES},
        quality=quality,
        warnings=[
            *(finding.reason for finding in findings),
            *recording.warnings,
            *scoring.warnings,
            *(w for part in parts for w in part.warnings),
            *night.faults,
        ],
        curves=curves,
        details=dict(details),
        labels=recording.labels,
        simulated=any(note.label == SIMULATED_MARK for note in recording.annotations),
    )


def _require_channels(recording: Recording, name: str) -> None:
    if not recording.channels:
        raise ApneaRiskError(
            f"{name} has no SpO2, pulse, pleth, ECG or airflow channel that is known by its label (found: "
            f"{listed(recording.labels, 100) or 'only annotations'}); name one with --channel, as in spo2=LABEL."
        )


def _require_signal(night: Inputs, name: str) -> None:
    if night.duration_s < 1:
        raise ApneaRiskError(f"{name} is shorter than a second, so it holds no usable signal.")
    flow = if_possible(night.screened_flow)
    if not (if_possible(night.spo2) or if_possible(night.pulse) or (flow and flow.good.any())):
        labels = listed(channel.label for channel in night.recording.channels.values())
        raise ApneaRiskError(f"{name} holds no valid signal in {labels}; the sensors seem not to have been worn.")
