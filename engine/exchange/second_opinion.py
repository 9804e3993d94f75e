"""Fitting a Cox model again in lifelines, which shares no code with our kernel.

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
from engine.exchange.refit_table import RefitTable, is_indicator
from engine.findings import Finding
from engine.models.rubin import Pooled

TOLERANCE = 1e-3
_CONVERGENCE = {"precision": 1e-9, "r_precision": 1e-14}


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
    fits = [_lifelines_fit(rows, table.columns) for _, rows in table.rows.groupby("imputation")]
    theirs = Pooled([beta for beta, _ in fits], [covariance for _, covariance in fits])
    found = {}
    for their_contrast, coefficient in zip(np.eye(len(table.columns)), table.coefficients, strict=True):
        if table.model.diverged[coefficient.index]:
            continue
        values = table.rows[coefficient.column].to_numpy()
        step = 1 if is_indicator(values) else values.std()
        our_limits = table.model.pooled.estimate(step * table.unit_contrast(coefficient))[:3]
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
