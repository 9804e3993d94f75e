"""The exact rows that a model was fitted to, so that another program can fit it again."""

import pandas as pd

from engine.cohort.exposure import NAME
from engine.cohort.fitting.survival_model import Model


def column_names(model: Model, exposure: str = "exposure") -> list[str]:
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


def model_rows(model: Model, exposure: str = "exposure") -> list[pd.DataFrame]:
    """A table for each imputation: subject, start, stop, status, stratum, and then the design's columns.

    `subject` is the row of the cohort's table. Times are in years, on the model's time scale. `start` is left out where
    everyone is at risk from the beginning, and `stratum` where there are no strata.
    """
    sets, stratum = model.sets, model.follow_up.stratum
    times = {"subject": model.subjects, "start": sets.start, "stop": sets.years, "status": sets.status}
    timing = pd.DataFrame({name: values for name, values in times.items() if values is not None})
    if stratum is not None and sets.strata is not None:
        timing["stratum"] = pd.Index(stratum.levels)[sets.strata]
    names = column_names(model, exposure)
    return [pd.concat([timing, pd.DataFrame(x.T, columns=names)], axis=1) for x in model.designs()]
