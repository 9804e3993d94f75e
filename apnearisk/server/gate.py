"""Sign-in for the routes that Streamlit leaves open: downloads, uploads and its own metrics.

A page that admits a visitor tells the gate which sign-in cookie they hold. The gate then checks each request with that
cookie against the current rules, so an expired sign-in or a name taken off the list stops downloads too.
"""

import hashlib
import re
import threading
from collections.abc import Mapping
from functools import partial

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from apnearisk import audit, settings
from apnearisk.server.access_file import Claims, Rules
from apnearisk.server.policy import policy

_GUARDED_ROUTE = re.compile(r"/(media|_stcore/(?:upload_file|metrics|agent))(?:/|$)")
_SIGN_IN_COOKIE = re.compile(r"_streamlit_user(_\d+)?")  # a long one is cut into numbered parts

_admitted: dict[str, Claims] = {}  # by the digest of their cookie
_lock = threading.Lock()


def remember(cookies: Mapping[str, str], claims: Claims, rules: Rules) -> bool:
    """Returns whether this sign-in is new to the server."""
    digest = _digest(cookies)
    with _lock:
        if digest is None or digest in _admitted:
            return False
        for expired in [old for old, old_claims in _admitted.items() if rules.has_expired(old_claims)]:
            del _admitted[expired]
        _admitted[digest] = claims
    return True


class Gate:
    """ASGI middleware. It refuses a request before reading its body."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        route = _GUARDED_ROUTE.search(scope["path"]) if scope["type"] == "http" else None
        if route is None:
            await self.app(scope, receive, send)
        elif policy().needs_sign_in and not _may_pass(HTTPConnection(scope), route[1]):
            refusal = PlainTextResponse("Sign in to the dashboard first.", 403, {"Connection": "close"})
            await refusal(scope, receive, send)
        else:
            await self.app(scope, receive, partial(_send_uncached, send))


async def _send_uncached(send: Send, message: Message) -> None:
    """A proxy that kept a download would hand it to the next client without asking the gate."""
    if message["type"] == "http.response.start":
        MutableHeaders(scope=message)["Cache-Control"] = "no-store"
    await send(message)


def _may_pass(request: HTTPConnection, route: str) -> bool:
    claims = _admitted.get(_digest(request.cookies) or "", {})
    rules = policy().rules()
    if rules and rules.may_view(claims):
        return True
    person = str(claims.get("email") or "not signed in")
    audit.record(settings.warehouse_path(), "refusal", f"request to /{route}", person=person)
    return False


def _digest(cookies: Mapping[str, str]) -> str | None:
    parts = sorted((name, value) for name, value in cookies.items() if _SIGN_IN_COOKIE.fullmatch(name))
    return hashlib.sha256(repr(parts).encode()).hexdigest() if parts else None
