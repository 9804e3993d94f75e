"""What can be said without an outcome: how the biomarker is spread, in everyone and in the usual groups."""

from collections.abc import Sequence
from dataclasses import dataclass

from engine.analyses.distribution import Distribution, Summary, distribution, summary
from engine.analyses.overview.breakdown import Bins
from engine.cohort.head_count import HeadCount, head_count
from engine.cohort.study import Study
from engine.cohort.variables import Variable

_MOST_GROUPS = 7
_FEWEST_SUBJECTS = 3  # for quartiles to mean anything


@dataclass(frozen=True)
class Spread:
    distribution: Distribution
    everyone: Summary
    by_group: dict[str, dict[str, Summary]]  # by column, then by level
    head_count: HeadCount


def spread(study: Study, charts: Sequence[Bins]) -> Spread:
    """The groups are the levels of the first few of these charts, with the severity of apnoea first."""
    biomarker = Variable(study.biomarker, study.values)
    by_group: dict[str, dict[str, Summary]] = {}
    room = _MOST_GROUPS
    for bins in sorted(charts, key=lambda bins: bins.column != "ahi_class"):
        if bins.column == study.biomarker or not 1 < len(bins.levels) <= room:
            continue
        groups = {level: summary(biomarker, study.rows & (bins.codes == i)) for i, level in enumerate(bins.levels)}
        groups = {level: group for level, group in groups.items() if group.n >= _FEWEST_SUBJECTS}
        if len(groups) > 1:
            by_group[bins.column] = groups
            room -= len(groups)
    return Spread(
        distribution(study),
        summary(biomarker, study.rows),
        by_group,
        head_count(study, study.rows & biomarker.known, [study.biomarker]),
    )
