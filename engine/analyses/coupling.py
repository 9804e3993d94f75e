"""Cardiorespiratory coupling by the severity of desaturation, over 5-minute segments (Hietakoste 2023)."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
import scipy

from engine.analyses.results import Result
from engine.arrays import Floats, Ints
from engine.biomarkers.coupling import STORED_HZ
from engine.cohort.caveats import definition_notes
from engine.cohort.eligibility import Exclusions, Step, flow_of, reasons_for
from engine.cohort.head_count import HeadCount
from engine.cohort.study import Study
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Correlation
from engine.models.signed_rank import median_pairing_p, resampled_medians, subject_resamples
from engine.models.smoothing import Cloud, cloud

GROUPS = ("none", "q1", "q2", "q3", "q4")
THRESHOLD = 0.001
MEASURES = {
    "coherence": "Coherence (0–1)",
    "peak_gap_hz": "Peak gap, breathing − RR (Hz)",
    "rr_hf": "RR HF power (ms²)",
    "rr_hf_nu": "RR HF nu (share)",
    "rr_lf_hf": "RR LF/HF (ratio)",
    "rr_peak_hz": "RR HF peak (Hz)",
    "flow_hf_nu": "Breathing HF nu (share)",
    "flow_lf_hf": "Breathing LF/HF (ratio)",
    "flow_peak_hz": "Breathing HF peak (Hz)",
    "resp_rate": "Breathing rate (/min)",
}
_FEWEST_SUBJECTS = 5
_EMPTY = "No segment falls in group {group}."
_SEGMENT_CRITERIA = {  # each reason for leaving a segment out, and what the segments that remain have in common
    "not_sleep": "Mostly sleep",
    "corrected_beats": "At most a tenth of the beats corrected",
    "irregular_rhythm": "With a regular rhythm",
    "unusable_airflow": "With usable airflow",
    "noisy_airflow": "With breathing, not noise, in the airflow",
}


@dataclass(frozen=True)
class Box:
    n: int = 0
    p5: float = math.nan
    q1: float = math.nan
    median: float = math.nan
    q3: float = math.nan
    p95: float = math.nan


@dataclass(frozen=True)
class Group:
    segments: int
    subjects: int
    measures: dict[str, Box]
    rr_spectrum: Floats
    flow_spectrum: Floats
    coherence_with_des_sev: Correlation


@dataclass(frozen=True)
class Difference:
    """Between two groups' medians, with a 95% interval from resampling subjects, and the paper's p."""

    difference: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    p: float = math.nan
    reason: Finding | None = None


@dataclass(frozen=True)
class SegmentFlow(Exclusions):
    segment_steps: list[Step]
    uncounted_nights: int  # stored without counts of the segments that were left out


@dataclass(frozen=True, kw_only=True)
class Coupling(Result):
    segments: int
    subjects: int
    cut_points: list[float]
    hertz: Floats
    groups: dict[str, Group]
    coherence_by_des_sev: Cloud | None
    flow: SegmentFlow | None
    _frame: pd.DataFrame = field(repr=False)

    def _sample(self, measure: str, group: str) -> tuple[Floats, Ints]:
        """The measure's known values in that group, and whose they are."""
        values = self._frame[measure].to_numpy(float)
        rows = (self._frame["group"].to_numpy() == group) & ~np.isnan(values)
        return values[rows], self._frame["owner"].to_numpy()[rows]

    @cached_property
    def _resamples(self) -> Ints:
        return subject_resamples(self.subjects)

    def between(self, measure: str, groups: Collection[str]) -> Iterator[tuple[str, Difference]]:
        samples = {group: self._sample(measure, group) for group in groups}
        medians = {group: resampled_medians(*sample, self._resamples) for group, sample in samples.items()}
        for first, second in combinations(groups, 2):
            pair, p = f"{first}-{second}", median_pairing_p(samples[first][0], samples[second][0])
            if math.isnan(p):
                yield pair, Difference(reason=Finding("few_segments", "A group has under 10 segments."))
                continue
            difference = float(np.median(samples[second][0]) - np.median(samples[first][0]))
            if min(len(np.unique(samples[group][1])) for group in (first, second)) < _FEWEST_SUBJECTS:
                yield pair, Difference(difference, p=p, reason=Finding("few_subjects", "Too few subjects to resample."))
                continue
            low, high = np.nanquantile(medians[second] - medians[first], (0.025, 0.975)).tolist()
            yield pair, Difference(difference, low, high, p)

    @cached_property
    def differences(self) -> dict[str, dict[str, Difference]]:
        """For each measure, every pair of groups."""
        return {measure: dict(self.between(measure, self.groups)) for measure in MEASURES}

    @cached_property
    def peaks_p(self) -> dict[str, float]:
        """In each group, the RR peak against the breathing peak; null under 10 segments."""
        return {
            g: median_pairing_p(self._sample("rr_peak_hz", g)[0], self._sample("flow_peak_hz", g)[0])
            for g in self.groups
        }


def coupling(study: Study, *, segments: pd.DataFrame, exclusions: pd.DataFrame | None = None) -> Coupling:
    """Groups the segments by DesSev: none, and the quartiles of the rest. Filters do not move the quartiles."""
    ids = study.table["subject_id"]
    stored = segments[segments["subject_id"].isin(ids[study.rows])]
    frame = stored[stored["des_sev"].notna()]
    if frame.empty:
        raise NotComputable("No subject here has coupling segments; they need a recording with ECG, airflow and SpO2.")
    severity = segments.loc[segments["subject_id"].isin(ids[study.base]), "des_sev"].to_numpy(float)
    cut_points = np.quantile(severity[severity > 0], (0.25, 0.5, 0.75)).tolist() if (severity > 0).any() else []
    frame = frame.assign(
        group=np.array(GROUPS)[np.searchsorted([0, *cut_points], frame["des_sev"])],
        owner=pd.factorize(frame["subject_id"])[0],
    )
    coupled = frame[["des_sev", "coherence"]].dropna().to_numpy(float)
    groups = {str(name): _group(rows) for name, rows in frame.groupby("group")}
    selected, subjects = int(study.rows.sum()), frame["subject_id"].nunique()
    lacking = {"coupling_segments": selected - subjects} if subjects < selected else {}
    empty = [group for group in GROUPS if group not in groups]
    return Coupling(
        head_count=HeadCount(len(ids), selected, subjects, lacking),
        notes=[*(Finding("empty_category", _EMPTY, group=group) for group in empty), *definition_notes(study)],
        segments=len(frame),
        subjects=subjects,
        cut_points=cut_points,
        hertz=STORED_HZ,
        groups=groups,
        coherence_by_des_sev=cloud(*coupled.T) if len(coupled) else None,
        flow=None if exclusions is None else _flow(ids[study.rows], stored, exclusions),
        _frame=frame,
    )


def _flow(selected: pd.Series, stored: pd.DataFrame, nights: pd.DataFrame) -> SegmentFlow:
    """Hietakoste's Figure 1. `stored` holds the selected subjects' segments, with or without a DesSev."""
    analysed = stored["des_sev"].notna()
    without = selected[~selected.isin(stored["subject_id"][analysed])]
    reasons = reasons_for(without, nights["coupling_reason"], "No segment has enough valid SpO2 for a DesSev.")
    subjects = flow_of("Subjects selected", len(selected), {"segments": ("With a usable segment", len(without))})
    counts = nights["segments_left_out"].reindex(selected).dropna()
    left_out = sum(map(Counter, counts), Counter[str]())
    losses = {key: (label, left_out[key]) for key, label in _SEGMENT_CRITERIA.items()} if len(counts) else {}
    total = len(stored) + sum(lost for _, lost in losses.values())
    losses["no_des_sev"] = ("With valid SpO2", int((~analysed).sum()))
    uncounted = len(set(stored["subject_id"]) - set(counts.index))
    return SegmentFlow(subjects, reasons, flow_of("Five-minute segments", total, losses), uncounted)


def _group(rows: pd.DataFrame) -> Group:
    boxes = dict.fromkeys(MEASURES, Box())
    for measure in MEASURES:
        if len(values := rows[measure].dropna().to_numpy(float)):
            boxes[measure] = Box(len(values), *np.quantile(values, (0.05, 0.25, 0.5, 0.75, 0.95)).tolist())
    both = rows[["des_sev", "coherence"]].dropna().to_numpy(float)
    correlation = Correlation(len(both), reason=Finding("constant", "DesSev or coherence does not vary here."))
    if len(both) > 2 and np.ptp(both, axis=0).all():
        result = scipy.stats.pearsonr(*both.T)
        correlation = Correlation(len(both), float(result.statistic), float(result.pvalue))
    rr, flow = (np.median(np.stack(rows[name].to_list()), axis=0) for name in ("rr_spectrum", "flow_spectrum"))
    return Group(len(rows), rows["owner"].nunique(), boxes, rr, flow, correlation)
