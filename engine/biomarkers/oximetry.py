"""The classic measures of SpO2."""

import numpy as np

from engine.biomarkers.inputs import Inputs
from engine.biomarkers.measured import Measured


def dip_measures(night: Inputs) -> Measured:
    """The ODIs and DesSev (Hietakoste 2023), over sleep with valid SpO2."""
    hours, dips = night.oximetry_hours(), night.dips(2)
    areas = dips.areas(night.spo2())
    values = {f"odi{depth}": float(np.count_nonzero(dips.depth >= depth) / hours) for depth in (2, 3, 4)}
    values["des_sev"] = float(areas[dips.depth >= 3].sum() / np.count_nonzero(night.oximetry_time()))
    return Measured(values, details={"dips": {**vars(dips), "area_percent_s": areas}})


def saturation(night: Inputs) -> Measured:
    """T90 and the mean, over sleep with valid SpO2."""
    counted = night.oximetry_time()
    spo2 = night.spo2().values[counted]
    return Measured({"t90": float(100 * np.count_nonzero(spo2 < 90) / len(spo2)), "mean_spo2": float(spo2.mean())})
