"""What is entered about a card's person, and how to read their nights. A patient's data stays out of the address."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from apnearisk.views.night.summary import ROLE_NAMES
from apnearisk.widgets.address import plain_control
from apnearisk.widgets.card.night_input import Upload
from apnearisk.widgets.label_input import entered_meanings, has_meanings, label_input
from engine.card.building import Reference
from engine.cohort import score2
from engine.cohort.variables import has, is_levels
from engine.night.score import Options, ScoredNight
from engine.options import made, options_of
from engine.tables import columns

_IN_SIGHT = ("age", "sex")  # every risk needs them


def describe_person(table: pd.DataFrame | None, model: Reference | None, upload: Upload, *, ask_ahi: bool) -> None:
    """Asks only for what the saved model or the cohort's model needs, and behind a fold for what SCORE2 needs."""
    needed = [name for name in (model.entries if model else []) if name not in (*_IN_SIGHT, score2.COLUMN)]
    folds = {
        "For the model": needed,
        "For SCORE2": [name for name in score2.ENTRIES if name not in (*_IN_SIGHT, *needed)],
    }

    def field(name: str, placeholder: str, width: int) -> None:
        look: dict[str, Any] = {"placeholder": placeholder, "width": width}
        if levels := _levels(name, table, model):
            label, show = columns.label(name), lambda level: str(level).replace("_", " ")
            if (own := upload.entered.get(name)) and own not in levels:  # a choice in force is always in sight
                levels.append(own)
            st.selectbox(label, levels, None, show, **look, **upload.entry(name))
            return
        low, high = map(float, plausible) if (plausible := columns.described(name).plausible) else (None, None)
        label, unit = columns.with_unit(name), columns.described(name).meaning or None
        st.number_input(label, low, high, None, 1.0, "%g", help=unit, **look, **upload.entry(name))

    for name in (*_IN_SIGHT, *(["ahi"] if ask_ahi else [])):
        field(name, "", 125)
    for title, names in folds.items():
        if names:
            with st.popover(title), st.container(horizontal=True, width=620):
                for name in names:
                    field(name, "Not known", 190)


def _levels(name: str, table: pd.DataFrame | None, model: Reference | None) -> list[str]:
    """Empty for a number. Our own levels are offered too, since SCORE2 covers people whom a model may not."""
    theirs: list[str] = []
    if model:
        theirs = [level for one in model.models for term in one.codings if term.term == name for level in term.levels]
    elif table is not None and has(table, name) and is_levels(table, name):
        return list(table[name].cat.categories)
    return list(dict.fromkeys([*theirs, *columns.described(name).levels]))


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
