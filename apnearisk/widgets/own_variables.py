"""The investigator's own variables: their list in the sidebar, and a form that writes a definition."""

import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import streamlit as st

from apnearisk.charts import plots
from apnearisk.remedies import for_page
from apnearisk.widgets import address
from apnearisk.widgets.access import admitted
from apnearisk.widgets.address import OPTIONS
from apnearisk.widgets.rendering import figure_specification
from apnearisk.widgets.selection import exposures_of
from apnearisk.widgets.text import literal, say
from apnearisk.wording import full_label, plain_label, plain_named
from engine.analyses.distribution import histogram
from engine.cohort.definitions import LONGEST_NAME, Definition
from engine.cohort.outcomes import outcomes_of
from engine.cohort.study import Study
from engine.cohort.variables import is_number
from engine.errors import ApneaRiskError
from engine.tables import columns

# Each test's formula, and its name in words.
_TESTS = {
    "high (top quarter)": ("{column} > quantile({column}, 0.75)", "high {label}"),
    "above the median": ("{column} > quantile({column}, 0.5)", "{label} above median"),
    "low (bottom quarter)": ("{column} <= quantile({column}, 0.25)", "low {label}"),
    "at least…": ("{column} >= {value:.10g}", "{label} from {value:g}"),
    "under…": ("{column} < {value:.10g}", "{label} under {value:g}"),
}
_OPERATIONS = {"/": "divided by", "*": "times", "+": "plus", "-": "minus"}


@dataclass(frozen=True)
class _Draft:
    formula: str
    words: str  # the name that is proposed


def own_variables(study: Study) -> None:
    about = "Such as “high in either marker”, “obese”, a ratio, or “stroke or infarction” as one outcome."
    if st.button("Combine or define…", icon=":material/add:", help=about, width="stretch"):
        _form(study)
    if not study.definitions:
        return
    chips = st.container(gap=None)
    for text, one in zip(study.question.define, study.definitions.values(), strict=True):
        chips.button(
            literal(textwrap.shorten(plain_label(one.name), 32, placeholder="…")),
            key=f"undefine-{one.name}",
            help=literal(f"{one.formula.text}. Click to remove it."),
            icon=":material/close:",
            type="tertiary",
            on_click=_remove,
            args=(study, text, one.name),
        )


def _remove(study: Study, text: str, name: str) -> None:
    """Any other use of it is set aside, with a notice, when the address is read."""
    uses = {key: None for key in ("biomarker", "outcome") if st.query_params.get(key) == name}
    uses |= {"reference": None} if "biomarker" in uses else {}
    address.update({"define": [other for other in study.question.define if other != text], **uses})


@st.dialog("Your own variable or outcome", width="medium")
def _form(study: Study) -> None:
    admitted()  # a dialog runs again without its page
    kinds: dict[str, Callable[[Study], _Draft | None]] = {
        "Yes or no": _yes_or_no,
        "Combined outcome": _first_of,
        "Two crossed": _crossed,
        "Groups": _groups,
        "Ratio or sum": _arithmetic,
        "Formula": _typed,
    }
    kind = st.pills("What to make", list(kinds), default="Yes or no", required=True, label_visibility="collapsed")
    draft = kinds[kind or "Yes or no"](study)
    if draft is None:
        return
    proposed = columns.plain_name(draft.words)[:LONGEST_NAME].strip("_")
    name = columns.plain_name(st.text_input("Name", placeholder=columns.label(proposed))) or proposed
    longer = study.asking(define=(*study.question.define, f"{name}={draft.formula}"))
    try:
        one = longer.definitions[name]
    except ApneaRiskError as error:
        say(for_page(error), "warning")
        return
    _preview(one, study)
    _offer_uses(one, longer)


def _preview(one: Definition, study: Study) -> None:
    values = one.values[study.selected]
    unknown = int(np.isnan(values).sum())
    names = ["No event", "Event", "Died first"] if one.parts else list(one.levels.values())
    counts = {name: int(np.count_nonzero(values == code)) for code, name in enumerate(names)}
    counts = counts or {"Known": len(values) - unknown}
    say(" · ".join(f"{name}: {count:,}" for name, count in {**counts, "Unknown": unknown}.items()), "lead")
    if not names and unknown < len(values):
        counted = histogram(one.values, {"Everyone": study.selected}, study.selected)
        chart = plots.histogram(counted, plain_label(one.name), height=110)
        st.vega_lite_chart(spec=figure_specification(chart), width="stretch")
    say(
        " ".join([f"Of the {len(values):,} subjects selected.", *map(for_page, dict.fromkeys(one.formula.notes))]),
        "note",
    )


def _offer_uses(one: Definition, study: Study) -> None:
    uses: dict[str, dict[str, address.Written]] = {"Use as the biomarker": {"biomarker": one.name, "reference": None}}
    if one.parts:
        uses = {"Use as the outcome": {"outcome": one.name}}
    if "yes" in one.levels:
        uses["Keep only those with yes"] = {"where": [*study.question.where, f"{one.name}=yes"]}
    uses["Only add it"] = {}
    with st.container(horizontal=True):
        for place, (label, changes) in enumerate(uses.items()):
            if st.button(label, type="secondary" if place else "primary"):
                address.update({"define": study.question.define, **changes})
                st.rerun()


def _column(study: Study, label: str, *, numbers_only: bool = False) -> str | None:
    offered = [name for name in exposures_of(study) if not numbers_only or is_number(study.table, name)]
    return st.selectbox(label, offered, index=None, format_func=full_label, placeholder="Choose or type")


def _test(study: Study, label: str) -> _Draft | None:
    """One row of the form: a column, and what must hold for it."""
    first, second, third = st.columns((5, 4, 2), vertical_alignment="bottom")
    with first:
        column = _column(study, label)
    if column is None:
        return None
    named = plain_named(column)
    look: dict[str, Any] = {"label": "is", "key": f"test-{label}-{column}"}
    if not is_number(study.table, column):
        levels = sorted(study.table[column].cat.categories, key=lambda level: level != "yes")
        level = second.selectbox(options=levels, format_func=columns.level_label, **look)
        escaped = re.sub(r"([^\w.-])", r"\\\1", level)
        return _Draft(f"{column}={escaped}", named if level == "yes" else f"{named} {level}")
    formula, words = _TESTS[second.selectbox(options=list(_TESTS), **look)]
    value = None
    if "{value" in formula:
        median = float(f"{study.table[column].median():.3g}")
        value = third.number_input("Value", value=median, format="%g", key=f"value-{label}-{column}")
    return _Draft(formula.format(column=column, value=value), words.format(label=named, value=value))


def _yes_or_no(study: Study) -> _Draft | None:
    say("Such as “BMI at least 30”, or “high in either marker”.", "note")
    first = _test(study, "First marker or column")
    joins = {"or": "or (either is enough)", "and": "and (both are needed)"}
    join = st.radio("Join", list(joins), format_func=joins.__getitem__, horizontal=True, label_visibility="collapsed")
    second = _test(study, "Second, if any")
    if first and second:
        return _Draft(f"{first.formula} {join} {second.formula}", f"{first.words} {join} {second.words}")
    return first or second


def _crossed(study: Study) -> _Draft | None:
    say("Four groups: neither, only the first, only the second, and both.", "note")
    first, second = _test(study, "First marker or column"), _test(study, "Second marker or column")
    if not (first and second):
        return None
    return _Draft(f"cross({first.formula}, {second.formula})", f"{first.words} by {second.words}")


def _first_of(study: Study) -> _Draft | None:
    say("The first of these events counts. An infarction is part of coronary disease.", "note")
    offered = outcomes_of(study.table)
    chosen = st.pills("Two or more events", offered, selection_mode="multi", format_func=_outcome_label)
    if len(chosen) < 2:
        return None
    return _Draft(f"first_of({', '.join(chosen)})", " or ".join(map(columns.outcome_label, chosen)))


def _outcome_label(outcome: str) -> str:
    return literal(columns.outcome_label(outcome))


def _groups(study: Study) -> _Draft | None:
    column = _column(study, "Column", numbers_only=True)
    cuts = st.text_input("Cut points", placeholder="25, 30", help="A value on a cut point belongs to the lower group.")
    return _Draft(f"groups({column}, {cuts})", f"{plain_named(column)} group") if column and cuts else None


def _arithmetic(study: Study) -> _Draft | None:
    first = _column(study, "First column", numbers_only=True)
    look: dict[str, Any] = {"horizontal": True, "label_visibility": "collapsed"}
    sign = st.radio("Operation", list(_OPERATIONS), format_func=_OPERATIONS.__getitem__, **look)
    second = _column(study, "Second column", numbers_only=True)
    if not (first and second):
        return None
    return _Draft(f"{first} {sign} {second}", f"{plain_named(first)} {_OPERATIONS[sign]} {plain_named(second)}")


def _typed(study: Study) -> _Draft | None:
    formula = st.text_input("Formula", placeholder="100 * waist / height", help=literal(OPTIONS["define"].help))
    return _Draft(formula, f"own variable {len(study.definitions) + 1}") if formula else None
