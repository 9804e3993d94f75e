"""An investigator's own variables, each written NAME=FORMULA, as further columns of a cohort's table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Floats, Mask
from engine.biomarkers.catalogue import CATALOGUE
from engine.cohort import outcomes
from engine.cohort.exposure import MOST_CUT_POINTS, Exposure
from engine.cohort.filters import FUNCTIONS, Formula, Node
from engine.cohort.terms import category_codes
from engine.cohort.variables import column_name
from engine.errors import ApneaRiskError
from engine.findings import Finding
from engine.readers.text import number
from engine.tables import columns

MOST_DEFINITIONS = 30
LONGEST_NAME = 60
_CLASSES_OF = {"ahi_class": "ahi", "sleep_class": "sleep_minutes"}


@dataclass(frozen=True)
class Definition:
    name: str
    formula: Formula
    values: Floats  # a number, the index of a level, or an outcome's status; NaN where unknown
    levels: dict[str, str] = field(default_factory=dict)  # each with its name on screen
    parts: tuple[str, ...] = ()  # of an outcome: the cohort's own outcomes that it is the first of
    reads: frozenset[str] = frozenset()  # the stored columns behind it, also through other definitions

    def note(self, rows: Mask) -> Finding:
        """What it means, and for how many of these subjects it is unknown."""
        text = "“{name}” is defined as {formula}. It is unknown for {unknown:,} of the {n:,} subjects selected.{more}"
        unknown, notes = int(np.isnan(self.values[rows]).sum()), list(dict.fromkeys(self.formula.notes))
        values: dict[str, Any] = {"name": columns.label(self.name), "formula": self.formula.text, "more": ["", *notes]}
        return Finding("defined", text, unknown=unknown, n=int(rows.sum()), **values)


def stored_behind(column: str, definitions: Mapping[str, Definition]) -> frozenset[str]:
    return definitions[column].reads if column in definitions else frozenset({_CLASSES_OF.get(column, column)})


def with_definitions(
    stored: pd.DataFrame, texts: Sequence[str], cohort: Mask
) -> tuple[pd.DataFrame, dict[str, Definition]]:
    """Each may use those before it. Quantiles are those of `cohort`. An outcome becomes NAME_days and NAME_event."""
    if len(texts) > MOST_DEFINITIONS:
        raise ApneaRiskError(f"There are {len(texts)} definitions; the limit is {MOST_DEFINITIONS}.")
    table, found = stored.copy(deep=False), dict[str, Definition]()
    for text in texts:
        name, formula = _free_name(text, table), Formula(text.partition("=")[2].strip(), table, cohort)
        with formula.at(formula.tree):
            one = _worked_out(name, formula, found)
        if name in columns.COLUMNS and (one.levels or one.parts):
            raise ApneaRiskError(f"{name} is the name of a number here; choose another name.")
        if one.parts:
            follow_up = outcomes.first_of(table, one.parts)
            one = replace(one, values=np.where(follow_up.known, follow_up.status, np.nan))
            table[f"{name}_days"] = (follow_up.years * outcomes.DAYS_A_YEAR).round(6)  # rounding keeps ties tied
            table[f"{name}_event"] = one.values
        elif one.levels:
            table[name] = pd.Categorical.from_codes(np.nan_to_num(one.values, nan=-1).astype(int), pd.Index(one.levels))
        else:
            table[name] = one.values
        found[name] = replace(one, reads=frozenset().union(*(stored_behind(read, found) for read in formula.reads)))
    return table, found


def _free_name(text: str, table: pd.DataFrame) -> str:
    """A number that the product knows and the cohort lacks, such as bmi, may be defined."""
    given, sign, formula = text.partition("=")
    name = columns.plain_name(given)
    if not (sign and name) or formula.startswith("=") or set(given) & set("<>!("):
        raise ApneaRiskError(f"“{text[:80]}” is no definition; write NAME=FORMULA, such as obese=bmi>=30.")
    if len(name) > LONGEST_NAME or number(name) is not None or name in ("and", "or", "not", "none"):
        raise ApneaRiskError(f"“{name[:80]}” cannot be a name; use a word of up to {LONGEST_NAME} letters.")
    is_reserved = name in CATALOGUE or (name in columns.COLUMNS and columns.COLUMNS[name].kind != "number")
    if is_reserved or name in columns.OUTCOME_LABELS or {name, f"{name}_days", f"{name}_event"} & set(table.columns):
        raise ApneaRiskError(f"The name {name} is taken; choose another.")
    return name


def _worked_out(name: str, formula: Formula, earlier: Mapping[str, Definition]) -> Definition:
    tree = formula.tree
    function, arguments = (str(tree.children[0]).lower(), tree.children[1:]) if tree.data == "call" else ("", [])
    if function not in ("groups", "cross", "first_of"):
        values = formula.for_each_subject(formula.value(tree))
        return Definition(name, formula, values, {"no": "No", "yes": "Yes"} if formula.is_condition(tree) else {})
    if len(arguments) < 2 or (function == "cross" and len(arguments) > 2):
        raise ApneaRiskError(f"Write {function} as {FUNCTIONS[function]}.")
    if function == "first_of":
        return Definition(name, formula, np.empty(0), parts=_outcomes(formula, arguments, earlier))
    return Definition(name, formula, *(_groups if function == "groups" else _crossed)(formula, *arguments))


def _groups(formula: Formula, of: Node, *at: Node) -> tuple[Floats, dict[str, str]]:
    """Named and closed on the right, as a biomarker's categories are."""
    values, cuts = formula.for_each_subject(formula.value(of)), [formula.constant(node) for node in at]
    if any(low >= high for low, high in pairwise(cuts)) or len(cuts) > MOST_CUT_POINTS:
        raise ApneaRiskError(f"The cut points must rise, with none tied, and number at most {MOST_CUT_POINTS}.")
    formula.sets_apart(values <= cuts[0], values >= cuts[-1])
    are_typed = all(node.data == "number" for node in at)
    names = Exposure("", "" if are_typed else "quartiles", cuts).names
    formula.notes.append(Finding("groups", "Its groups are {names}.", names=", ".join(names.values())))
    return category_codes(values, cuts), names


def _crossed(formula: Formula, *pair: Node) -> tuple[Floats, dict[str, str]]:
    """The two middle levels are named after a column of each condition."""
    first, second = (formula.for_each_subject(formula.truth(node)) for node in pair)
    keys = [column_name(formula.table, str(next(node.find_data("column")).children[0])) for node in pair]
    texts = [formula.source(node) for node in pair]
    names = [
        (key if "(" in text else text).replace(key, columns.label(key), 1)
        for key, text in zip(keys, texts, strict=True)
    ]
    if len({"neither", *keys, "both"}) < 4:
        keys, names = ["first", "second"], texts
    only = {key: f"Only {columns.in_sentence(name)}" for key, name in zip(keys, names, strict=True)}
    return first + 2 * second, {"neither": "Neither", **only, "both": "Both"}


def _outcomes(formula: Formula, nodes: Sequence[Node], earlier: Mapping[str, Definition]) -> tuple[str, ...]:
    parts: list[str] = []
    for node in nodes:
        with formula.at(node):
            name = outcomes.outcome_named(formula.table, columns.plain_name(formula.source(node)))
        parts += earlier[name].parts if name in earlier else [name]
    return tuple(dict.fromkeys(parts))
