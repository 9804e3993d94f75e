"""Writing what a visitor does to the audit log. Pass no subject's ID, file name or value as `what`."""

from collections.abc import Callable, Hashable
from functools import partial
from pathlib import PurePath
from typing import TypeVar
from urllib.parse import urlsplit

import streamlit as st

from apnearisk import audit, settings
from apnearisk.server.policy import policy

File = TypeVar("File")


def log(action: audit.Action, what: str = "", *, cohort: str | None = None) -> None:
    audit.record(settings.warehouse_path(), action, what, cohort=cohort, person=_person())


def log_once(key: Hashable, action: audit.Action, what: str = "", *, cohort: str | None = None) -> None:
    """For what stays on the page through reruns, such as a card. A new `key` is logged anew; the key itself is not."""
    slot = f"audit-{action}"
    if st.session_state.get(slot) != (key, what, cohort):
        st.session_state[slot] = (key, what, cohort)
        log(action, what, cohort=cohort)


def logged_export(make: Callable[[], File], file_name: str) -> Callable[[], File]:
    """`make`, logged each time that it is called. That happens outside the page's run, so the visitor is noted now."""
    page = PurePath(urlsplit(st.context.url or "").path).name or "overview"
    what = f"{PurePath(file_name).suffix.lstrip('.').upper()} from the page {page}"
    cohort = st.query_params.get("cohort")
    record = partial(audit.record, settings.warehouse_path(), "export", what, cohort=cohort, person=_person())

    def make_and_log() -> File:
        file = make()
        record()
        return file

    return make_and_log


def _person() -> str:
    if st.user.get("email"):
        return str(st.user["email"])
    if policy().needs_sign_in:
        return "not signed in"
    if policy().behind_proxy:
        return st.context.headers.get(policy().user_header or "") or "not named by the proxy"
    return f"local visitor of {audit.account()}"
