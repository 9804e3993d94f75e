"""Putting text on a page so that it stays text, whoever wrote it."""

import re
from html import escape
from pathlib import Path
from typing import Literal

import streamlit as st

from apnearisk.remedies import Message, for_page

STYLE = f"<style>{Path(__file__).with_name('style.css').read_text('utf-8')}</style>"
_JOINER = "\u2060"


def literal(text: str) -> str:
    """For labels and alerts, which Streamlit reads as Markdown with links, emoji and directives."""
    # An invisible joiner breaks what escaping cannot: automatic links, :emoji: codes, and arrows such as ->.
    broken = re.sub(r"(:(?=\S)|(?i:www)(?=\.)|@|(?<=\s)[-<>~](?=[-=>]+\s))", rf"\1{_JOINER}", text)
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", broken).replace("\n", "  \n")


def say(
    message: Message, tone: str = "plain", *, width: Literal["stretch", "content"] = "stretch", stressed: int = 0
) -> None:
    text = for_page(message)
    if tone == "warning":
        st.warning(literal(text))
    else:
        claim = f"<b>{escape(text[:stressed])}</b>" if stressed else ""
        st.html(f'<p class="ar ar-{tone}">{claim}{escape(text[stressed:])}</p>', width=width)


def refuse(message: Message) -> None:
    st.error(literal(for_page(message)))
