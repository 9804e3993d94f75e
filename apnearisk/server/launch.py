"""Starting Streamlit's server, with the gate in front of it."""

import gc
import signal
import sys
import threading
import webbrowser
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import streamlit as st
from starlette.middleware import Middleware

from apnearisk.server.gate import Gate
from apnearisk.server.policy import policy

_PACKAGE = Path(__file__).parents[1]


def launch(options: Mapping[str, object], *, open_at: str | None, on_start: Callable[[], None] | None = None) -> None:
    """Serve until Ctrl-C or SIGTERM. `options` are Streamlit's; `open_at` is an address to show in the browser."""

    @asynccontextmanager
    async def lifespan(app: st.App) -> AsyncIterator[None]:
        gc.freeze()  # what is loaded by now stays, so no later collection need search it
        gc.enable()
        policy.cache_clear()
        policy()  # decided now, before the first request
        if on_start:
            on_start()
        if open_at:
            threading.Thread(target=webbrowser.open, args=[open_at], daemon=True).start()
        yield

    installed = _PACKAGE / "dashboard" / "app.py"
    script = installed if installed.exists() else _PACKAGE.parent / "app.py"
    sys.argv = [str(script)]  # Streamlit looks for its config files beside this
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that both signals end with the same clean-up
    with suppress(KeyboardInterrupt):
        st.App(script, lifespan=lifespan, middleware=[Middleware(Gate)]).run(config=options)
