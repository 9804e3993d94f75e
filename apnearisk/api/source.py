"""A cohort, read from the warehouse once for any number of analyses."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

import pandas as pd

from engine.cohort.study import Imputations, Question, Study
from warehouse import query


@dataclass(frozen=True)
class Source:
    """A cohort as it was when it was read."""

    path: Path
    name: str
    simulated: bool
    table: pd.DataFrame = field(repr=False)
    token: str = field(default_factory=lambda: uuid4().hex, repr=False)  # tells this reading from any other
    card_fits: dict[str, dict[str, Any]] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        """Another visitor's thread may add a fit while this goes to a helper process."""
        return vars(self) | {"card_fits": {}}

    def study(self, question: Question, imputations: Imputations | None = None) -> Study:
        """`imputations` is a store that outlives the study."""
        return Study(self.table, question, {} if imputations is None else imputations)


def read_source(path: Path, name: str | None) -> Source:
    row, table = query.cohort_table(path, name)
    return Source(path, row.name, row.simulated, table)
