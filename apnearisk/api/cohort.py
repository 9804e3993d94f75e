"""A cohort in Python: each analysis is a method, and each of the command's flags a keyword."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from apnearisk import audit
from apnearisk.api.analyses import Answer, analyse_with_outputs, main_chart
from apnearisk.api.json_values import plain
from apnearisk.api.source import Source, read_source
from apnearisk.blocks import Chart
from apnearisk.kinds import KINDS, AnalysisKind
from apnearisk.request import Outputs, Request, options_for
from apnearisk.settings import warehouse_path
from apnearisk.wording import cohort_named
from engine.findings import as_keyword
from engine.options import PathLike, made, with_keywords
from warehouse.cohorts import delete


class Analysis:
    """A result. Each key of `to_dict()` is also an attribute, and is worked out only when it is asked for."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer

    def to_dict(self) -> dict[str, Any]:
        """What `apnearisk analyze --json` prints."""
        return self._answer.to_dict()

    def chart(self) -> Chart:
        """The main figure, as an Altair chart."""
        return main_chart(self._answer)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        context = self._answer.context
        return context[name] if name in context else plain(getattr(self._answer.result, name), as_keyword)

    def __repr__(self) -> str:
        answer = self._answer
        return f"<{answer.request.kind} of {cohort_named(answer.cohort, answer.simulated)}; see to_dict()>"


class Cohort:
    """Each analysis is a method, such as `cox`. `help(cohort.cox)` explains its keywords."""

    def __init__(self, source: Source) -> None:
        self._source = source

    @property
    def name(self) -> str:
        return self._source.name

    @property
    def simulated(self) -> bool:
        return self._source.simulated

    @property
    def table(self) -> pd.DataFrame:
        """One row a subject: the imported columns, the biomarkers and what is derived from them."""
        return self._source.table

    def delete_subject(self, subject: str) -> list[str]:
        """Erases the subject from the warehouse, for good. Returns a sentence for each thing that is out of reach."""
        done = delete(self._source.path, self.name, str(subject))
        audit.record(self._source.path, "deletion", "one subject", cohort=self.name)
        self._source = read_source(self._source.path, self.name)
        return [str(note) for note in done.notes]

    def __repr__(self) -> str:
        return f"<cohort {cohort_named(self.name, self.simulated)}: {len(self.table):,} subjects>"

    if TYPE_CHECKING:

        def __getattr__(self, kind: str) -> Callable[..., Analysis]: ...


def _method(kind: AnalysisKind) -> Callable[..., Analysis]:
    def run(self: Cohort, **keywords: Any) -> Analysis:
        request = Request.from_keywords(kind.name, keywords)
        return Analysis(analyse_with_outputs(self._source, request, made(Outputs, keywords)))

    run.__name__, run.__qualname__, run.__doc__ = kind.name, f"Cohort.{kind.name}", f"{kind.about}."
    return with_keywords(options_for(kind.name))(run)


for _kind in KINDS.values():
    setattr(Cohort, _kind.name, _method(_kind))


def load_cohort(db: PathLike | None = None, name: str | None = None) -> Cohort:
    """The cohort as the warehouse holds it now. `name` is needed when there are several."""
    return Cohort(read_source(warehouse_path(db), name))
