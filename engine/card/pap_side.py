"""On which side of the PAP analysis's cut point a night lies, and what adherence went with on that side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from engine.analyses.pap import Pap
from engine.card.holding_back import doubt
from engine.card.placement import Marker, smoothing_bias
from engine.cohort import published
from engine.cohort.head_count import HeadCount
from engine.cohort.study import Study
from engine.errors import NotComputable
from engine.findings import Finding
from engine.models.estimates import Ratio
from engine.night.score import ScoredNight

PapAnalysis = Callable[[Study], Pap]


@dataclass(frozen=True)
class PapSide:
    biomarker: str
    source: str  # "published" or "cohort"
    cut_point: float
    side: str | None = None  # "high" or "low"; None with a reason
    reason: str | None = None
    ratio: Ratio | None = None  # of adherence on that side, from the model that leads
    method: str | None = None  # the name of the cohort's leading model
    caveat: Finding | None = None  # the bias that this model leaves
    paper_method_ratio: Ratio | None = None  # the cohort's, with adherence classed as in the paper
    head_count: HeadCount | None = None


def pap_side(night: ScoredNight, markers: Sequence[Marker], analyse: PapAnalysis | None) -> PapSide | None:
    """By the cohort's analysis if there is one that can be done, else by Blanchard's."""
    marker = next((marker for marker in markers if marker.biomarker in published.PAP_CUT_POINTS), None)
    if marker is None:
        return None
    key = marker.biomarker
    try:
        result = analyse(marker.study) if analyse and marker.study else None
    except NotComputable:
        result = None
    cut_point = result.cut_point if result else published.PAP_CUT_POINTS[key]
    found = PapSide(key, "cohort" if result else "published", cut_point)
    high = marker.value >= cut_point
    bias = smoothing_bias(night, key, marker.study if result else None)
    if reason := doubt(night, key, bias, is_highest=high, is_lowest=not high):
        return replace(found, reason=reason)
    found = replace(found, side="high" if high else "low")
    if result is None:
        return replace(found, ratio=published.PAP_HIGH.get(key) if high else None)
    leading = result.leading
    return replace(
        found,
        ratio=(leading.high if high else leading.low).ratio,
        method=leading.method,
        caveat=leading.caveat,
        paper_method_ratio=(result.high if high else result.low).ratio,
        head_count=result.head_count,
    )
