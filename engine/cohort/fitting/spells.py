"""Follow-up split into spells, for an exposure that changes over time."""

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats, Ints
from engine.cohort.fitting.imputation import Filled
from engine.cohort.variables import Variable


@dataclass(frozen=True)
class Spells:
    """Spans (start, stop] in years since the sleep study. A subject may have several, which must not overlap."""

    subject: Ints  # the row of the cohort's table
    start: Floats
    stop: Floats

    def spread(self, one: Variable) -> Variable:
        """A subject's value, repeated for each of their spells."""
        return replace(one, values=one.values[..., self.subject])

    def spread_imputed(self, filled: Filled) -> Filled:
        spells = np.flatnonzero(np.isin(self.subject, filled.rows))
        return Filled(spells, filled.draws[..., np.searchsorted(filled.rows, self.subject[spells])])
