"""One function over many tasks, on this machine's cores or on a Dask cluster, outliving any worker that dies."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from importlib import import_module
from itertools import chain, islice
from typing import Any, TypeVar

from engine.cores import ONE_THREAD_ENVIRONMENT, core_count, give_way_to_the_dashboard, one_blas_thread
from engine.errors import ApneaRiskError
from engine.findings import Use

Task = TypeVar("Task")
Done = TypeVar("Done")
_MOST_IN_FLIGHT = 2000
_CONNECT_S = 15
_WAIT_FOR_WORKERS_S = 20
_QUIET_S = 2  # after this long without a result, the scheduler is asked whether it still has workers


def _run_on_cluster(
    work: Callable[[Task], Done], tasks: Iterator[Task], address: str
) -> Iterator[tuple[Task, Done | None]]:
    """Results as they come; None for a task that has killed several workers."""
    with _connected(address) as client:
        version = _method_version()
        _wait_for_workers(client, address)
        _check_workers(client, version)
        executor = client.get_executor(pure=False)
        running: dict[Future[Done], Task] = {}
        while True:
            for task in islice(tasks, _MOST_IN_FLIGHT - len(running)):
                running[executor.submit(_work_with_version, version, work, task)] = task
            if not running:
                return
            finished = wait(running, _QUIET_S, FIRST_COMPLETED).done
            if not finished:
                _wait_for_workers(client, address)
            for future in finished:
                yield running.pop(future), _result(future)


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        text = '{use} needs Dask; install it with pip install ".[cluster]".'
        raise ApneaRiskError(text, use=Use("scheduler")) from None
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ApneaRiskError(f"No Dask scheduler answers at {address} ({error}).") from None


def _wait_for_workers(client: Any, address: str) -> None:
    deadline = time.monotonic() + _WAIT_FOR_WORKERS_S
    try:
        while not client.nthreads():
            if time.monotonic() > deadline:
                raise ApneaRiskError(
                    f"The Dask scheduler at {address} has no workers. Start some with: dask worker {address}. Then "
                    "run again; the nights that are already stored are kept."
                )
            time.sleep(0.2)
    except (OSError, RuntimeError, AttributeError):  # a client that has lost its scheduler raises any of these
        raise ApneaRiskError(f"The Dask scheduler at {address} no longer answers; run again to go on.") from None


def _method_version() -> int:
    """Imported late, so that a local worker can limit its threads before NumPy loads."""
    return int(import_module("engine.biomarkers.catalogue").METHOD_VERSION)


def _check_workers(client: Any, version: int) -> None:
    for worker, theirs in client.run(_method_version, on_error="return").items():
        if theirs != version:
            raise _mismatch(f"The Dask worker {worker}", theirs, version)


def _work_with_version(version: int, work: Callable[[Task], Done], task: Task) -> Done:
    """Runs on a worker. Every task checks the version, since a worker can join at any time."""
    if _method_version() != version:
        raise _mismatch("A Dask worker", _method_version(), version)
    with one_blas_thread():
        return work(task)


def _mismatch(worker: str, theirs: object, ours: int) -> ApneaRiskError:
    has = f"has method version {theirs}" if isinstance(theirs, int) else "has an older apnearisk or none"
    return ApneaRiskError(
        f"{worker} {has}, and this machine has method version {ours}. Nothing from that worker is stored. Install "
        "the same apnearisk on every machine, restart the workers and run again."
    )


def _result(future: Future[Done]) -> Done | None:
    if future.cancelled():
        raise ApneaRiskError("The cluster cancelled a task; run again to go on.")
    error = future.exception()
    if error is None:
        return future.result()
    if type(error).__name__ == "KilledWorker":  # Dask has tried it on other workers already
        return None
    if isinstance(error, ApneaRiskError):
        raise error
    raise ApneaRiskError(f"The cluster dropped a task ({error}); check that every machine has the same apnearisk.")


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
            yield from _run_on_cluster(work, remaining, scheduler)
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
