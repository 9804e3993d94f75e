"""The classic measures of SpO2."""

import numpy as np

from engine.biomarkers.inputs import Inputs
from engine.biomarkers.measured import Measured


def oximetry(night: Inputs) -> Measured:
    """ODI, T90, the mean and DesSev (Hietakoste 2023), all over sleep with valid SpO2."""
    counted, hours = night.oximetry_time(), night.oximetry_hours()
    spo2, dips = night.spo2().values[counted], night.dips(2)
    areas = dips.areas(night.spo2())
    values = {f"odi{depth}": float(np.count_nonzero(dips.depth >= depth) / hours) for depth in (2, 3, 4)}
    values["t90"] = float(100 * np.count_nonzero(spo2 < 90) / len(spo2))
    values["mean_spo2"] = float(spo2.mean())
    values["des_sev"] = float(areas[dips.depth >= 3].sum() / len(spo2))
    return Measured(values, details={"dips": {**vars(dips), "area_percent_s": areas}})
