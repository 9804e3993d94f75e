"""A cohort in Python: each analysis is a method, and each of the command's flags a keyword."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from apnearisk.api.arguments import flag, require, texts
from apnearisk.api.outputs import analyse_with_outputs
from apnearisk.api.question import Choices, File, cohorts_to_pool, question_from
from apnearisk.api.request import Request
from apnearisk.api.result import Analysis
from apnearisk.api.source import Source, read_source
from apnearisk.settings import warehouse_path
from apnearisk.wording import cohort_named


class Options(Choices, total=False):
    figure: File | None


class ModelOptions(Options, total=False):
    verify: bool
    bundle: File | None


class Cohort:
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

    def __repr__(self) -> str:
        return f"<cohort {cohort_named(self.name, self.simulated)}: {len(self.table):,} subjects>"

    def _run(self, kind: str, options: Mapping[str, Any], **own_options: Any) -> Analysis:
        choices = dict(options)
        figure, bundle = (_path(name, choices.pop(name, None)) for name in ("figure", "bundle"))
        verify = flag("verify", choices.pop("verify", False))
        request = Request(kind, question_from(**choices), **own_options)
        return Analysis(analyse_with_outputs(self._source, request, figure=figure, verify=verify, bundle=bundle))

    def flow(self, **options: Unpack[Options]) -> Analysis:
        """Who is left after each criterion and filter."""
        return self._run("flow", options)

    def distribution(self, *, by: str | None = None, **options: Unpack[Options]) -> Analysis:
        """The biomarker's histogram and quartiles, split by a column or a condition."""
        return self._run("distribution", options, by=texts("by", by or None))

    def table1(self, *, by: str | None = None, **options: Unpack[Options]) -> Analysis:
        """Characteristics by category and by outcome, and by the column or condition `by`."""
        return self._run("table1", options, by=texts("by", by or None))

    def km(self, **options: Unpack[Options]) -> Analysis:
        """Kaplan–Meier and Aalen–Johansen curves, with the log-rank test."""
        return self._run("km", options)

    def cox(self, **options: Unpack[ModelOptions]) -> Analysis:
        """The adjusted Cox model and its diagnostics."""
        return self._run("cox", options)

    def curves(self, **options: Unpack[Options]) -> Analysis:
        """Adjusted incidence by category."""
        return self._run("curves", options)

    def shape(self, **options: Unpack[Options]) -> Analysis:
        """A line, a spline and categories compared."""
        return self._run("shape", options)

    def ladder(self, **options: Unpack[Options]) -> Analysis:
        """Azarbarzin's models 0 to 4, and the biomarkers' variants side by side."""
        return self._run("ladder", options)

    def finegray(self, **options: Unpack[Options]) -> Analysis:
        """The Fine–Gray model, in which death competes."""
        return self._run("finegray", options)

    def outcomes(self, **options: Unpack[Options]) -> Analysis:
        """The biomarker against each of the cohort's outcomes."""
        return self._run("outcomes", options)

    def subgroups(self, *, by: str | Sequence[str] = (), **options: Unpack[Options]) -> Analysis:
        """The effect within strata, by conditions or columns; by default at Blanchard's splits."""
        return self._run("subgroups", options, by=texts("by", by))

    def pap(self, **options: Unpack[ModelOptions]) -> Analysis:
        """Adherent against non-adherent, at high and low values of the biomarker."""
        return self._run("pap", options)

    def treatment(self, *, arm: str | None = None, **options: Unpack[ModelOptions]) -> Analysis:
        """Those who meet the condition `arm` against the others, by the biomarker's categories and as a curve."""
        require("arm", arm, isinstance(arm, str | None), "a condition such as 'arm=cpap'")
        return self._run("treatment", options, arm=arm)

    def pooled(self, *, with_: File | Sequence[File] = (), **options: Unpack[Options]) -> Analysis:
        """This cohort and those in `with_`: each a cohort's name, or another site's `cox --json` file."""
        others = [with_] if isinstance(with_, str | os.PathLike) else with_
        fits = isinstance(others, Sequence) and all(isinstance(one, str | os.PathLike) for one in others)
        require("with_", with_, fits, "a cohort's name or a .json file, or a list of those")
        return self._run("pooled", options, others=cohorts_to_pool(others))

    def risk(
        self, *, set: Mapping[str, object] | None = None, validate_on: str | None = None, **options: Unpack[Options]
    ) -> Analysis:
        """The absolute risk of the person in `set`, and the model's record, also in the cohort `validate_on`."""
        require("set", set, isinstance(set, Mapping | None), "a dictionary such as {'age': 61}")
        values = tuple((name, str(value)) for name, value in (set or {}).items())
        return self._run("risk", options, values=values, validate_on=validate_on)

    def compare(self, **options: Unpack[Options]) -> Analysis:
        """All biomarkers, ranked by what they add to the clinical covariates and the AHI."""
        return self._run("compare", options)

    def agreement(self, *, against: str | None = None, **options: Unpack[Options]) -> Analysis:
        """Spearman and Bland–Altman of two biomarkers."""
        return self._run("agreement", options, against=against)

    def correlations(self, **options: Unpack[Options]) -> Analysis:
        """Spearman's matrix of the biomarkers."""
        return self._run("correlations", options)

    def ancova(self, **options: Unpack[Options]) -> Analysis:
        """Wake HRV by AHI class."""
        return self._run("ancova", options)

    def coupling(self, **options: Unpack[Options]) -> Analysis:
        """Cardiorespiratory coupling by the severity of desaturation."""
        return self._run("coupling", options)


def _path(name: str, value: Any) -> Path | None:
    require(name, value, isinstance(value, str | os.PathLike | None), "a path")
    return None if value is None else Path(value)


def load_cohort(db: File | None = None, name: str | None = None) -> Cohort:
    """The cohort as the warehouse holds it now. `name` is needed when there are several."""
    return Cohort(read_source(warehouse_path(db), name))
