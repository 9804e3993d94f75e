"""A fitted Cox model as a plain table of numbers, from which another program gets the same coefficients."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.cohort.fitting.survival_model import Model
from engine.exchange.model_rows import column_names, model_rows
from engine.tables.columns import plain_name

_OWN_COLUMNS = ("subject", "subject_id", "imputation", "start", "stop", "event", "stratum", "data_origin")


@dataclass(frozen=True)
class Coefficient:
    column: str  # a name that R and Python both accept
    meaning: str  # such as sex=male
    index: int  # its place in the model


@dataclass(frozen=True)
class RefitTable:
    model: Model
    rows: pd.DataFrame  # subject, imputation, start (with late entry), stop, event, stratum (with strata), the design
    coefficients: list[Coefficient]

    @property
    def columns(self) -> list[str]:
        return [coefficient.column for coefficient in self.coefficients]

    def unit_contrast(self, coefficient: Coefficient) -> Floats:
        contrast = np.zeros(len(self.model.pooled.beta))
        contrast[coefficient.index] = 1
        return contrast


def refit_table(model: Model, exposure: str) -> RefitTable:
    """Columns that the others determine are left out, as the model has left them out."""
    meanings, tables = column_names(model, exposure), model_rows(model, exposure)
    whole = pd.concat(tables, ignore_index=True)
    first_of_design = whole.shape[1] - len(meanings)
    rows, design = whole.iloc[:, :first_of_design].copy(), whole.iloc[:, first_of_design:].to_numpy()
    rows.insert(1, "imputation", np.repeat(np.arange(1, len(tables) + 1), len(tables[0])))
    rows = rows.rename(columns={"status": "event"}).assign(event=lambda table: (table["event"] == 1).astype(int))
    if "stratum" in rows:
        rows["stratum"] = pd.factorize(rows["stratum"], sort=True)[0] + 1

    coefficients, kept = list[Coefficient](), np.ones(len(rows), bool)
    for index, (meaning, values) in enumerate(zip(meanings, design.T, strict=True)):
        if model.aliased[index]:
            continue
        # A level without events has a hazard of zero, which is the same as not being at risk.
        if model.diverged[index] and is_indicator(values) and not rows["event"][values == 1].any():
            kept &= values == 0
            continue
        column = _free_name(meaning, [*_OWN_COLUMNS, *(one.column for one in coefficients)])
        coefficients.append(Coefficient(column, meaning, index))
    design_columns = pd.DataFrame({one.column: design[:, one.index] for one in coefficients})
    return RefitTable(model, pd.concat([rows, design_columns], axis=1)[kept], coefficients)


def is_indicator(values: Floats) -> bool:
    return bool(np.isin(values, (0, 1)).all())


def _free_name(meaning: str, taken: list[str]) -> str:
    name = plain_name(meaning).encode("ascii", "ignore").decode().strip("_")
    name = name if name[:1].isalpha() else f"x{name}"
    while name in taken:
        name += "_"
    return name
