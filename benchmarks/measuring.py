"""Timing, peak memory, and a line of the report."""

import importlib
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType

import psutil

COMMAND = (sys.executable, "-m", "apnearisk")


@dataclass(frozen=True)
class Line:
    work: str
    peer: str
    ours: float
    theirs: float | None  # None when the peer is missing
    goal: float
    at_most: bool = False  # the goal bounds ours over theirs; otherwise theirs over ours must reach it
    unit: str = "s"

    def _amount(self, value: float) -> str:
        return (
            f"{1000 * value:.3g} ms" if self.unit == "s" and value < 0.999 else f"{float(f'{value:.3g}'):g} {self.unit}"
        )

    def __str__(self) -> str:
        ours = self._amount(self.ours)
        if self.theirs is None:
            return f"| {self.work} | {ours} | {self.peer}: missing | | |"
        ratio = self.ours / self.theirs if self.at_most else self.theirs / self.ours
        reached = ratio <= self.goal if self.at_most else ratio >= self.goal
        shown = f"{ratio:.3g} times {'as much' if self.at_most else 'as fast'}"
        goal = f"{'at most' if self.at_most else 'at least'} {self.goal:g}: {'reached' if reached else 'MISSED'}"
        return f"| {self.work} | {ours} | {self.peer}: {self._amount(self.theirs)} | {shown} | {goal} |"


def peer(name: str) -> ModuleType | None:
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def seconds(work: Callable[[], object], repeats: int = 7) -> float:
    """The median, after one run that warms caches and imports."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times[1:])[repeats // 2]


def seconds_in_turns(ours: Callable[[], object], theirs: Callable[[], object], repeats: int = 7) -> tuple[float, float]:
    """The pair of times with the median ratio. A shared machine's speed drifts, so each pair is timed together."""
    pairs = sorted(((seconds(ours, 1), seconds(theirs, 1)) for _ in range(repeats)), key=lambda pair: pair[1] / pair[0])
    return pairs[repeats // 2]


def allocated_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def whole_process(command: Sequence[object], cores: int | None = None) -> tuple[float, float]:
    """Seconds, and the peak megabytes resident in the process and its workers together."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    if cores:
        process.cpu_affinity(process.cpu_affinity()[:cores])
    family, ticks = [process], 0
    while process.poll() is None:
        try:
            family = family if (ticks := ticks + 1) % 10 else [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.Error:
            family = [process]
        time.sleep(0.1)
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - start, peak / 1e6
