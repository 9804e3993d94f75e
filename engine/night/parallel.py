"""One function over many tasks, on this machine's cores or on a Dask cluster, outliving any worker that dies."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from itertools import chain, islice
from typing import TypeVar

from engine.errors import ApneaRiskError

Task = TypeVar("Task")
Done = TypeVar("Done")
_QUEUED_A_WORKER = 64  # enough to keep it busy while the caller stores a batch
_CLUSTER_QUEUE = 2000
_MOST_WORKERS = 61 if sys.platform == "win32" else 4096  # Windows refuses a larger pool


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(
    work: Callable[[Task], Done], tasks: Iterable[Task], *, jobs: int | None = None, scheduler: str | None = None
) -> Iterator[tuple[Task, Done | None]]:
    """Results as they come; None for a task that kills its worker even when run alone.

    Only a bounded number of tasks is in flight, so memory does not grow with their number.
    """
    jobs, waiting = min(jobs or core_count(), _MOST_WORKERS), iter(tasks)
    for first in waiting:
        suspects: list[Task] = []
        with _cluster(scheduler) if scheduler else _pool(jobs) as executor:
            width = _CLUSTER_QUEUE if scheduler else jobs * _QUEUED_A_WORKER
            yield from _until_broken(executor, work, chain([first], waiting), width, suspects)
        while suspects:
            alone, guilty = iter(suspects), list[Task]()
            with _pool(1) as executor:
                yield from _until_broken(executor, work, alone, 1, guilty)
            yield from ((task, None) for task in guilty)
            suspects = list(alone)


def _until_broken(
    executor: Executor, work: Callable[[Task], Done], tasks: Iterator[Task], width: int, lost: list[Task]
) -> Iterator[tuple[Task, Done | None]]:
    running: dict[Future[Done], Task] = {}
    while True:
        for task in () if lost else islice(tasks, width - len(running)):
            try:
                running[executor.submit(work, task)] = task
            except BrokenExecutor:
                lost.append(task)
                break
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            task = running.pop(future)
            if isinstance(error := None if future.cancelled() else future.exception(), BrokenExecutor):
                lost.append(task)
            elif type(error).__name__ == "KilledWorker":  # Dask has retried it on other workers already
                yield task, None
            elif future.cancelled() or (error and not isinstance(executor, ProcessPoolExecutor)):
                raise ApneaRiskError(f"The cluster dropped a task ({error or 'cancelled'}); run again to go on.")
            else:
                yield task, future.result()


@contextmanager
def _pool(jobs: int) -> Iterator[Executor]:
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"  # for libraries not yet loaded; the workers themselves fill the cores
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_leave_with_parent, daemon=True).start()


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise ApneaRiskError('--scheduler needs Dask; install it with pip install ".[cluster]".') from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ApneaRiskError(f"No Dask scheduler answers at {address} ({error}).") from None
    with client:
        yield client.get_executor(pure=False)
