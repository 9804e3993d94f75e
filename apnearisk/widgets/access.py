"""Who may look, and who may change data. Every page passes here, since a link can run a page without app.py."""

from dataclasses import dataclass
from typing import NoReturn

import streamlit as st

from apnearisk import settings
from apnearisk.server import gate, workload
from apnearisk.server.policy import Claims, is_from_entra, policy, verified_email
from apnearisk.widgets import audit
from apnearisk.widgets.text import refuse, say


@dataclass(frozen=True)
class Visitor:
    email: str | None
    may_edit: bool


def admitted() -> Visitor:
    """Stops the page for anyone who may not see it. A fragment reruns without its page, so it must call this too."""
    visitor = _visitor()
    workload.wait_for_turn()
    return visitor


def sign_out() -> None:
    gate.sign_out(st.context.cookies)
    st.logout()


def _visitor() -> Visitor:
    if policy().needs_sign_in:
        return _signed_in()
    if policy().behind_proxy:
        audit.log_once(None, "sign-in", "through the proxy")
    elif not _is_local():
        _turn_away(
            "This server is open to the network without sign-in, so it shows nothing. Start it with apnearisk serve.",
            "open to the network without sign-in",
        )
    return Visitor(None, may_edit=not policy().read_only)


def _is_local() -> bool:
    address = st.get_option("server.address")
    if address:
        return settings.is_loopback(address)
    return not isinstance(st.context.ip_address, str)  # Streamlit gives no address for a visitor on loopback


def _signed_in() -> Visitor:
    rules, claims = policy().rules(), st.user.to_dict()
    if rules is None:
        _turn_away(
            "Sign-in is not set up correctly, so this dashboard shows nothing. Tell its administrator; the server's "
            "log names the fault.",
            "the access file is unusable",
        )
    failure = gate.FAILURES.get(st.query_params.pop(gate.FAILURE_KEY, ""))
    if not claims.get("is_logged_in"):
        _ask_to_sign_in("This dashboard holds patient data. Sign in to go on.", failure)
    if gate.has_signed_out(claims):
        _ask_to_sign_in("You have signed out. Sign in again to go on.", failure)
    if rules.has_expired(claims):
        audit.log_once(None, "refusal", "the sign-in has expired")
        _ask_to_sign_in("Your sign-in has expired. Sign in again to go on.", failure)
    if verified_email(claims) is None:
        _turn_away(_why_no_address(claims), "no verified e-mail address")
    email = str(claims["email"])
    if not rules.may_view(claims):
        _turn_away(
            f"{email} is not on the list of those who may see this dashboard; ask its administrator.", "not on the list"
        )
    is_new = gate.remember(st.context.cookies, claims, rules)
    if is_new:
        audit.log("sign-in", "as editor" if rules.may_edit(claims) else "as viewer")
    return Visitor(email, may_edit=rules.may_edit(claims) and not policy().read_only)


def _why_no_address(claims: Claims) -> str:
    why = "Your provider gave no verified e-mail address, so you cannot be looked up in the list."
    if is_from_entra(claims):
        why += (
            " In Microsoft Entra, your account needs an address in a verified domain, and the dashboard's "
            "administrator must add the optional claims email and xms_edov to its ID token."
        )
    return why


def _ask_to_sign_in(why: str, failure: str | None) -> NoReturn:
    st.title("apnearisk")
    if failure:
        refuse(f"The sign-in failed. {failure}")
    say(why)
    st.button("Sign in", type="primary", on_click=st.login)
    st.stop()


def _turn_away(message: str, logged_reason: str) -> NoReturn:
    audit.log_once(None, "refusal", logged_reason)
    refuse(message)
    if st.user.get("is_logged_in"):
        st.button("Sign out", on_click=sign_out)
    st.stop()
