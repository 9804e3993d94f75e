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

from engine.cores import ONE_THREAD_ENVIRONMENT, core_count, give_way_to_the_dashboard
from engine.night.cluster import run_on_cluster

Task = TypeVar("Task")
Done = TypeVar("Done")
_QUEUED_A_WORKER = 64  # enough to keep it busy while the caller stores a batch
_MOST_WORKERS = 61 if sys.platform == "win32" else 4096  # Windows refuses a larger pool


def run_all(
    work: Callable[[Task], Done], tasks: Iterable[Task], *, jobs: int | None = None, scheduler: str | None = None
) -> Iterator[tuple[Task, Done | None]]:
    """Results as they come; None for a task that kills its worker even when run alone.

    Only a bounded number of tasks is in flight, so memory does not grow with their number.
    """
    jobs, waiting = min(jobs or core_count(), _MOST_WORKERS), iter(tasks)
    for first in waiting:  # once, and again after each broken pool; with no task, no pool is started
        remaining = chain([first], waiting)
        if scheduler:
            yield from run_on_cluster(work, remaining, scheduler)
            return
        suspects: list[Task] = []
        with _pool(jobs) as pool:
            yield from _until_broken(pool, work, remaining, jobs * _QUEUED_A_WORKER, suspects)
        while suspects:  # a dying worker breaks the whole pool, so each lost task is tried alone
            alone, guilty = iter(suspects), list[Task]()
            with _pool(1) as pool:
                yield from _until_broken(pool, work, alone, 1, guilty)
            yield from ((task, None) for task in guilty)
            suspects = list(alone)


def _until_broken(
    pool: Executor, work: Callable[[Task], Done], tasks: Iterator[Task], most_in_flight: int, lost: list[Task]
) -> Iterator[tuple[Task, Done]]:
    """Results until the tasks end or a worker dies. The tasks that were then in flight are added to `lost`."""
    running: dict[Future[Done], Task] = {}
    while True:
        room = 0 if lost else most_in_flight - len(running)
        for task in islice(tasks, room):
            try:
                running[pool.submit(work, task)] = task
            except BrokenExecutor:
                lost.append(task)
                break
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            task = running.pop(future)
            if isinstance(future.exception(), BrokenExecutor):
                lost.append(task)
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
    os.environ.update(ONE_THREAD_ENVIRONMENT)  # for libraries not yet loaded; the workers themselves fill the cores
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    give_way_to_the_dashboard()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_leave_with_parent, daemon=True).start()


def _leave_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent:
        parent.join()
        os._exit(1)
