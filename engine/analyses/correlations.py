"""Spearman's correlation of every pair of biomarkers."""

from dataclasses import dataclass

from engine.analyses.agreement import FEWEST_PAIRS
from engine.analyses.results import Result
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort.head_count import head_count
from engine.cohort.study import Study, biomarkers_of
from engine.errors import NotComputable
from engine.findings import Finding


@dataclass(frozen=True, kw_only=True)
class Correlations(Result):
    n: int
    spearman: dict[str, dict[str, float]]  # over the subjects who have both; null under three of them


def correlations(study: Study) -> Correlations:
    available = biomarkers_of(study.table)
    keys = [key for key in available if key in CATALOGUE or key == study.biomarker]
    keys = keys if len(keys) > 1 else available
    if len(keys) < 2:
        raise NotComputable("The cohort has no second biomarker to compare with.")
    matrix = study.table.loc[study.rows, keys].corr("spearman", min_periods=FEWEST_PAIRS)
    text = "A blank marks a pair that is constant, or known together for under three subjects."
    notes = [Finding("blank_pairs", text)]
    return Correlations(
        biomarker=study.biomarker,
        notes=notes if matrix.isna().any(axis=None) else [],
        head_count=head_count(study, study.rows & (study.table[keys].count(axis=1) >= 2).to_numpy()),
        n=int(study.rows.sum()),
        spearman=matrix.to_dict(),
    )
