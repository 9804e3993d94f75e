"""A Cox model's exact rows as a plain table, and its fit again in lifelines, which shares no code with our kernel.

This checks the estimator. Both programs get the same rows, so it does not check who is in the model.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.cohort.exposure import NAME
from engine.cohort.fitting.survival_model import Model
from engine.findings import Finding
from engine.models.estimates import Pooled
from engine.tables.columns import plain_name

_OWN_COLUMNS = ("subject", "subject_id", "imputation", "start", "stop", "event", "stratum", "data_origin")
TOLERANCE = 1e-3
_CONVERGENCE = {"precision": 1e-9, "r_precision": 1e-14}


def _meanings(model: Model, exposure: str) -> list[str]:
    """A name for each coefficient, in order: age, sex=male, or spline(bmi)[2] for a term of several columns."""
    names = []
    for key, term in model.terms.items():
        name, count = exposure if key == NAME else key, term.span.stop - term.span.start
        if term.levels:
            names += [f"{name}={model.variables[key].levels[code]}" for code in term.levels]
        elif count == 1:
            names.append(name)
        else:
            names += [f"{name}[{index + 1}]" for index in range(count)]
    return names


@dataclass(frozen=True)
class Coefficient:
    column: str  # a name that R and Python both accept
    meaning: str  # such as sex=male
    contrast: Floats  # picks it from the model's coefficients


@dataclass(frozen=True)
class RefitTable:
    model: Model
    rows: pd.DataFrame  # subject, imputation, start (with late entry), stop, event, stratum (with strata), the design
    coefficients: list[Coefficient]


def refit_table(model: Model, exposure: str) -> RefitTable:
    """Columns that the others determine are left out, as the model has left them out.

    `subject` is the row of the cohort's table. Times are in years, on the model's time scale.
    """
    sets, stratum, designs = model.sets, model.follow_up.stratum, list(model.designs())
    times = {"subject": model.subjects, "start": sets.start, "stop": sets.years, "event": (sets.status == 1) * 1}
    if stratum and sets.strata is not None:
        times["stratum"] = pd.factorize(pd.Index(stratum.levels)[sets.strata], sort=True)[0] + 1
    rows = pd.DataFrame({name: np.tile(values, len(designs)) for name, values in times.items() if values is not None})
    rows.insert(1, "imputation", np.repeat(np.arange(1, len(designs) + 1), len(sets.years)))

    coefficients, design, kept = list[Coefficient](), dict[str, Floats](), np.ones(len(rows), bool)
    for index, (meaning, values) in enumerate(zip(_meanings(model, exposure), np.hstack(designs), strict=True)):
        if model.aliased[index]:
            continue
        # A level without events has a hazard of zero, which is the same as not being at risk.
        if model.diverged[index] and _is_indicator(values) and not rows["event"][values == 1].any():
            kept &= values == 0
            continue
        column = _free_name(meaning, [*_OWN_COLUMNS, *design])
        coefficients.append(Coefficient(column, meaning, np.eye(model.width)[index]))
        design[column] = values
    return RefitTable(model, pd.concat([rows, pd.DataFrame(design)], axis=1)[kept], coefficients)


def _is_indicator(values: Floats) -> bool:
    return bool(np.isin(values, (0, 1)).all())


def _free_name(meaning: str, taken: list[str]) -> str:
    name = plain_name(meaning).encode("ascii", "ignore").decode().strip("_")
    name = name if name[:1].isalpha() else f"x{name}"
    while name in taken:
        name += "_"
    return name


@dataclass(frozen=True)
class Verification:
    by: str
    largest_difference: float = math.nan  # of any log hazard ratio or confidence limit; per SD for a number
    term: str | None = None  # where that difference is
    coefficients: int = 0
    agrees: bool | None = None
    reason: Finding | None = None


def verify(tables: Mapping[str, RefitTable]) -> Verification:
    """Over all these models, by their labels."""
    from lifelines.exceptions import ConvergenceError

    by, differences = f"lifelines {version('lifelines')}", dict[str, float]()
    for label, table in tables.items():
        try:
            found = _differences(table)
        except (ConvergenceError, np.linalg.LinAlgError):
            text = "lifelines did not converge on the model “{label}”."
            return Verification(by, reason=Finding("no_convergence", text, label=label))
        differences |= {f"{label}: {term}" if len(tables) > 1 else term: size for term, size in found.items()}
    if not differences:
        return Verification(by, reason=Finding("nothing_to_compare", "No coefficient has an estimate to compare."))
    term = max(differences, key=differences.__getitem__)
    return Verification(by, differences[term], term, len(differences), differences[term] < TOLERANCE)


def _differences(table: RefitTable) -> dict[str, float]:
    if not table.coefficients:
        return {}
    columns = [coefficient.column for coefficient in table.coefficients]
    fits = [_lifelines_fit(rows, columns) for _, rows in table.rows.groupby("imputation")]
    theirs = Pooled([beta for beta, _ in fits], [covariance for _, covariance in fits])
    found = {}
    for their_contrast, coefficient in zip(np.eye(len(columns)), table.coefficients, strict=True):
        if table.model.obstacle(coefficient.contrast):
            continue
        values = table.rows[coefficient.column].to_numpy()
        step = 1 if _is_indicator(values) else values.std()
        our_limits = table.model.pooled.estimate(step * coefficient.contrast)[:3]
        their_limits = theirs.estimate(step * their_contrast)[:3]
        gaps = np.abs(np.subtract(our_limits, their_limits))
        found[coefficient.meaning] = float(np.nan_to_num(gaps, nan=math.inf).max())
    return found


def _lifelines_fit(rows: pd.DataFrame, columns: list[str]) -> tuple[Floats, Floats]:
    from lifelines import CoxPHFitter, CoxTimeVaryingFitter

    rows = rows.drop(columns=["subject", "imputation"])
    options = {"event_col": "event", "strata": ["stratum"] if "stratum" in rows else None, "fit_options": _CONVERGENCE}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its advice on modelling; the comparison shows whether the fit is sound
        if "start" in rows:
            fit = CoxTimeVaryingFitter().fit(rows, start_col="start", stop_col="stop", **options)
        else:
            fit = CoxPHFitter().fit(rows, duration_col="stop", **options)
    return fit.params_[columns].to_numpy(), np.asarray(fit.variance_matrix_)
