"""How many subjects a result rests on, and why the others are not in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Mask
from engine.cohort.exposure import NAME
from engine.cohort.fitting.regression import usable_rows
from engine.cohort.fitting.survival_model import Model
from engine.cohort.study import Study
from engine.cohort.terms import column_of
from engine.cohort.variables import Variable
from engine.findings import Finding
from engine.tables import columns

FOLLOW_UP, WINDOW, OTHER = "follow_up", "follow_up_window", "other"
_NOT_COLUMNS = {
    FOLLOW_UP: "without follow-up",
    WINDOW: "whose follow-up ended before the window",
    OTHER: "without what this analysis needs",
}
_MANY_LOST = 0.1


@dataclass(frozen=True)
class HeadCount:
    cohort: int
    selected: int  # after eligibility and the filters
    used: int
    lacking: dict[str, int] = field(default_factory=dict)  # of those selected but not used; one may lack several values

    @property
    def reasons(self) -> list[str]:
        """Such as "200 without BMI", the most common first."""
        by_size = sorted(self.lacking.items(), key=lambda item: -item[1])
        return [f"{count:,} {lack_label(name)}" for name, count in by_size]

    @property
    def warning(self) -> Finding | None:
        """The sentence for a result that has lost over a tenth of the selected subjects."""
        lost = self.selected - self.used
        if lost <= _MANY_LOST * self.selected:
            return None
        text = (
            "{lost:,} of the {selected:,} selected subjects ({share:.0%}) are left out: {reasons}. The result may not "
            "hold for them."
        )
        share, reasons = lost / self.selected, ", ".join(self.reasons)
        return Finding(
            "many_left_out", text, "warning", lost=lost, selected=self.selected, share=share, reasons=reasons
        )


def lack_label(name: str) -> str:
    return _NOT_COLUMNS.get(name) or f"without {columns.in_sentence(columns.label(name))}"


def head_count(study: Study, used: Model | Mask, needed: Sequence[str] = (), *, among: Mask | None = None) -> HeadCount:
    """For a fitted model, or for the subjects marked in `used`.

    `needed` names the columns that a subject must have, beyond a model's own; FOLLOW_UP stands for the outcome.
    `among` takes the place of the selection, for an analysis of one part of it.
    """
    selected, names = study.selected if among is None else among, list(needed)
    if isinstance(used, Model):
        names += [FOLLOW_UP, *(one.name for one in used.follow_up.needs)]
        names += [one.name for one in used.covariates if one.name not in used.imputed]
        if NAME in used.variables:
            names.append(study.biomarker)
        used = used.used
    lost = selected & ~used
    gaps = _gaps(study, names) if lost.any() else {}
    gaps[OTHER] = ~np.any([np.zeros_like(lost), *gaps.values()], axis=0)
    lacking = {name: int((lost & gap).sum()) for name, gap in gaps.items() if (lost & gap).any()}
    return HeadCount(len(selected), int(selected.sum()), int(used.sum()), lacking)


def head_count_of_model(study: Study, also_required: Sequence[Variable] = ()) -> HeadCount:
    """For the study's own model, without fitting it."""
    variables = [*study.required, *also_required]
    rows = usable_rows(study.selected & study.follow_up.known, [study.exposed, *variables], {})
    return head_count(study, rows, [FOLLOW_UP, study.biomarker, *(one.name for one in variables)])


def _gaps(study: Study, names: Sequence[str]) -> dict[str, Mask]:
    """Who lacks each value."""
    gaps = {}
    for column in dict.fromkeys(map(column_of, names)):
        if column == FOLLOW_UP:
            gaps[FOLLOW_UP] = ~study.whole_follow_up.known
            gaps[WINDOW] = study.whole_follow_up.known & ~study.follow_up.known
        elif column in study.table:
            gaps[column] = np.asarray(study.table[column].array.isna())
    return gaps
