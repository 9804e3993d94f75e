"""The page's form of --label: a meaning for each scoring label that was not understood."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import streamlit as st

from apnearisk.remedies import LABELS
from apnearisk.widgets.text import literal, refuse, say
from engine.errors import ApneaRiskError
from engine.readers.scorings.labels import MEANINGS, checked_labels

_MOST_LISTED = 24
_LISTED, _TYPED = "meaning of ", "typed meanings"  # how the widgets' names begin


def label_input(
    unknown: Mapping[str, int], state_of: Callable[[str], dict[str, Any]], entered: Mapping[str, Any] | None = None
) -> dict[str, str] | None:
    """None while the typed meanings cannot be read.

    `unknown` holds the labels with their counts, and `state_of` gives the arguments that hold a widget's state, by the
    widget's name. A label that was `entered` with a meaning stays listed, so that the meaning can be changed.
    """
    most_common = sorted(unknown, key=lambda label: (-unknown[label], label))[:_MOST_LISTED]
    meanings = {}
    if unknown:
        say(
            "These labels were not understood. Any without a meaning are left out, and where they could be "
            "apnoeas or hypopnoeas, the AHI and the other event-based values are withheld."
        )
    with st.container(horizontal=True):
        for label in sorted({*most_common, *_listed_meanings(entered or {})}):
            title = literal(label[:40] + (f" ({unknown[label]:,})" if label in unknown else ""))
            state = state_of(_LISTED + label)
            if meaning := st.selectbox(title, list(MEANINGS), None, placeholder="Means…", width=210, **state):
                meanings[label] = meaning
    typed = st.text_input(
        LABELS["label"],
        placeholder="1=wake; 4=n2",
        width=320,
        help=f"Pairs separated by semicolons. The meanings: {', '.join(MEANINGS)}.",
        **state_of(_TYPED),
    )
    try:
        return meanings | _typed_meanings(typed or "")
    except ApneaRiskError as error:
        refuse(error)
        return None


def entered_meanings(entered: Mapping[str, Any]) -> dict[str, str]:
    """From the widgets' values by their names, for a page that needs the meanings before it draws the widgets."""
    with suppress(ApneaRiskError):  # the widget says what is wrong
        return _listed_meanings(entered) | _typed_meanings(entered.get(_TYPED, ""))
    return _listed_meanings(entered)


def has_meanings(entered: Mapping[str, Any]) -> bool:
    return any(name.startswith((_LISTED, _TYPED)) for name in entered)


def _listed_meanings(entered: Mapping[str, Any]) -> dict[str, str]:
    return {name.removeprefix(_LISTED): meaning for name, meaning in entered.items() if name.startswith(_LISTED)}


def _typed_meanings(text: str) -> dict[str, str]:
    meanings = {}
    for pair in filter(str.strip, text.split(";")):
        theirs, _, ours = pair.rpartition("=")
        if not theirs.strip():
            raise ApneaRiskError(f"{pair.strip()!r} is not of the form LABEL=MEANING.")
        meanings[theirs] = ours
    return checked_labels(meanings)
