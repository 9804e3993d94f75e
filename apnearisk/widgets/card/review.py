"""The nights of a cohort that need a look, and setting one aside."""

import pandas as pd
import streamlit as st

from apnearisk.api.source import Source
from apnearisk.views.night.summary import finding_text
from apnearisk.widgets import address, audit
from apnearisk.widgets.card.card_view import show_night, with_signals
from apnearisk.widgets.text import refuse, say
from apnearisk.wording import NONE, counted
from engine.errors import ApneaRiskError
from warehouse import review
from warehouse.review import NightRow


def count_to_review(source: Source) -> int:
    """Those that are set aside have been dealt with."""
    return sum(night.set_aside is None for night in _listed(source.token, source))


def nights_to_review(source: Source, *, may_edit: bool) -> None:
    nights, waiting = _listed(source.token, source), count_to_review(source)
    aside = f"; {len(nights) - waiting:,} set aside" if waiting < len(nights) else ""
    if nights:
        say(f"{counted(waiting, 'night')} to review, worst first{aside}. Tick a row to open its night.", "lead")
    else:
        say("No stored night is doubtful, unusable, far outside the cohort or set aside.", "lead")
    typed = st.query_params.get("subject", "")
    st.text_input("Or list every night of one subject", width=320, **address.bound("subject", typed))
    subject = typed.strip()
    if subject:
        nights = review.subject_nights(source.path, source.name, subject)
    if not nights:
        if subject:
            say(f"{source.name} has no scored night of {subject}.")
        return
    st.dataframe(
        pd.DataFrame([_row(night) for night in nights]),
        hide_index=True,
        height=min(35 * len(nights) + 38, 283),
        **address.ticked("night", [str(night.id) for night in nights]),
    )
    chosen = next((night for night in nights if str(night.id) == st.query_params.get("night")), None)
    if chosen:
        _show(source, chosen, may_edit=may_edit)


@st.cache_resource(max_entries=6, show_spinner=False)
def _listed(token: str, _source: Source) -> list[NightRow]:
    return review.nights_to_review(_source.path, _source.name)


def _row(night: NightRow) -> dict[str, str]:
    reasons = [finding.values["title"] for finding in night.findings] + night.unusual
    return {
        "Subject": night.subject_id,
        "Verdict": night.verdict or NONE,
        "Why": "; ".join(reasons) or NONE,
        "Set aside": night.set_aside or "",
        "Date": f"{night.started:%Y-%m-%d}" if night.started else NONE,
        "File": night.file,
    }


def _show(source: Source, night: NightRow, *, may_edit: bool) -> None:
    audit.log_once(night.id, "card opened", "stored subject", cohort=source.name)
    with st.container(horizontal=True, vertical_alignment="center"):
        say(f"Subject {night.subject_id} · {night.file}", "heading")
        subject = address.shared() | {"subject": [night.subject_id]}
        st.page_link("pages/subjects.py", label="Open the subject's card", query_params=subject)
    reasons = [finding_text(finding, with_flags=True) for finding in night.findings] + night.unusual
    if reasons:
        say("\n".join(reasons), "warning")
    if scored := with_signals(source, night.id):
        show_night(scored, night.id)
    if night.set_aside:
        say(f"Set aside: {night.set_aside}")
    if may_edit:
        try:
            _decide(source, night)
        except ApneaRiskError as error:
            refuse(error)


def _decide(source: Source, night: NightRow) -> None:
    if night.set_aside:
        if st.button("Bring this night back"):
            review.bring_back(source.path, night.id)
            audit.log("change", "night taken back", cohort=source.name)
            st.rerun()
        return
    with st.form(f"set-aside-{night.id}", border=False), st.container(horizontal=True, vertical_alignment="bottom"):
        reason = st.text_input("Reason for setting it aside", placeholder="Such as: the probe slipped", width=420)
        is_asked = st.form_submit_button("Set this night aside")
    say("A night that is set aside keeps its values, but is not eligible. It can be brought back.", "note")
    if is_asked:
        review.set_aside(source.path, night.id, reason)
        audit.log("change", "night set aside", cohort=source.name)
        st.rerun()
