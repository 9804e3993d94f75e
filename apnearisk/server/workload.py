"""Where an analysis runs, so that one visitor's slow view does not hold up the others.

All pages share one Python interpreter, which runs one thread at a time. A quick analysis runs there. One that was slow
the last time runs in a helper process of lower priority, and each visitor has at most one helper at work.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache

from apnearisk.api.analyses import Answer, analyse
from apnearisk.api.request import Request
from apnearisk.api.source import Source
from engine.cohort.study import Imputations
from engine.cores import core_count, give_way_to_the_dashboard
from engine.errors import ApneaRiskError
from engine.isolation import Crashed, isolated

SLOW_CPU_S = 1.0
_MOST_IMPUTATIONS = 200
_MOST_HELPERS = min(max(core_count(), 2), 8)
_LOOK_UP_S = 0.2

Similar = tuple[str, str]  # a cohort and a kind of analysis: such requests take about equally long
_last_cpu_s: dict[Similar, float] = {}
_turn_in_server: defaultdict[Similar, threading.Semaphore] = defaultdict(threading.Semaphore)
_turn_of_helper = threading.Semaphore(_MOST_HELPERS)


def answer(
    source: Source, request: Request, own_turn: threading.Semaphore, while_waiting: Callable[[], None]
) -> Answer:
    """`own_turn` belongs to the visitor. `while_waiting` raises if they have moved on, which ends their wait."""
    similar = (source.name, request.kind)

    def is_slow() -> bool:
        return request.question.missing == "impute" or _last_cpu_s.get(similar, 0) > SLOW_CPU_S

    if not is_slow():
        # Similar requests go one by one, so if the first proves slow, the others go to helpers.
        with _taken(_turn_in_server[similar], while_waiting):
            if not is_slow():
                found, _last_cpu_s[similar] = _timed(source, request)
                return found
    with _taken(own_turn, while_waiting), _taken(_turn_of_helper, while_waiting):
        try:
            found, cpu_s = isolated(_timed_in_helper, source, request)
        except Crashed:
            raise ApneaRiskError("The process that ran this analysis died, perhaps for lack of memory.") from None
    if request.question.missing != "impute":
        _last_cpu_s[similar] = cpu_s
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


def _timed_in_helper(source: Source, request: Request) -> tuple[Answer, float]:
    give_way_to_the_dashboard()
    return _timed(source, request)
