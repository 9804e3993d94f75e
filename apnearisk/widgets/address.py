"""The page's address is the only store of the selection, so a link always reproduces a view."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import streamlit as st

from apnearisk.widgets.text import say

SHARED = (
    "cohort", "biomarker", "outcome", "categories", "eligible", "adjust", "missing", "where", "beside",
    "strata", "time_scale", "follow_up", "arm", "with",
)  # fmt: skip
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


def ticked(name: str, values: Sequence[str]) -> dict[str, Any]:
    """Arguments that make a table mark the row that the address names, and write a tick to it. A row has one value."""
    state = f"address-{name}-{hash(tuple(values))}"  # a row's number means nothing in another list
    current = st.query_params.get(name)
    st.session_state[state] = {"selection": {"rows": [values.index(current)] if current in values else []}}

    def store() -> None:
        put(name, [values[row] for row in st.session_state[state]["selection"]["rows"]])

    return {"key": state, "on_select": store, "selection_mode": "single-row"}


def select(label: str, name: str, options: Sequence[str], default: str | None, **look: Any) -> str | None:
    value = choice(name, options, default)
    st.selectbox(label, options, index=0 if default else None, **look, **bound(name, value))
    return value


def view(names: Sequence[str]) -> str:
    """Only the chosen view is computed."""
    value = choice("view", names) or names[0]
    st.segmented_control("View", names, required=True, label_visibility="collapsed", wrap=True, **bound("view", value))
    return value
