"""Sign-in around Streamlit's own: the routes that it leaves open, the way back from the provider, and signing out.

A page that admits a visitor tells the gate which sign-in cookie they hold. The gate then checks each request for media,
upload or metrics against the current rules, so an expired sign-in or a name taken off the list stops those too.
"""

import hashlib
import re
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from urllib.parse import quote, unquote, urlsplit

import streamlit as st
from starlette.datastructures import URL, MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from streamlit.runtime import Runtime
from streamlit.runtime.scriptrunner import get_script_run_ctx

from apnearisk import audit, settings
from apnearisk.server.policy import Claims, Rules, policy

FAILURE_KEY = "sign_in_failed"  # in the address. Anyone can write an address, so it only chooses among these sentences
FAILURES = {
    "unreachable": "This server cannot reach your provider. Tell its administrator.",
    "denied": "Your provider refused it, or it was cancelled.",
    "provider": "Your provider reported an error, which the server's log names. Tell its administrator.",
    "stale": "It took too long, was used already, or began under another address. Try again.",
    "token": "Your provider's answer could not be confirmed; the server's log says why. Tell its administrator.",
}
_GUARDED_ROUTE = re.compile(r"/(media|_stcore/(?:upload_file|metrics|agent))(?:/|$)")
_SIGN_IN_COOKIE = re.compile(r"_streamlit_user(_\d+)?")  # a long one is cut into numbered parts
_LINK_COOKIE = "apnearisk_link"
_OWN_LINK = re.compile(r"/(?:[\w.~-]+/?)*+(?:\?[!-~]*)?", re.ASCII)  # a path, which a browser cannot take for a host


@dataclass
class _SignIn:
    claims: Claims
    tabs: set[str] = field(default_factory=set)  # Streamlit's sessions


_admitted: dict[str, _SignIn] = {}  # by the digest of their cookie
_ended: set[str] = set()
_lock = threading.Lock()


def remember(cookies: Mapping[str, str], claims: Claims, rules: Rules) -> bool:
    """For the page that is running. Returns whether this sign-in is new to the server."""
    digest, run = _digest(cookies), get_script_run_ctx()
    if digest is None or run is None:
        return False
    with _lock:
        is_new = digest not in _admitted
        if is_new:
            for expired in [old for old, sign_in in _admitted.items() if rules.has_expired(sign_in.claims)]:
                del _admitted[expired]
        _admitted.setdefault(digest, _SignIn(claims)).tabs.add(run.session_id)
    return is_new


def has_signed_out(claims: Claims) -> bool:
    return _token_of(claims) in _ended


def sign_out(cookies: Mapping[str, str]) -> None:
    """Streamlit deletes the cookie, but each open tab would keep the identity with which it connected."""
    with _lock:
        sign_in = _admitted.pop(_digest(cookies) or "", None)
        if sign_in is None:
            return
        _ended.add(_token_of(sign_in.claims))
    audit.record(settings.warehouse_path(), "sign-out", person=str(sign_in.claims["email"]))
    run = get_script_run_ctx(suppress_warning=True)
    for tab in sign_in.tabs - {run.session_id if run else None}:
        if session := Runtime.instance().get_app_session(tab):
            session.request_rerun(session._client_state)  # which takes the data off its screen


class Gate:
    """ASGI middleware. It refuses a request before reading its body."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        request, path = HTTPConnection(scope), scope["path"].removeprefix(_home().rstrip("/"))
        route = None if path.startswith("/static/media/") else _GUARDED_ROUTE.search(scope["path"])  # fonts are open
        if route and policy().needs_sign_in and not _may_pass(request, route[1]):
            refusal = PlainTextResponse("Sign in to the dashboard first.", 403, {"Connection": "close"})
            return await refusal(scope, receive, send)
        if route:
            send = partial(_send_uncached, send)
        elif policy().needs_sign_in and path == "/auth/login":
            send = partial(_send_to_provider, request, send)
        elif policy().needs_sign_in and path == "/oauth2callback" and request.query_params:  # none after signing out
            send = partial(_send_back_to_link, request, send)
        elif path == "/auth/logout":
            sign_out(request.cookies)
        return await self.app(scope, receive, send)


async def _send_to_provider(request: HTTPConnection, send: Send, message: Message) -> None:
    """A cookie keeps the link at which the visitor asked to sign in."""
    if message["type"] == "http.response.start":
        came_from = urlsplit(request.headers.get("referer", ""))
        link = _own_link(came_from._replace(scheme="", netloc="").geturl())
        if message["status"] >= 400:
            _redirect(message, link, "unreachable")
        else:
            _keep_link(message, link, seconds=3600)
    await send(message)


async def _send_back_to_link(request: HTTPConnection, send: Send, message: Message) -> None:
    """Streamlit sends everyone to the first page, and says nothing of a failure."""
    if message["type"] == "http.response.start":
        link = _own_link(unquote(request.cookies.get(_LINK_COOKIE, "")))
        _redirect(message, link, _failure(request, MutableHeaders(scope=message).getlist("set-cookie")))
        _keep_link(message, "", seconds=0)
    await send(message)


def _failure(request: HTTPConnection, cookies_set: list[str]) -> str | None:
    if error := request.query_params.get("error"):
        return "denied" if error == "access_denied" else "provider"
    sign_in_cookies = [cookie for cookie in cookies_set if cookie.startswith("_streamlit_user=")]
    if not sign_in_cookies:
        return "stale"
    return "token" if all("Max-Age=0" in cookie for cookie in sign_in_cookies) else None


def _redirect(message: Message, link: str, failure: str | None) -> None:
    if failure:
        audit.record(settings.warehouse_path(), "refusal", "the sign-in failed", person="not signed in")
        link = str(URL(link).include_query_params(**{FAILURE_KEY: failure}))
    message["status"] = 302
    MutableHeaders(scope=message)["Location"] = link


def _keep_link(message: Message, link: str, *, seconds: int) -> None:
    cookie = f"{_LINK_COOKIE}={quote(link, safe='')}; Max-Age={seconds}; Path={_home()}; HttpOnly; SameSite=Lax"
    MutableHeaders(scope=message).append("set-cookie", cookie)


def _own_link(link: str) -> str:
    return link if _OWN_LINK.fullmatch(link) else _home()


def _home() -> str:
    return "/" + str(st.get_option("server.baseUrlPath")).strip("/")


async def _send_uncached(send: Send, message: Message) -> None:
    """A proxy that kept a download would hand it to the next client without asking the gate."""
    if message["type"] == "http.response.start":
        MutableHeaders(scope=message)["Cache-Control"] = "no-store"
    await send(message)


def _may_pass(request: HTTPConnection, route: str) -> bool:
    sign_in = _admitted.get(_digest(request.cookies) or "")
    claims = sign_in.claims if sign_in else {}
    rules = policy().rules()
    if rules and rules.may_view(claims):
        return True
    person = str(claims.get("email") or "not signed in")
    audit.record(settings.warehouse_path(), "refusal", f"request to /{route}", person=person)
    return False


def _token_of(claims: Claims) -> str:
    """What tells one sign-in from another, however its cookie is spelt."""
    return repr([claims.get(name) for name in ("email", "iat", "nonce")])


def _digest(cookies: Mapping[str, str]) -> str | None:
    parts = sorted((name, value) for name, value in cookies.items() if _SIGN_IN_COOKIE.fullmatch(name))
    return hashlib.sha256(repr(parts).encode()).hexdigest() if parts else None
