"""How two biomarkers agree."""

from dataclasses import dataclass

import numpy as np
import scipy

from engine.analyses.results import Result
from engine.arrays import Floats
from engine.cohort import published
from engine.cohort.caveats import biomarker_caveats
from engine.cohort.head_count import head_count
from engine.cohort.study import Study, biomarkers_of
from engine.cohort.variables import column_name, numbers
from engine.errors import NotComputable
from engine.findings import Finding
from engine.tables import columns

_MOST_POINTS = 1500
FEWEST_PAIRS = 3


@dataclass(frozen=True, kw_only=True)
class Agreement(Result):
    against: str
    n: int
    spearman: float
    spearman_p: float
    bias: float  # the biomarker minus the other
    limits: tuple[float, float]
    published_spearman: float | None
    _points: tuple[Floats, Floats]  # a sample, for drawing

    @property
    def points(self) -> tuple[Floats, Floats]:
        return self._points


def agreement(study: Study, *, against: str | None = None) -> Agreement:
    others = [key for key in biomarkers_of(study.table) if key != study.biomarker]
    if against is None and not others:
        raise NotComputable("The cohort has no second biomarker to compare with.")
    relatives = [key for key in ("delta_hr", "delta_hr_oxi") if key in others]
    other = column_name(study.table, against or (relatives or others)[0])
    pairs = np.array([study.values, numbers(study.table, other)])
    have_both = study.rows & ~np.isnan(pairs).any(axis=0)
    first, second = pairs[:, have_both]
    if len(first) < FEWEST_PAIRS:
        raise NotComputable(f"Only {len(first)} subjects have both values.")
    for name, values in ((study.biomarker, first), (other, second)):
        if np.ptp(values) == 0:
            raise NotComputable(f"{columns.label(name)} is constant, so it has no correlation.")
    rank, gap = scipy.stats.spearmanr(first, second), first - second
    reach = 1.96 * gap.std(ddof=1)  # Bland and Altman's limits of agreement hold 95% of the differences
    drawn = np.random.default_rng(0).permutation(len(gap))[:_MOST_POINTS]
    notes = biomarker_caveats(study)
    if columns.unit(other) != columns.unit(study.biomarker):
        text = "The two biomarkers have different units, so their difference means little."
        notes.append(Finding("different_units", text))
    return Agreement(
        biomarker=study.biomarker,
        notes=notes,
        head_count=head_count(study, have_both, [study.biomarker, other]),
        against=other,
        n=len(gap),
        spearman=float(rank.statistic),
        spearman_p=float(rank.pvalue),
        bias=float(gap.mean()),
        limits=(float(gap.mean() - reach), float(gap.mean() + reach)),
        published_spearman=published.SPEARMAN.get(frozenset({study.biomarker, other})),
        _points=(first[drawn], second[drawn]),
    )
