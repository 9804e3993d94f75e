"""How visitors share the machine, so that one visitor's slow view does not hold up the others.

All pages share one Python interpreter, which runs one thread at a time. A quick analysis runs there. While several
people are at work, one that was slow the last time runs in a helper process of lower priority. A visitor has at most
one slow analysis running.

Pages run in the order in which they were asked for. Twenty pages that run together all end late; one after the other,
most end early. A page holds up the next for a moment at most, and then the two run side by side.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from weakref import WeakSet

from apnearisk.api.analyses import Answer, analyse
from apnearisk.api.source import Source
from apnearisk.request import Request
from engine.cohort.study import Imputations
from engine.cores import core_count, give_way_to_the_dashboard
from engine.errors import ApneaRiskError
from engine.isolation import Crashed, isolated

SLOW_CPU_S = 1.0
_MOST_IMPUTATIONS = 200
_MOST_HELPERS = min(max(core_count(), 2), 8)
_LOOK_UP_S = 0.2
_LATELY_S = 300
_LONGEST_TURN_S = 1.0

Similar = tuple[str, str, str]  # cohort, kind and treatment of missing values: such requests take about equally long
_last_cpu_s: dict[Similar, float] = {}
_turn_in_server: defaultdict[Similar, threading.Semaphore] = defaultdict(threading.Semaphore)
_turn_of_helper = threading.Semaphore(_MOST_HELPERS)
_door = threading.Lock()
_running: threading.Thread | None = None
_turn_ends = 0.0


class Client:
    """One visitor's session."""

    def __init__(self) -> None:
        self.turn = threading.Semaphore()  # for a slow analysis
        self.last_asked = 0.0


_clients: WeakSet[Client] = WeakSet()
_clients_lock = threading.Lock()


def answer(source: Source, request: Request, client: Client, while_waiting: Callable[[], None]) -> Answer:
    """`while_waiting` raises if the visitor has moved on, which ends the wait for a turn."""
    similar = (source.name, request.kind, request.question.missing)
    has_company = _note_request(client)
    if not _is_slow(similar):
        # Similar requests go one by one, so if the first proves slow, the others go to helpers.
        with _taken(_turn_in_server[similar], while_waiting):
            if not _is_slow(similar):
                found, _last_cpu_s[similar] = _timed(source, request)
                return found
    with _taken(client.turn, while_waiting):
        if has_company:
            with _taken(_turn_of_helper, while_waiting):
                found, _last_cpu_s[similar] = _ask_helper(source, request)
        else:  # a lone visitor is spared the seconds that a helper takes to start
            found, _last_cpu_s[similar] = _timed(source, request)
    return found


def imputations(source: Source) -> Imputations:
    """This process's store of the cohort's imputed values, which all its analyses share."""
    store = _store_of(source.token)
    if len(store) > _MOST_IMPUTATIONS:
        store.clear()
    return store


@lru_cache(maxsize=6)
def _store_of(token: str) -> Imputations:
    return {}


def _note_request(client: Client) -> bool:
    """Returns whether any other visitor has asked for something lately."""
    with _clients_lock:
        client.last_asked = time.monotonic()
        _clients.add(client)
        return any(other is not client and client.last_asked - other.last_asked < _LATELY_S for other in _clients)


def _is_slow(similar: Similar) -> bool:
    """Imputing is slow whenever the covariates change, so its last time says nothing about the next."""
    _, _, missing = similar
    return missing == "impute" or _last_cpu_s.get(similar, 0) > SLOW_CPU_S


@contextmanager
def _taken(turn: threading.Semaphore, while_waiting: Callable[[], None]) -> Iterator[None]:
    while not turn.acquire(timeout=_LOOK_UP_S):
        while_waiting()
    try:
        while_waiting()
        yield
    finally:
        turn.release()


def _timed(source: Source, request: Request) -> tuple[Answer, float]:
    began = time.thread_time()
    found = analyse(source, request, imputations(source))
    return found, time.thread_time() - began


def _ask_helper(source: Source, request: Request) -> tuple[Answer, float]:
    try:
        return isolated(_timed_in_helper, source, request)
    except Crashed:
        raise ApneaRiskError("The process that ran this analysis died, perhaps for lack of memory.") from None


def _timed_in_helper(source: Source, request: Request) -> tuple[Answer, float]:
    give_way_to_the_dashboard()
    return _timed(source, request)


def wait_for_turn() -> None:
    """Streamlit runs each page in a thread of its own, so a turn ends with that thread and needs no release."""
    global _running, _turn_ends
    if _running is threading.current_thread():
        return
    with _door:
        if _running is not None:
            _running.join(max(_turn_ends - time.monotonic(), 0))
        _running, _turn_ends = threading.current_thread(), time.monotonic() + _LONGEST_TURN_S
