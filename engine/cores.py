"""Sharing the machine's cores.

The matrices here are small, so BLAS (the library behind NumPy's matrix products) gains nothing from several threads.
Its idle threads spin, and two processes that both use them slow each other many times over.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

# For a process of our own, before it imports NumPy.
ONE_THREAD_ENVIRONMENT = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_LOW_PRIORITY = 10  # as `nice` counts it

_lock = threading.Lock()
_blocks_running = 0
_limits = ExitStack()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def give_way_to_the_dashboard() -> None:
    """Lower the priority of this process for good. On an idle machine it runs as fast as before."""
    if hasattr(os, "nice"):
        os.nice(max(_LOW_PRIORITY - os.nice(0), 0))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within a `with` block or a decorated function, then restore the user's setting.

    The setting belongs to the whole process. So the first block to begin sets it, and the last to end restores it.
    """
    global _blocks_running
    with _lock:
        if not _blocks_running:
            _limits.enter_context(_loaded_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
        _blocks_running += 1
    try:
        yield
    finally:
        with _lock:
            _blocks_running -= 1
            if not _blocks_running:
                _limits.close()


@lru_cache(maxsize=1)
def _loaded_libraries(modules_imported: int) -> Any:
    """The search takes milliseconds, so it is repeated only after an import, which may have loaded another BLAS."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
