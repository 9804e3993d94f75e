"""The language of conditions and formulas, such as site=A|B or (age>=53 and not diabetes). Text is parsed, never run.

A condition has three values: 1 for true, 0 for false and NaN for unknown. Unknown or true is true, unknown and false is
false, and anything else with an unknown is unknown.
"""

import operator
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from lark import Lark, Token, Tree, UnexpectedInput

from engine.arrays import Floats, Mask
from engine.cohort.terms import log_floor, logarithm, zeros_note
from engine.cohort.variables import column_name, days, is_number, numbers, variable
from engine.errors import ApneaRiskError, unknown
from engine.findings import Finding, Use
from engine.readers.text import number
from engine.tables import columns

MOST_CHARACTERS, DEEPEST = 1000, 30
FUNCTIONS = {
    "log10": "log10(x)",
    "quantile": "quantile(x, 0.7)",
    "groups": "groups(x, 25, 30)",
    "cross": "cross(a, b)",
    "first_of": "first_of(stroke, cad)",
}
# After = and != stand plain values, which end at a bracket, a comma, "and" or "or", unless that is quoted or escaped.
_GRAMMAR = r"""
    ?either:   both (_OR both)*
    ?both:     test (_AND test)*
    ?test:     _NOT test -> opposite | sum ORDER sum -> comparison | sum EQUALITY VALUES -> comparison | sum
    ?sum:      product (PLUS product)*
    ?product:  factor (TIMES factor)*
    ?factor:   PLUS factor -> signed | NUMBER -> number | NAME -> column | "(" either ")" -> bracketed
             | NAME "(" either ("," either)* ")" -> call

    _OR.3:     /or\b/i
    _AND.3:    /and\b/i
    _NOT.3:    /not\b/i
    NUMBER.2:  /([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?(?!\w)/i
    NAME:      /\w+/
    ORDER:     /[<>]=?/
    EQUALITY:  /[=!]?=/
    PLUS:      /[-+]/
    TIMES:     /[*\/]/
    VALUES:    /(?=\S)("[^"]*"|'[^']*'|\\.|(?!\s(and|or)\b)[^(),\\])+/i
    %ignore /\s+/
"""
Node = Tree[Any]
_FORM = re.compile(r"\s*([^<>=!\s][^<>=!]*)(>=|<=|!=|==|=|<|>)(.+)", re.DOTALL)
_LIKE_A_DATE = re.compile(r"\d+[-/]\d+[-/]\d+")  # which must not pass for a subtraction or a division
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_COMPARE = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_SIGNS = {">=": "≥", "<=": "≤", "!=": "≠"}
_OPPOSITE = {">=": "<", "<": ">=", "<=": ">", ">": "<=", "=": "!=", "!=": "="}


@dataclass(frozen=True)
class Condition:
    """One column set against plain values."""

    column: str
    sign: str
    values: tuple[str, ...]  # several only with = and !=

    def __str__(self) -> str:
        return self.column + self.sign + "|".join(re.sub(r"([|\\])", r"\\\1", value) for value in self.values)

    @property
    def label(self) -> str:
        values = " or ".join(map(columns.level_label, self.values))
        return f"{columns.label(self.column)} {_SIGNS.get(self.sign, self.sign)} {values}"

    def opposite(self, table: pd.DataFrame) -> "Condition":
        levels = table[self.column].cat.categories if table[self.column].dtype == "category" else ()
        if self.sign == "=" and 0 < len(levels) - len(self.values) <= 3:
            return Condition(self.column, "=", tuple(level for level in levels if level not in self.values))
        return Condition(self.column, _OPPOSITE[self.sign], self.values)

    @property
    def reads(self) -> tuple[str, ...]:
        return (self.column,)

    def known(self, table: pd.DataFrame) -> Mask:
        return ~np.asarray(table[self.column].array.isna())

    def holds(self, table: pd.DataFrame) -> Mask:
        """Never for a subject whose value is unknown."""
        column = table[self.column]
        if is_number(table, self.column):
            values, wanted = numbers(table, self.column), [float(value) for value in self.values]
        elif pd.api.types.is_datetime64_any_dtype(column):
            values = days(table, self.column)
            wanted = [float((date.fromisoformat(value) - date(1970, 1, 1)).days) for value in self.values]
        else:
            return np.asarray((column.array.isin(self.values) == (self.sign == "=")) & self.known(table))
        if self.sign in _COMPARE:
            return np.asarray(_COMPARE[self.sign](values, wanted[0]))
        return np.asarray((np.isin(values, wanted) == (self.sign == "=")) & ~np.isnan(values))


@dataclass(frozen=True)
class Compound(Condition):
    """Any other condition, worked out for the table that it was read with. Its text stands in place of a column."""

    formula: "Formula" = field(compare=False)
    truth: Floats = field(compare=False)

    @property
    def label(self) -> str:
        return self.column.replace("_", " ").replace(">=", "≥").replace("<=", "≤").replace("!=", "≠")

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(self.formula.reads)

    def opposite(self, table: pd.DataFrame) -> "Compound":
        return replace(self, column=f"not ({self.column})", truth=1 - self.truth)

    def known(self, table: pd.DataFrame) -> Mask:
        return ~np.isnan(self.truth)

    def holds(self, table: pd.DataFrame) -> Mask:
        return np.asarray(self.truth == 1)


def is_condition(text: str) -> bool:
    """As against the name of a column."""
    return bool(re.search(r"[<>=]|\b(and|or|not)[\s(]", text, re.IGNORECASE))


def parse_condition(text: str, table: pd.DataFrame, cohort: Mask) -> Condition:
    """Quantiles are those of `cohort`.

    A text that can be one column against plain values is that, so a level such as "head and neck" needs no quotes.
    """
    with suppress(ApneaRiskError):
        if match := _FORM.fullmatch(text):
            return _plain_condition(table, column_name(table, match[1].strip()), match[2], match[3].strip())
    formula = Formula(text.strip(), table, cohort)
    return Compound(formula.text, "", (), formula, formula.for_each_subject(formula.truth(formula.tree)))


def other_reading(text: str, table: pd.DataFrame, cohort: Mask) -> list[Finding]:
    """A column's name may be spelt with any punctuation, so delta_hr_oxi/2>5 is about the column delta_hr_oxi_2."""
    condition = parse_condition(text, table, cohort)
    with suppress(ApneaRiskError):
        if not isinstance(condition, Compound) and re.match(r"[^<>=]*[-+*/]", text):
            formula = Formula(text, table, cohort)
            formula.truth(formula.tree)
            said = "“{text}” is read as the column {column}. If you meant arithmetic, make a variable with {use}."
            return [Finding("two_readings", said, "warning", text=text, column=condition.column, use=Use("define"))]
    return []


def _plain_condition(table: pd.DataFrame, name: str, sign: str, text: str) -> Condition:
    sign = sign.replace("==", "=")
    values = [re.sub(r"\\(.)", r"\1", part).strip() for part in re.findall(r"(?:\\.|[^|\\])+", text, re.DOTALL)]
    if not values or (sign in _COMPARE and len(values) > 1):
        raise ApneaRiskError(f"{name}{sign} needs exactly one value.")
    if is_number(table, name):
        return Condition(name, sign, tuple(_figure(name, value) for value in values))
    if pd.api.types.is_datetime64_any_dtype(table[name]):
        return Condition(name, sign, tuple(_day(name, value) for value in values))
    if sign in _COMPARE:
        raise ApneaRiskError(f"{name} holds levels, not numbers, so it takes = or != and not {sign}.")
    levels = list(table[name].array.unique().dropna())
    return Condition(name, sign, tuple(level_named(name, value, levels) for value in values))


def level_named(column: str, text: str, levels: Sequence[str]) -> str:
    if text in levels:
        return text
    for spelling in (text, text.strip("'\"")):
        alike = [level for level in levels if columns.level_label(level).casefold() == spelling.casefold()]
        if len(alike) == 1:
            return alike[0]
    raise unknown(f"{column} level", text, levels)


def _figure(column: str, text: str) -> str:
    value = number(text)
    if value is None:
        raise ApneaRiskError(f"{column} holds numbers, and {text!r} is none.")
    return repr(value).removesuffix(".0")


def _day(column: str, text: str) -> str:
    try:
        return date.fromisoformat(text).isoformat()
    except ValueError:
        raise ApneaRiskError(f"{column} holds dates; write {text!r} as YYYY-MM-DD.") from None


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, start="either", parser="lalr", propagate_positions=True)


@lru_cache(maxsize=256)
def _parsed(text: str) -> Node:
    if len(text) > MOST_CHARACTERS:
        raise ApneaRiskError(f"“{text[:40]}…” has {len(text):,} characters; the limit is {MOST_CHARACTERS:,}.")
    try:
        return _parser().parse(text)
    except UnexpectedInput as error:
        at = error.pos_in_stream or 0
        has_ended = getattr(getattr(error, "token", None), "type", "") == "$END"
        why = "it ends too early" if has_ended else f"“{text[at : at + 12]}” cannot stand at character {at + 1}"
        raise ApneaRiskError(
            f"“{text}” is not a condition or a formula: {why}. Write one like age>=53, site=A|B, "
            "(bmi>=30 or diabetes) and not sex=male, or waist / height."
        ) from None


class _Placed(ApneaRiskError):
    """A mistake whose place is named already."""


class Formula:
    """A text, worked out for each row of a table. A part that is the same for everyone is a single number."""

    def __init__(self, text: str, table: pd.DataFrame, cohort: Mask) -> None:
        self.text, self.table, self.cohort, self.tree = text, table, cohort, _parsed(text)
        self.reads: list[str] = []  # the columns, as far as it has been worked out
        self.notes: list[Finding] = []
        self.rarest = len(table)  # the fewest subjects whom one of its values sets apart; 0 if it holds a date
        self._depth = 0

    def source(self, node: Node | Token) -> str:
        return str(node) if isinstance(node, Token) else self.text[node.meta.start_pos : node.meta.end_pos]

    @contextmanager
    def at(self, node: Node) -> Iterator[None]:
        """Names the place of a mistake."""
        try:
            yield
        except _Placed:
            raise
        except ApneaRiskError as error:
            raise _Placed(error.finding.after(f"In “{self.text}”, at character {node.meta.start_pos + 1}:")) from None

    def for_each_subject(self, values: Floats) -> Floats:
        if not np.ndim(values):
            raise ApneaRiskError(f"“{self.text}” is the same for everyone; it must use a column.")
        return values

    def is_condition(self, node: Node) -> bool:
        if node.data == "bracketed":
            return self.is_condition(node.children[0])
        if node.data == "column":
            return not is_number(self.table, self._column(node))
        return node.data in ("either", "both", "opposite", "comparison")

    def truth(self, node: Node) -> Floats:
        values = self.value(node)
        with self.at(node):
            if not (np.isin(values, (0, 1)) | np.isnan(values)).all():
                raise ApneaRiskError(f"{self.source(node)} is a number, not a condition; compare it, as in age>=53.")
        return values

    def constant(self, node: Node) -> float:
        value = self.value(node)
        with self.at(node):
            if np.ndim(value) or np.isnan(value):
                raise ApneaRiskError(f"One number is needed here, and {self.source(node)} is none.")
        return float(value)

    def value(self, node: Node) -> Floats:
        """Yes counts as 1 and no as 0."""
        self._depth += 1
        with self.at(node), np.errstate(all="ignore"):
            if self._depth > DEEPEST:
                raise ApneaRiskError(f"This is nested more than {DEEPEST} deep; define a part of it first.")
            values = self._value(node)
        self._depth -= 1
        return np.where(np.isfinite(values), values, np.nan)

    def _value(self, node: Node) -> Floats:
        parts: list[Any] = node.children
        match node.data:
            case "number":
                return np.array(float(parts[0]))
            case "column":
                return self._numbers(self._column(node))
            case "bracketed":
                return self.value(parts[0])
            case "signed":
                return self.value(parts[1]) * (-1 if parts[0] == "-" else 1)
            case "sum" | "product":
                return self._arithmetic(parts)
            case "comparison":
                return self._comparison(*parts)
            case "opposite":
                return 1 - self.truth(parts[0])
            case "either" | "both":
                truths = np.array(np.broadcast_arrays(*map(self.truth, parts)))
                deciding = int(node.data == "either")  # one true decides an "or", and one false an "and"
                return np.where((truths == deciding).any(axis=0), deciding, truths.mean(axis=0))
        return self._call(node)

    def _column(self, node: Node) -> str:
        name = column_name(self.table, str(node.children[0]))
        if name not in self.reads:
            self.reads.append(name)
        return name

    def _numbers(self, name: str) -> Floats:
        if pd.api.types.is_datetime64_any_dtype(self.table[name]):
            raise ApneaRiskError(f"{name} holds dates; set it against a day, as in {name}>=2010-01-31.")
        one = variable(self.table, name)
        if not set(one.levels) <= {"no", "yes"}:
            raise ApneaRiskError(f"{name} holds levels; name one, as in {name}={one.levels[0]}.")
        return np.where(one.known, one.is_level("yes"), np.nan) if one.levels else one.values

    def _arithmetic(self, parts: list[Any]) -> Floats:
        values = self.value(parts[0])
        for sign, part in zip(parts[1::2], parts[2::2], strict=True):
            other = self.value(part)
            if sign == "/" and (zeros := np.count_nonzero((other == 0) & self.cohort)):
                text = "{divisor} is 0 for {zeros:,} subjects, so a division by it is unknown for them."
                self.notes.append(Finding("division_by_zero", text, divisor=self.source(part), zeros=zeros))
            values = _ARITHMETIC[sign](values, other)
        return values

    def _comparison(self, left: Node, sign: str, right: Any) -> Floats:
        if left.data == "column":
            with self.at(left):
                name = self._column(left)
            is_plain = sign not in _COMPARE or _LIKE_A_DATE.fullmatch(self.source(right))
            if is_plain or not is_number(self.table, name):
                return self._truth_of(_plain_condition(self.table, name, str(sign), self.source(right)))
        values = self.value(left)
        if sign in _COMPARE:
            other = self.value(right)
            holds, known = _COMPARE[sign](values, other), ~np.isnan(values) & ~np.isnan(other)
        else:
            wanted = [float(_figure(self.source(left), text)) for text in right.split("|")]
            holds, known = np.isin(values, wanted) == (sign != "!="), ~np.isnan(values)
        self.sets_apart(holds & known, ~holds & known)
        return np.where(known, holds, np.nan)

    def _truth_of(self, condition: Condition) -> Floats:
        table = self.table
        self.sets_apart(*(Condition(condition.column, "=", (value,)).holds(table) for value in condition.values))
        if pd.api.types.is_datetime64_any_dtype(table[condition.column]):
            self.rarest = 0
        return np.where(condition.known(table), condition.holds(table), np.nan)

    def sets_apart(self, *groups: Mask) -> None:
        self.rarest = min(self.rarest, *map(int, map(np.count_nonzero, groups)))

    def _call(self, node: Node) -> Floats:
        name, *arguments = node.children
        function = str(name).lower()
        if function not in FUNCTIONS:
            raise unknown("function", str(name), FUNCTIONS)
        if function not in ("log10", "quantile"):
            raise ApneaRiskError(f"{function} makes a variable of its own; define it as NAME={FUNCTIONS[function]}.")
        if len(arguments) != FUNCTIONS[function].count(",") + 1:
            raise ApneaRiskError(f"Write {function} as {FUNCTIONS[function]}.")
        values, what = self.value(arguments[0]), self.source(arguments[0])
        in_cohort = np.broadcast_to(values, self.cohort.shape)[self.cohort & ~np.isnan(values)]
        if not len(in_cohort):
            raise ApneaRiskError(f"{what} is unknown for every subject.")
        if function == "log10":
            self.notes += zeros_note(what, in_cohort)
            return logarithm(values, log_floor(what, in_cohort))
        share = self.constant(arguments[1])
        if not 0 <= share <= 1:
            raise ApneaRiskError(f"A quantile's share lies between 0 and 1, as in {FUNCTIONS[function]}.")
        cut = float(np.quantile(in_cohort, share))
        text = "Before any filter, percentile {percent:g} of {what} is {cut:.4g}."
        self.notes.append(Finding("quantile", text, percent=100 * share, what=columns.label(what), cut=cut))
        return np.array(cut)
