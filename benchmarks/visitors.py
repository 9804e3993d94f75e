"""Several people at once: analyses in three processes, twenty visitors during an ingest, and the first page."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from statistics import median

from benchmarks.measuring import COMMAND, Line
from engine.cores import ONE_THREAD_ENVIRONMENT
from engine.simulate.night import Traits, simulate_night
from tests.processes import running, served_by
from tests.socket_visitor import SocketVisitor
from tests.support import oximetry, write_edf
from warehouse.connection import reading
from warehouse.demo import build_demo

VISITORS = 20
CHANGES_EACH = 4
READING_S = (2, 10)  # a visitor looks at the page for this long before the next change
NIGHTS = 20_000  # links to a few files; more than the ingest can finish meanwhile
ANALYSES = """
import sys, time, apnearisk
def work():
    cohort = apnearisk.load_cohort(sys.argv[1], "demo-clinic")
    cohort.cox(missing="impute"), cohort.compare()
work()
print(flush=True), input()
start = time.perf_counter()
work()
print(time.perf_counter() - start)
"""
_filters = (f"bmi<={60 - step / 100:.2f}" for step in count())  # each is new, so no answer comes from a cache


def three_at_once(scratch: Path) -> Iterator[Line]:
    db = _demo(scratch)
    alone, together = (median(_slowest_of(processes, db) for _ in range(3)) for processes in (1, 3))
    yield Line("Imputed Cox model and ranking, three processes at once", "one", together, alone, 2.2, at_most=True)


def visitors(scratch: Path) -> Iterator[Line]:
    db, nights = _demo(scratch), _many_nights(scratch / "nights")
    with served_by([*COMMAND, "serve", "--db", db]) as url, ExitStack() as stack:
        crowd = [stack.enter_context(SocketVisitor(url)) for _ in range(VISITORS)]
        for visitor in crowd:
            visitor.opens("survival", cohort="demo-clinic")
        alone = median(_change_filter(crowd[0], next(_filters)) for _ in range(7))
        with _ingesting(nights, db):
            waits = _all_change_filters(crowd, CHANGES_EACH, READING_S)
            work = f"Slowest of {len(waits)} answers to {VISITORS} visitors who click every 2 to 10 s during an ingest"
            yield Line(work, "a lone visitor", max(waits), alone, 15, at_most=True)
            waits = _all_change_filters(crowd, 1, (0, 0))
            work = f"The same, when all {VISITORS} click in the same instant"
            yield Line(work, "a lone visitor", max(waits), alone, 15, at_most=True)
        crowd[1].opens("models", cohort="demo-clinic")
        for visitor in crowd[1:5]:
            visitor.asks("models", cohort="demo-clinic", where=next(_filters), missing="impute")
        time.sleep(1)
        beside = median(_change_filter(crowd[0], next(_filters)) for _ in range(7))
        yield Line("Survival page while four others wait for a ranking", "alone", beside, alone, 3, at_most=True)


def first_page(scratch: Path) -> Iterator[Line]:
    """As just after an install: no module is compiled yet."""

    def until_shown(name: str, *command: str) -> float:
        environment = {"PYTHONPYCACHEPREFIX": str(scratch / name), "PYTHONDONTWRITEBYTECODE": ""}
        start = time.perf_counter()
        with served_by([*COMMAND, *command, "--db", scratch / f"{name}.duckdb"], env=environment) as url:
            with SocketVisitor(url) as visitor:
                visitor.opens("risk_card")
            assert visitor.of_kind("file_uploader")
            return time.perf_counter() - start

    ours, empty = until_shown("building", "demo"), until_shown("empty", "serve")
    yield Line("First start to the risk card, the demo being built", "with no demo", ours, empty, 1.5, at_most=True)


def _demo(scratch: Path) -> Path:
    """A copy of the one that DEMO_DB names, or else a new one."""
    db = scratch / "demo.duckdb"
    if "DEMO_DB" in os.environ:
        shutil.copy(os.environ["DEMO_DB"], db)
    else:
        build_demo(db)
    return db


def _slowest_of(processes: int, db: Path) -> float:
    """Each is a Python user's own process, with BLAS as it comes. They start their timed run together."""
    environment = {name: value for name, value in os.environ.items() if name not in ONE_THREAD_ENVIRONMENT}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    started = [
        subprocess.Popen([sys.executable, "-c", ANALYSES, db], env=environment, **pipes) for _ in range(processes)
    ]
    for process in started:
        process.stdout.readline()
    for process in started:
        process.stdin.write("\n")
    return max(float(process.communicate()[0]) for process in started)


def _many_nights(folder: Path) -> Path:
    folder.mkdir()
    originals = [write_edf(folder / f"{seed}.edf", oximetry(simulate_night(Traits(seed=seed)))) for seed in range(8)]
    for index in range(len(originals), NIGHTS):
        os.link(originals[index % len(originals)], folder / f"{index}.edf")
    return folder


@contextmanager
def _ingesting(nights: Path, db: Path) -> Iterator[None]:
    with running([*COMMAND, "ingest", nights, "--db", db, "--cohort", "new"], stdout=subprocess.DEVNULL) as ingest:
        while ingest.poll() is None and not _nights_ingested(db):
            time.sleep(1)
        yield
        if ingest.poll() is not None:
            raise RuntimeError("The ingest ended before the visitors did; raise NIGHTS.")
        ingest.send_signal(signal.SIGINT)
        ingest.wait()


def _nights_ingested(db: Path) -> int:
    with reading(db) as open_db:
        query = "SELECT count(*) FROM recordings JOIN cohorts ON cohorts.id = cohort_id WHERE name = 'new'"
        return open_db.execute(query).fetchone()[0]


def _all_change_filters(crowd: list[SocketVisitor], changes: int, reading_s: tuple[float, float]) -> list[float]:
    def visit(place: int, filters: list[str]) -> list[float]:
        chance, waits = random.Random(place), []
        for where in filters:
            time.sleep(chance.uniform(*reading_s))
            waits.append(_change_filter(crowd[place], where))
        return waits

    filters = [[next(_filters) for _ in range(changes)] for _ in crowd]
    with ThreadPoolExecutor(len(crowd)) as threads:
        return [wait for waits in threads.map(visit, range(len(crowd)), filters) for wait in waits]


def _change_filter(visitor: SocketVisitor, where: str) -> float:
    start = time.perf_counter()
    text = visitor.opens("survival", cohort="demo-clinic", where=where)
    waited = time.perf_counter() - start
    if len(visitor.of_kind("vega_lite_chart")) < 2 or "fault in apnearisk" in text or visitor.of_kind("exception"):
        raise RuntimeError(f"A visitor got no full answer:\n{text}")
    return waited
