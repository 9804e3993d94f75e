"""Writing what a visitor does to the audit log. Pass no subject's ID, file name or value as `what`."""

from collections.abc import Hashable
from pathlib import PurePath
from urllib.parse import urlsplit

import streamlit as st

from apnearisk import audit, settings
from apnearisk.server.policy import policy


def log(action: audit.Action, what: str = "", *, cohort: str | None = None) -> None:
    audit.record(settings.warehouse_path(), action, what, cohort=cohort, person=_person())


def log_once(key: Hashable, action: audit.Action, what: str = "", *, cohort: str | None = None) -> None:
    """For what stays on the page through reruns, such as a card. A new `key` is logged anew; the key itself is not."""
    slot = f"audit-{action}"
    if st.session_state.get(slot) != (key, what, cohort):
        st.session_state[slot] = (key, what, cohort)
        log(action, what, cohort=cohort)


def log_export(file_name: str) -> None:
    page = PurePath(urlsplit(st.context.url or "").path).name or "overview"
    what = f"{PurePath(file_name).suffix.lstrip('.').upper()} from the page {page}"
    log("export", what, cohort=st.query_params.get("cohort"))


def _person() -> str:
    if st.user.get("email"):
        return str(st.user["email"])
    if policy().needs_sign_in:
        return "not signed in"
    if policy().behind_proxy:
        return st.context.headers.get(policy().user_header or "") or "not named by the proxy"
    return f"local visitor of {audit.account()}"
