"""Azarbarzin's ladder of models, and variants of a biomarker side by side."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from engine.analyses.cox import Covariate, covariate_ratios
from engine.analyses.distribution import Histogram, histogram
from engine.analyses.results import Result
from engine.cohort import published
from engine.cohort.caveats import caveats, censoring_note
from engine.cohort.fitting.regression import usable_rows
from engine.cohort.head_count import FOLLOW_UP, HeadCount, head_count
from engine.cohort.published import Published
from engine.cohort.study import Study
from engine.cohort.variables import has, numbers
from engine.errors import NotComputable, listed
from engine.findings import Finding
from engine.models.estimates import Effect
from engine.tables import columns

_FIRST = ("age", "sex", "bmi", "race", "sleep_class", "site", "smoking", "alcohol", "copd", "renal_failure")
_THIRD = (*_FIRST, "ahi", "t90", "min_sat")
MODELS = {
    "0": (),
    "1": _FIRST,
    "2a": (*_FIRST, "ahi"),
    "2b": (*_FIRST, "odi3"),
    "3": _THIRD,
    "4": (*_THIRD, "hypertension", "diabetes", "prior_stroke", "prior_cvd", "lipid_lowering"),
}
_ALL = (*MODELS["4"], "odi3")
_BURDENS = {"baselines": ("hb_pre_event", "hb_record", "hb_fixed"), "depths": ("hb_sqrt", "hb_pre_event", "hb_squared")}
_DIPS = ("delta_hr_oxi_2", "delta_hr_oxi", "delta_hr_oxi_4")


@dataclass(frozen=True, kw_only=True)
class Rung(Effect):
    severity: list[Covariate] = field(default_factory=list)  # the AHI, ODI and T90 in the same model


@dataclass(frozen=True, kw_only=True)
class Ladder(Result):
    quintiles: dict[str, Rung]  # by model
    log10: dict[str, Rung]
    names: dict[str, str]
    lacking: list[str]  # the paper's covariates that the cohort does not have
    published: list[Published]
    _study: Study = field(repr=False)

    def _burdens(self, which: str) -> dict[str, dict[str, Rung]]:
        keys = [key for key in _BURDENS[which] if has(self._study.table, key)]
        return {key: _climb(self._study.asking(biomarker=key, categories="log10")) for key in keys}

    @cached_property
    def baselines(self) -> dict[str, dict[str, Rung]]:
        """He's three baselines, on log10."""
        return self._burdens("baselines")

    @cached_property
    def baseline_histogram(self) -> Histogram | None:
        """He's Figure 2: the burdens on each baseline in the same bins, for the subjects who have all of them."""
        study = self._study
        burdens = {key: numbers(study.table, key) for key in _BURDENS["baselines"] if has(study.table, key)}
        rows = study.rows & ~np.isnan(list(burdens.values())).any(axis=0)
        if len(burdens) < 2 or not rows.any():
            return None
        values, owners = np.concatenate([b[rows] for b in burdens.values()]), np.repeat(list(burdens), rows.sum())
        return histogram(values, {key: owners == key for key in burdens}, np.ones(len(values), bool))

    @cached_property
    def depths(self) -> dict[str, dict[str, Rung]]:
        """The root, plain and squared burden, on log10."""
        return self._burdens("depths")

    @cached_property
    def dips(self) -> dict[str, Effect]:
        """ΔHRoxi at 2, 3 and 4%, in quartiles with the question's own adjustment, as Blanchard."""
        keys = [key for key in _DIPS if has(self._study.table, key)]
        return {key: self._study.asking(biomarker=key, categories="quartiles").effect() for key in keys}


def ladder(study: Study) -> Ladder:
    """The biomarker in quintiles and as log10, under each of Azarbarzin's adjustments."""
    _ = study.values  # refuses a column of levels
    notes = [*censoring_note(study), *caveats(study.asking(categories="linear"), adjusted=True)]
    lacking = [name for name in _ALL if not has(study.table, name)]
    if lacking:
        text = "The cohort lacks these covariates of the paper: {names}."
        notes.append(Finding("lacking_covariates", text, names=listed(map(columns.label, lacking), 20)))
    if study.question.eligible:
        notes.append(Finding("eligible_only", "Azarbarzin applied no eligibility filter; this view does."))
    names: dict[str, str] = {}
    scales = {scale: study.asking(categories=scale) for scale in ("quintiles", "log10")}
    for scaled in scales.values():
        try:
            names |= scaled.exposure.names
            notes += scaled.exposure.notes
        except NotComputable:
            continue  # each rung gives the reason
    return Ladder(
        biomarker=study.biomarker,
        outcome=study.outcome,
        notes=notes,
        head_count=_head_count(study.asking(categories="linear")),
        quintiles=_climb(scales["quintiles"]),
        log10=_climb(scales["log10"]),
        names=names,
        lacking=lacking,
        published=published.matching(study.biomarker, "quintiles", [], study.outcome),
        _study=study,
    )


def _covariates(study: Study, names: tuple[str, ...]) -> list[str]:
    """Where age is the time scale, it is not adjusted for as well."""
    return [name for name in study.present(names) if not (name == "age" and study.follow_up.age)]


def _head_count(study: Study) -> HeadCount:
    """Imputation fills the same gaps on every scale, so one count holds for all models."""
    follow_up = study.follow_up
    needed = [study.biomarker, *(one.name for one in follow_up.needs)]
    if study.question.missing == "drop":
        needed += _covariates(study, _ALL)
    used = usable_rows(study.rows & follow_up.known, study.variables(needed), {})
    return head_count(study, used, [FOLLOW_UP, *needed])


def _climb(study: Study) -> dict[str, Rung]:
    """Every model has the same subjects, so that a change between rungs is due to the adjustment alone."""
    everything, rungs = _covariates(study, _ALL), {}
    for name, covariates in MODELS.items():
        try:
            filled = study.filled(everything)
            rows = usable_rows(study.rows, study.variables(everything), filled)
            model = study.model(covariates=_covariates(study, covariates), rows=rows, filled=filled)
        except NotComputable as reason:
            rungs[name] = Rung(reason=reason.finding)
        else:
            severity = [row for row in covariate_ratios(model) if row.column in ("ahi", "odi3", "t90")]
            rungs[name] = Rung(**vars(study.effect_of(model)), severity=severity)
    return rungs
