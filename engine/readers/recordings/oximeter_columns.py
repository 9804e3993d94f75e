"""Which columns of an export hold SpO2 and pulse, from their values: oximeter apps translate their headings."""

from collections.abc import Mapping

import numpy as np

from engine.arrays import Floats
from engine.errors import ApneaRiskError
from engine.readers.recordings.channels import candidates, distinct, named
from engine.recording import PLAUSIBLE, Notice

_NO_SIGNAL = (127, 255, 500, 511, 65535)  # besides zero and negative numbers
_LOWEST_MEDIAN = {"spo2": 85, "pulse": 40}
_LEAST_PLAUSIBLE = 0.95
_SIGNAL_NAMES = {"spo2": "SpO2", "pulse": "the pulse"}


def fitting(role: str, columns: Mapping[int, Floats]) -> list[int]:
    """The columns whose values could be that signal. If some of them rise and fall, steady ones are passed over."""
    low, high = PLAUSIBLE[role]
    steady, varying = [], []
    for index, values in columns.items():
        measured = values[(values > 0) & ~np.isin(values, _NO_SIGNAL)]
        if not len(measured) or np.median(measured) < _LOWEST_MEDIAN[role]:
            continue
        if np.mean((measured >= low) & (measured <= high)) < _LEAST_PLAUSIBLE:
            continue
        if role == "spo2" and np.mean(measured > high) > 0.001:  # a fast pulse gives itself away by passing 100
            continue
        steps = np.diff(measured)
        if not steps.any():
            steady.append(index)
        elif (steps > 0).any() and (steps < 0).any():  # a battery only runs down, and a counter only up
            varying.append(index)
    return varying or steady


def indices_of(role: str, header: list[str], choices: Mapping[str, str]) -> list[int]:
    return named(choices[role], header) if role in choices else candidates(role, header)


def roles_by_values(
    header: list[str], columns: Mapping[int, Floats], overrides: Mapping[str, str], name: str
) -> tuple[dict[str, str], list[Notice]]:
    """For SpO2 and pulse, where no heading and no option names it, the one column whose values fit."""
    labels = distinct(header)
    taken = {index for role in PLAUSIBLE for index in indices_of(role, header, overrides) + candidates(role, header)}
    chosen, notices = {}, []
    for role, signal in _SIGNAL_NAMES.items():
        if role in overrides or candidates(role, header):
            continue
        fits = fitting(role, {index: values for index, values in columns.items() if index not in taken})
        if role == "pulse" and not taken:  # many things lie between 40 and 180, so only beside an SpO2 is it a pulse
            continue
        if len(fits) == 1:
            chosen[role] = labels[fits[0]]
            text = (
                f"The column {chosen[role]!r} was taken for {signal}, by its values; "
                f"--channel {role}=LABEL names another."
            )
            notices.append(Notice("column taken by its values", text))
        elif fits:
            either = " and ".join(repr(labels[index]) for index in fits)
            text = f"In {name}, the columns {either} could each be {signal}; name one with --channel {role}=LABEL."
            if role == "spo2":
                raise ApneaRiskError(text)
            notices.append(Notice("no pulse column taken", text))
        taken.update(fits)
    return chosen, notices
