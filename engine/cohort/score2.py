"""SCORE2 and SCORE2-OP: the 10-year risk of cardiovascular death, infarction or stroke, for a person or a table.

From Eur Heart J 2021; 42: 2439 (under 70 years) and 2455 (from 70). With a the centred age and x each centred factor:

    LP   = b·a + Σ (b + c·a)·x
    H    = −ln(S) · exp(LP − m)
    risk = 1 − exp(−exp(s₁ + s₂·ln H)), where s₁ and s₂ are the region's
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.errors import listed
from engine.findings import Finding
from engine.readers.text import number
from engine.tables.columns import described, in_sentence, label, plain_name
from engine.tables.values import level, yes_or_no

COLUMN = "score2"
NEEDS = ("age", "sex", "smoking", "sbp", "total_cholesterol", "hdl_cholesterol", "score2_region")
ENTRIES = (*NEEDS, "diabetes", "prior_cvd")  # the last two count as "no" where they are not known
MG_PER_MMOL = 38.67
CHOLESTEROL = {"total_cholesterol": (1.5, 20), "hdl_cholesterol": (0.2, 5)}  # what is possible in mmol/L
_POSSIBLE = {"age": (0, 120), "sbp": (70, 270), **CHOLESTEROL}
_YOUNGEST, _OLDER, _TOO_OLD = 40, 70, 90
_REGIONS = described("score2_region").levels


@dataclass(frozen=True)
class _Equation:
    age: float
    factors: tuple[tuple[float, float], ...]  # b and c of smoking, pressure, total cholesterol, HDL and diabetes
    survival: float
    mean: float
    regions: tuple[tuple[float, float], ...]  # s₁ and s₂, from low risk to very high


# fmt: off
_EQUATIONS = {  # by whether the person is 70 or older, and whether a man
    (False, True): _Equation(
        0.3742, ((0.6012, -0.0755), (0.2777, -0.0255), (0.1458, -0.0281), (-0.2698, 0.0426), (0, 0)),
        0.9605, 0, ((-0.5699, 0.7476), (-0.1565, 0.8009), (0.3207, 0.9360), (0.5836, 0.8294))),
    (False, False): _Equation(
        0.4648, ((0.7744, -0.1088), (0.3131, -0.0277), (0.1002, -0.0226), (-0.2606, 0.0613), (0, 0)),
        0.9776, 0, ((-0.7380, 0.7019), (-0.3143, 0.7701), (0.5710, 0.9369), (0.9412, 0.8329))),
    (True, True): _Equation(
        0.0634, ((0.3524, -0.0247), (0.0094, -0.0005), (0.0850, 0.0073), (-0.3564, 0.0091), (0.4245, -0.0174)),
        0.7576, 0.0929, ((-0.34, 1.19), (0.01, 1.25), (0.08, 1.15), (0.05, 0.70))),
    (True, False): _Equation(
        0.0789, ((0.4921, -0.0255), (0.0102, -0.0004), (0.0605, -0.0009), (-0.3040, 0.0154), (0.6010, -0.0107)),
        0.8082, 0.2290, ((-0.52, 1.01), (-0.10, 1.10), (0.38, 1.09), (0.38, 0.69))),
}
# fmt: on


@dataclass(frozen=True)
class ClinicalScore:
    name: str = "SCORE2"
    risk_10y: float | None = None  # a fraction
    reason: Finding | None = None  # why there is none
    values: dict[str, float | str] = field(default_factory=dict)  # as they were used: cholesterol in mmol/L
    notes: list[Finding] = field(default_factory=list)


def entry_named(heading: str) -> str:
    """A card names what it lacks by its label, so a person's entries may go by their labels too."""
    by_label = {plain_name(label(key)): key for key in ENTRIES}
    return by_label.get(plain_name(heading), heading)


def clinical_score(person: Mapping[str, object]) -> ClinicalScore:
    table = pd.DataFrame({name: [person.get(name)] for name in ENTRIES})
    x = _inputs(table)
    name = "SCORE2-OP" if x["age"][0] >= _OLDER else "SCORE2"
    if reason := next((why for why, holds in _not_covered(x).items() if holds[0]), None):
        return ClinicalScore(name, reason=reason)
    if unread := [key for key in ENTRIES if key in person and math.isnan(x[key][0])]:
        key, levels = unread[0], described(unread[0]).levels
        wanted = f"one of {listed(levels)}" if levels else "a possible number"
        text = "SCORE2 is not given: {key} must be {wanted}, and “{given}” is not."
        return ClinicalScore(name, reason=Finding("not_readable", text, key=key, wanted=wanted, given=str(person[key])))
    if lacking := [in_sentence(label(key)) for key in NEEDS if key not in person]:
        return ClinicalScore(name, reason=Finding("not_entered", "SCORE2 needs: {names}.", names=listed(lacking)))
    values: dict[str, float | str] = {key: float(x[key][0]) for key in _POSSIBLE}
    values["smoking"] = "current" if x["smoking"][0] else "not current"
    values |= {key: described(key).levels[int(x[key][0])] for key in ("sex", "score2_region")}
    return ClinicalScore(name, float(_risk(x)[0]), values=values, notes=_assumptions(table, x))


def score2_column(table: pd.DataFrame) -> dict[str, Floats]:
    """In percent, for a table that has the inputs. An imported score wins."""
    return {COLUMN: 100 * _risk(_inputs(table))} if COLUMN not in table and set(NEEDS) <= set(table) else {}


def column_notes(table: pd.DataFrame) -> list[Finding]:
    """How the column was made, and who has no value. Nothing for a score that was imported."""
    if not set(NEEDS) <= set(table):
        return []
    x = _inputs(table)
    if not np.allclose(100 * _risk(x), table[COLUMN], equal_nan=True):
        return []
    notes = [
        Finding(why.kind, "{why} That leaves {count:,} subjects without it.", why=why, count=holds.sum())
        for why, holds in _not_covered(x).items()
        if holds.any()
    ]
    for key in NEEDS:
        if unread := int((table[key].notna() & np.isnan(x[key])).sum()):
            text = "{count:,} subjects have no SCORE2, because their {key} is not understood or not possible."
            notes.append(Finding("not_readable", text, "warning", count=unread, key=key))
    return [*notes, *_assumptions(table, x)]


def _in_mmol(column: str, values: Floats) -> Floats:
    """A value that is too high for mmol/L can only be mg/dL."""
    return np.where(values > CHOLESTEROL[column][1], values / MG_PER_MMOL, values)


def _inputs(table: pd.DataFrame) -> dict[str, Floats]:
    """Every entry as a number; NaN where it is not known, not understood or not possible."""
    x = {}
    for name, (low, high) in _POSSIBLE.items():
        values = _in_mmol(name, _numbers(table, name)) if name in CHOLESTEROL else _numbers(table, name)
        x[name] = np.where((low <= values) & (values <= high), values, np.nan)
    flag = {"no": 0, "yes": 1}
    x["sex"] = _read(table, "sex", lambda text: {"female": 0, "male": 1}.get(level("sex", text) or ""))
    x |= {name: _read(table, name, lambda text: flag.get(yes_or_no(text) or "")) for name in ("diabetes", "prior_cvd")}
    regions = {name: code for code, name in enumerate(_REGIONS)}
    x["score2_region"] = _read(table, "score2_region", lambda text: regions.get(plain_name(text).removesuffix("_risk")))
    # Beside any third value, such as "former" or 2, a "yes" or a 1 need not mean a current smoker.
    is_flag = all(yes_or_no(str(value)) for value in table["smoking"].dropna().unique())
    smokes = flag if is_flag else {"never": 0, "former": 0, "current": 1}
    x["smoking"] = _read(table, "smoking", lambda text: smokes.get(level("smoking", yes_or_no(text) or text) or ""))
    return x


def _numbers(table: pd.DataFrame, name: str) -> Floats:
    return table[name].to_numpy(float) if table[name].dtype == float else _read(table, name, number)


def _read(table: pd.DataFrame, name: str, meaning: Callable[[str], float | None]) -> Floats:
    if name not in table:
        return np.full(len(table), np.nan)
    codes, distinct = pd.factorize(table[name])
    return np.asarray(np.array([*(meaning(str(value)) for value in distinct), None], float)[codes])


def _not_covered(x: Mapping[str, Floats]) -> dict[Finding, Mask]:
    age, ages = x["age"], f"SCORE2 is only for ages from {_YOUNGEST} to under {_TOO_OLD}."
    reasons = {
        ("outside_the_ages", ages): (age < _YOUNGEST) | (age >= _TOO_OLD),
        ("prior_disease", "SCORE2 is not for people with prior cardiovascular disease."): x["prior_cvd"] == 1,
        ("diabetes", f"SCORE2 is not for people with diabetes under {_OLDER}."): (x["diabetes"] == 1) & (age < _OLDER),
        ("hdl_too_high", "SCORE2 is not given where HDL is not below the total cholesterol."): (
            x["hdl_cholesterol"] >= x["total_cholesterol"]
        ),
    }
    return {Finding(kind, text): holds for (kind, text), holds in reasons.items()}


def _risk(x: Mapping[str, Floats]) -> Floats:
    is_older, risk = x["age"] >= _OLDER, np.full(len(x["age"]), np.nan)
    age = np.where(is_older, x["age"] - 73, (x["age"] - 60) / 5)
    pressure = np.where(is_older, x["sbp"] - 150, (x["sbp"] - 120) / 20)
    hdl = np.where(is_older, x["hdl_cholesterol"] - 1.4, (x["hdl_cholesterol"] - 1.3) / 0.5)
    factors = (x["smoking"], pressure, x["total_cholesterol"] - 6, hdl, x["diabetes"] == 1)
    is_covered = ~np.any(list(_not_covered(x).values()), axis=0) & ~np.isnan(x["score2_region"])
    for (older, man), equation in _EQUATIONS.items():
        rows = is_covered & (is_older == older) & (x["sex"] == man)
        effects = sum((b + c * age) * factor for (b, c), factor in zip(equation.factors, factors, strict=True))
        log_hazard = math.log(-math.log(equation.survival)) + equation.age * age + effects - equation.mean
        shift, scale = np.array(equation.regions)[x["score2_region"][rows].astype(int)].T
        risk[rows] = -np.expm1(-np.exp(shift + scale * log_hazard[rows]))
    return risk


def _assumptions(table: pd.DataFrame, x: Mapping[str, Floats]) -> list[Finding]:
    notes = []
    if any((_numbers(table, name) > highest).any() for name, (_, highest) in CHOLESTEROL.items()):
        text = "For SCORE2, cholesterol that can only be in mg/dL was divided by {factor}."
        notes.append(Finding("in_mg_per_dl", text, factor=MG_PER_MMOL))
    if unknown := [in_sentence(label(name)) for name in ("diabetes", "prior_cvd") if np.isnan(x[name]).any()]:
        text = "Where it is not stated, SCORE2 assumes no {names}."
        notes.append(Finding("assumed_absent", text, names=" and no ".join(unknown)))
    return notes
