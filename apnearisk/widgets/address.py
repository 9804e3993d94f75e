"""The page's address is the only store of the selection, so a link always reproduces a view."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from apnearisk.remedies import for_page
from apnearisk.request import Request
from apnearisk.widgets.text import say
from engine.cohort.question import Question
from engine.errors import ApneaRiskError
from engine.options import File, Number, Option, Switch, options_of

# Those that pages offer. A visitor must not name the server's files, and the pages start with the eligible subjects.
OPTIONS = {name: one for name, one in options_of(Question, Request).items() if one.label and not isinstance(one, File)}
OPTIONS["eligible"] = replace(OPTIONS["eligible"], default=True)
SHARED = ("cohort", "beside", *(option.key for option in OPTIONS.values() if not option.one_page))
Written = str | Sequence[str] | None
_LATEST = "latest-address"


def present() -> dict[str, list[str]]:
    return {name: st.query_params.get_all(name) for name in st.query_params}


def put(name: str, value: Written) -> None:
    """An empty value removes the parameter."""
    update({name: value})


def update(changes: Mapping[str, Written]) -> None:
    """The changes make one step in the browser's history, so that Back takes them back together."""
    st.session_state[_LATEST] = {**present(), **changes}
    restore()


def restore() -> None:
    """For a click that leaves the address as it is. A quick one carries the address from before the latest entry."""
    latest = st.session_state[_LATEST]
    st.query_params.from_dict({name: value for name, value in latest.items() if value})


def shared() -> dict[str, list[str]]:
    """What a link to another page carries along."""
    return {name: st.query_params.get_all(name) for name in SHARED if name in st.query_params}


def discard(name: str, why: str, instead: Written = None) -> None:
    say(f"Part of the selection does not apply here and was set aside ({name}): {why}", "warning")
    put(name, instead)


def choice(name: str, options: Sequence[str], default: str | None = None) -> str | None:
    """The address's value if it is one of the options; else the default, with a notice."""
    value = st.query_params.get(name)
    if value is not None and value not in options:
        discard(name, f"there is no {value[:60]!r}.")
    return value if value in options else default


def bound(key: str, value: Any, write: Callable[[Any], None] | None = None) -> dict[str, Any]:
    """Arguments that make a widget show `value` and write any change to the address, by default under `key`."""
    state = f"address-{key}"
    st.session_state[state] = value
    store = write or partial(put, key)
    return {"key": state, "on_change": lambda: store(st.session_state[state])}


def ticked(
    name: str, values: Sequence[str], current: str | None = None, write: Callable[[list[str]], None] | None = None
) -> dict[str, Any]:
    """Arguments that make a table mark a row and write a tick, by default those of the address. A row has one value."""
    state = f"address-{name}-{hash(tuple(values))}"  # a row's number means nothing in another list
    current, write = current or st.query_params.get(name), write or partial(put, name)
    marked = [values.index(current)] if current in values else []
    st.session_state[state] = {"selection": {"rows": marked}}

    def store() -> None:
        rows = st.session_state[state]["selection"]["rows"]
        if rows != marked:  # Streamlit also calls at a click elsewhere
            write([values[row] for row in rows])

    return {"key": state, "on_select": store, "selection_mode": "single-row"}


def select(label: str, name: str, options: Sequence[str], default: str | None, **look: Any) -> str | None:
    value = choice(name, options, default)
    st.selectbox(label, options, index=0 if default else None, **look, **bound(name, value))
    return value


def value_of(option: Option) -> Any:
    """The address's value, or the default. A text that fails the option's check is set aside with a notice."""
    usable, reasons = [], []
    for text in st.query_params.get_all(option.key):
        try:
            option.parse([text])
            usable.append(text)
        except ApneaRiskError as error:
            reasons.append(for_page(error))
    if reasons:
        discard(option.key, " ".join(reasons), usable)
    return option.parse(usable) if usable else option.default


def values_of(options: Iterable[Option]) -> dict[str, Any]:
    """Of those that pages offer, by the names of their fields."""
    return {option.attribute: value_of(OPTIONS[option.name]) for option in options if option.name in OPTIONS}


def store(option: Option, value: Any) -> None:
    put(option.key, None if value in (None, option.default) else option.texts(value))


def declared(name: str, value: Any, write: Callable[[Any], None] | None = None) -> dict[str, Any]:
    """As `bound`, with the label, for an option whose control is made by hand."""
    return {"label": OPTIONS[name].label, **bound(OPTIONS[name].key, value, write)}


def offer(option: Option, **look: Any) -> None:
    """The option's plain control, bound to the address."""
    value = value_of(option)
    if isinstance(option, Switch | Number):
        plain_control(option, **look, **bound(option.key, value, partial(store, option)))
    else:  # what is typed goes into the address as it is, and is checked when it is read from there
        texts = [] if value is None else option.texts(value)
        plain_control(option, **look, **bound(option.key, texts if option.repeats else next(iter(texts), None)))


def plain_control(option: Option, **look: Any) -> Any:
    """The widget that fits the option's type. It holds a truth value, a number, a text or a list of texts."""
    look = {"label": option.label, "help": option.help} | look
    if isinstance(option, Switch):
        return st.toggle(**look)
    if isinstance(option, Number):
        return st.number_input(value=None, step=1.0, format="%g", **look)
    if option.repeats:
        texts = st.session_state.get(look["key"], [])
        return st.multiselect(options=texts, accept_new_options=True, placeholder=option.metavar, **look)
    if names := option.choices:
        index = 0 if option.default else None
        return st.selectbox(options=list(names), index=index, format_func=names.__getitem__, **look)
    return st.text_input(value=None, placeholder=option.metavar, **look)


def view(names: Sequence[str]) -> str:
    """Only the chosen view is computed."""
    value = choice("view", names) or names[0]
    st.segmented_control("View", names, required=True, label_visibility="collapsed", wrap=True, **bound("view", value))
    return value
