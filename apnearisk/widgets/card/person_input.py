"""What is entered about a card's person, and how to read their nights. A patient's data stays out of the address."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from apnearisk.api.cards import PERSONAL
from apnearisk.views.night.summary import ROLE_NAMES
from apnearisk.widgets.address import plain_control
from apnearisk.widgets.card.night_input import Upload
from apnearisk.widgets.label_input import entered_meanings, has_meanings, label_input
from engine.cohort.variables import has, is_number
from engine.night.score import Options, ScoredNight
from engine.options import made, options_of
from engine.tables import columns

_NEEDED = ("age", "sex")  # for any absolute risk, so they are always in sight


def describe_person(table: pd.DataFrame | None, upload: Upload, *, ask_ahi: bool) -> dict[str, object]:
    names = [name for name in (*PERSONAL, "prior_cvd") if table is not None and has(table, name)]
    values = {name: _field(table, name, upload, in_toolbar=True) for name in names if name in _NEEDED}
    others = [name for name in names if name not in _NEEDED] + (["ahi"] if ask_ahi else [])
    if others:
        with st.popover("About the person"), st.container(horizontal=True, width=540):
            values |= {name: _field(table, name, upload, in_toolbar=False) for name in others}
    return values


def _field(table: pd.DataFrame | None, name: str, upload: Upload, *, in_toolbar: bool) -> object:
    label = columns.with_unit(name)
    placeholder, width = ("", 105) if in_toolbar else ("Not known", 160)
    look: dict[str, Any] = {"placeholder": placeholder, "width": width}
    if table is None or name == "ahi" or is_number(table, name):
        low, high = columns.COLUMNS[name].plausible or (0, 200)
        return st.number_input(label, float(low), float(high), None, 1.0, "%g", **look, **upload.entry(name))
    levels = list(table[name].cat.categories)
    return st.selectbox(label, levels, None, **look, **upload.entry(name, levels))


_OPTIONS = options_of(Options)
# Channels and labels have controls of their own, and "On PAP" stands beside each night.
_PLAIN = {name: option for name, option in _OPTIONS.items() if not option.repeats and name != "on_pap"}


def chosen_options(upload: Upload) -> Options:
    """The controls show what the scored nights hold, so they are drawn after their values are needed."""
    entered = upload.entered
    channels = {role: entered[f"channel-{role}"] for role in ROLE_NAMES if f"channel-{role}" in entered}
    plain = {name: entered[name] for name in _PLAIN if name in entered}
    return made(Options, plain | {"channel": channels, "label": entered_meanings(entered)})


def reading_controls(
    upload: Upload, channel_labels: Sequence[str], nights: Sequence[ScoredNight], above_card: DeltaGenerator
) -> None:
    """Labels that were not understood are asked for in `above_card`."""
    settings = st.popover(_OPTIONS["channel"].label).container(width=540)
    with settings:
        _channels(upload, channel_labels, nights[0] if nights else None)
    unknown = sum((Counter(night.quality.unknown_labels) for night in nights), Counter[str]())
    remedies = [finding.remedy for night in nights for finding in night.quality.findings]
    labels_matter = any(use and use.option == "label" for use in remedies) or has_meanings(upload.entered)
    with above_card.expander("Labels not understood", labels_matter) if unknown or labels_matter else settings:
        label_input(unknown, upload.entry, upload.entered)


def _channels(upload: Upload, channel_labels: Sequence[str], night: ScoredNight | None) -> None:
    chosen = chosen_options(upload).channels
    choices = list(dict.fromkeys([*channel_labels, *chosen.values(), "none"]))  # a choice in force is always in sight
    with st.container(horizontal=True):
        for role, title in ROLE_NAMES.items():
            found = (night.channels[role] if night else None) or "None found"
            st.selectbox(title, choices, None, placeholder=found, width=160, **upload.entry(f"channel-{role}"))
    for name, option in _PLAIN.items():
        plain_control(option, width=360, **upload.entry(name, empty=option.default))
