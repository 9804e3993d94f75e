"""Putting text on a page so that it stays text, whoever wrote it."""

import re
from html import escape

import streamlit as st

STYLE = """<style>
.block-container { padding-top: 4rem; padding-left: 2rem; padding-right: 2rem; max-width: 1250px; }
.block-container h1 { font-size: 1.9rem; padding: 0.2rem 0 0; }
[data-testid="stSidebarHeader"] { height: 2rem; margin-bottom: 0; }
[class*="st-key-half-"], :has(> [class*="st-key-half-"]) { min-width: 300px; }
.ar { margin: 0; overflow-wrap: anywhere; white-space: pre-line; }
.ar-lead { font-size: 1.15rem; line-height: 1.45; }
.ar-note { font-size: 0.85rem; opacity: 0.75; }
.ar-heading { font-size: 1.3rem; font-weight: 600; margin-top: 0.5rem; }
.ar-title { font-weight: 600; }
.ar-simulated { font-size: 0.9rem; padding: 0.3rem 0.7rem; border-left: 4px solid #e69f00; background: #e69f0022; }
.ar-table { overflow-x: auto; }
.ar-table table { border-collapse: collapse; width: 100%; font-size: 0.88rem; font-variant-numeric: tabular-nums; }
.ar-table th, .ar-table td { text-align: left; vertical-align: top; padding: 0.3rem 0.7rem 0.3rem 0; }
.ar-table td { border-top: 1px solid rgba(128, 128, 128, 0.25); }
.ar-table th { font-weight: 600; opacity: 0.75; }
</style>"""
_JOINER = "\u2060"


def literal(text: str) -> str:
    """For labels and alerts, which Streamlit reads as Markdown with links, emoji and directives."""
    broken = re.sub(r"(:(?=\S)|(?i:www)(?=\.)|@|(?<=\s)[-<>~](?=[-=>]+\s))", rf"\1{_JOINER}", text)
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", broken).replace("\n", "  \n")


def say(text: str, tone: str = "plain") -> None:
    if tone == "warning":
        st.warning(literal(text))
    else:
        st.html(f'<p class="ar ar-{tone}">{escape(text)}</p>')


def refuse(text: str) -> None:
    st.error(literal(text))
