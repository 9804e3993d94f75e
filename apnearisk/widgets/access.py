"""Who may look, and who may change data. Every page passes here, since a link can run a page without app.py."""

import os
from dataclasses import dataclass
from typing import NoReturn

import streamlit as st

from apnearisk import settings
from apnearisk.widgets.text import refuse, say


@dataclass(frozen=True)
class Visitor:
    email: str | None
    may_edit: bool


def admitted() -> Visitor:
    """Stops the page for anyone who may not see it."""
    writable = not os.environ.get(settings.READ_ONLY_VARIABLE)
    if st.secrets.load_if_toml_exists() and "auth" in st.secrets:
        email = _signed_in()
        people = st.secrets.get("access", {})
        viewers, editors = ([str(name).casefold() for name in people.get(role, [])] for role in ("viewers", "editors"))
        if email.casefold() not in (*viewers, *editors):
            _turn_away(f"{email} is not on the list of those who may see this dashboard; ask its administrator.")
        return Visitor(email, writable and email.casefold() in editors)
    address = st.get_option("server.address")
    local = settings.is_loopback(address) if address else not isinstance(st.context.ip_address, str)
    if not (local or os.environ.get(settings.PROXY_VARIABLE)):
        refuse(
            "This server is open to the network without sign-in, so it shows nothing. Start it with apnearisk serve."
        )
        st.stop()
    return Visitor(None, writable)


def _signed_in() -> str:
    if not st.user.get("is_logged_in"):
        st.title("apnearisk")
        say("This dashboard holds patient data. Sign in to go on.")
        st.button("Sign in", type="primary", on_click=st.login)
        st.stop()
    if not st.user.get("email") or str(st.user.get("email_verified")).lower() == "false":
        _turn_away("Your provider gave no verified e-mail address, so you cannot be looked up in the list.")
    return str(st.user["email"])


def _turn_away(reason: str) -> NoReturn:
    refuse(reason)
    st.button("Sign out", on_click=st.logout)
    st.stop()
