"""Variables as the columns of a design matrix, whose shape is (columns, subjects)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Ints
from engine.cohort.variables import Variable
from engine.errors import NotComputable


@dataclass(frozen=True)
class Term:
    """How one variable became columns."""

    name: str
    span: slice
    levels: tuple[int, ...] = ()  # the level of each column
    reference: int | None = None
    reference_has_events: bool = True

    def encode(self, values: Floats) -> Floats:
        if self.reference is None:
            return np.atleast_2d(values)
        return np.asarray(values == np.array(self.levels)[:, None], dtype=float)


def terms_of(variables: Sequence[Variable], rows: Ints, with_event: Ints | None = None) -> dict[str, Term]:
    """Levels that do not occur in `rows` get no column, and neither does a constant.

    Unless a variable names its reference, that is the first level with at least a tenth of the events of the level that
    has most. Against a level with few events every ratio is vague, and against one without events it is infinite.
    """
    terms, width = {}, 0
    for one in variables:
        values = one.values[..., rows]
        if one.levels:
            present = np.flatnonzero(_count_of_each(one, values)).tolist()
            events = np.ones(len(one.levels)) if with_event is None else _count_of_each(one, one.values[with_event])
            fit_to_be_reference = [code for code in present if events[code] >= events.max() / 10]
            reference = fit_to_be_reference[0] if one.reference is None else one.reference
            if reference not in present:
                raise NotComputable(f"Nobody is in the reference category, {one.levels[reference]}.")
            others = tuple(code for code in present if code != reference)
            span = slice(width, width + len(others))
            terms[one.name] = Term(one.name, span, others, reference, bool(events[reference]))
        else:
            count = len(values) if values.ndim == 2 else int(np.ptp(values) > 0)
            terms[one.name] = Term(one.name, slice(width, width + count))
        width = terms[one.name].span.stop
    return terms


def _count_of_each(one: Variable, codes: Floats) -> Ints:
    return np.bincount(codes.astype(int), minlength=len(one.levels))


def design(terms: dict[str, Term], values: dict[str, Floats], rows: Ints) -> Floats:
    matrix = np.empty((max((term.span.stop for term in terms.values()), default=0), len(rows)))
    for name, term in terms.items():
        if term.span.stop > term.span.start:
            matrix[term.span] = term.encode(values[name][..., rows])
    return matrix


def as_columns(one: Variable) -> Floats:
    """A column for every level but the reference, unknown where the variable is."""
    if not one.levels:
        return np.atleast_2d(one.values)
    others = [code for code in range(len(one.levels)) if code != (one.reference or 0)]
    return np.where(one.known, one.values == np.array(others)[:, None], np.nan)


def interaction(first: Variable, second: Variable) -> Variable:
    products = as_columns(first)[:, None] * as_columns(second)[None]
    return Variable("(interaction)", products.reshape(-1, products.shape[-1]))
