"""A cohort, read from the warehouse once for any number of analyses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import pandas as pd

from apnearisk.kinds import KINDS
from apnearisk.request import Request
from engine.cohort.study import Imputations, Question, Study
from engine.errors import ApneaRiskError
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
    held: Mapping[tuple[str, str], Any] = field(default_factory=dict, repr=False)  # what was read with the table

    def read(self, what: str, cohort: str) -> Any:
        """One of `_READERS`: as it was when the table was read, if it is held, and else as it is now."""
        found = self.held[what, cohort] if (what, cohort) in self.held else _READERS[what](self.path, cohort)
        if isinstance(found, ApneaRiskError):
            raise found
        return found

    def __getstate__(self) -> dict[str, Any]:
        """Another visitor's thread may add a fit while this goes to a helper process."""
        return vars(self) | {"card_fits": {}}

    def study(self, question: Question, imputations: Imputations | None = None) -> Study:
        """`imputations` is a store that outlives the study."""
        return Study(self.table, question, {} if imputations is None else imputations)


def read_source(path: Path, name: str | None) -> Source:
    row, table = query.cohort_table(path, name)
    return Source(path, row.name, row.simulated, table)


# What an analysis may read from the warehouse: another cohort, or an argument of its function.
_READERS: dict[str, Callable[[Path, str], Any]] = {
    "cohort": read_source,
    "name": lambda path, name: name,
    "method_versions": query.method_versions,
    "segments": query.segments,
    "use": query.pap_use,
    "exclusions": query.night_exclusions,
}


def read_for(path: Path, name: str | None, requests: Sequence[Request]) -> Source:
    """With all that these requests will read. What cannot be read is an error only for those that ask for it."""
    source, held = read_source(path, name), dict[tuple[str, str], Any]()
    wanted = [("method_versions", source.name)]
    wanted += [(what, source.name) for request in requests for what in KINDS[request.kind].reads]
    others = [other for request in requests for other in (request.validate_on, *request.others)]
    for what, cohort in dict.fromkeys(wanted + [("cohort", one) for one in others if isinstance(one, str)]):
        try:
            held[what, cohort] = source.read(what, cohort)
        except ApneaRiskError as error:
            held[what, cohort] = error
    return replace(source, held=held)
