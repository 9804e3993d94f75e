"""Calling a function in a helper process, so that a crash in a native library cannot end this process.

The helpers are plain subprocesses. `multiprocessing` would import the caller's main script again, which in the
dashboard is a page. A helper is kept for a while after its call, since starting one costs more than most calls do.
"""

import atexit
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

from engine.cores import ONE_THREAD_ENVIRONMENT, core_count

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Key = TypeVar("Key")
_FEWEST_FOR_HELPERS = 4  # fewer calls are over before the helpers have started
_KEPT_IDLE_S = 300
_LONGEST_CALL_S = 3600  # a damaged file can send a library into an endless loop


class Crashed(RuntimeError):
    """The helper ended without an answer. The caller knows what it was working on, and words the error."""


def isolated(
    function: Callable[Arguments, Returned], /, *arguments: Arguments.args, **keywords: Arguments.kwargs
) -> Returned:
    """Return or raise what `function` does, or raise Crashed.

    The function must be defined at the top level of a module. Its arguments and its result are pickled.
    """
    request = pickle.dumps((_working_folder(), function, arguments, keywords))
    helper = _idle_helper(function.__module__) or _Helper(function.__module__)
    try:
        reply = helper.ask(request)
    except BaseException:
        helper.stop()
        raise
    helper.rest()
    value, failed_at = pickle.loads(reply)
    if failed_at:
        raise value from RuntimeError(f"In the helper process:\n{failed_at}")
    return cast(Returned, value)


def on_all_cores(
    function: Callable[..., Returned], calls: Mapping[Key, tuple[Any, ...]]
) -> Iterator[tuple[Key, Future[Returned]]]:
    """Each call as it ends, by its key. `calls` holds the arguments. If the caller stops, no further call begins."""
    is_worth_helpers = len(calls) >= _FEWEST_FOR_HELPERS
    call = partial(isolated, function) if is_worth_helpers else function
    threads = ThreadPoolExecutor(core_count() if is_worth_helpers else 1)
    try:
        keys = {threads.submit(call, *arguments): key for key, arguments in calls.items()}
        for ended in as_completed(keys):
            yield keys[ended], ended
    finally:
        threads.shutdown(cancel_futures=True)


def _working_folder() -> Path:
    try:
        return Path.cwd()
    except FileNotFoundError:  # deleted while the server runs
        return Path(sys.prefix)


class _Helper:
    def __init__(self, module: str) -> None:
        self.module = module  # it is used again only for this module, which it has imported
        self.alarm: threading.Timer | None = None
        search_path = os.pathsep.join(str(_working_folder() / folder) for folder in sys.path)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # a library's last words may quote a patient's data
            cwd=_working_folder(),
            env=os.environ | ONE_THREAD_ENVIRONMENT | {"PYTHONPATH": search_path},
        )

    def ask(self, request: bytes) -> bytes:
        assert self.process.stdin and self.process.stdout
        self._set_alarm(_LONGEST_CALL_S, self.process.kill)
        try:
            pickle.dump(request, self.process.stdin)
            self.process.stdin.flush()
            return cast(bytes, pickle.load(self.process.stdout))
        except (EOFError, OSError, pickle.UnpicklingError):
            raise Crashed("the library that worked on it crashed, or ran out of memory") from None

    def rest(self) -> None:
        with _idle_lock:
            _idle.append(self)
            self._set_alarm(_KEPT_IDLE_S, self._retire)

    def stop(self) -> None:
        if self.alarm:
            self.alarm.cancel()
        self.process.kill()
        with suppress(OSError), self.process:  # leaving the block closes the pipes and waits
            pass

    def _retire(self) -> None:
        with _idle_lock:
            if self in _idle:
                _idle.remove(self)
                self.stop()

    def _set_alarm(self, seconds: float, action: Callable[[], None]) -> None:
        if self.alarm:
            self.alarm.cancel()
        self.alarm = threading.Timer(seconds, action)
        self.alarm.daemon = True
        self.alarm.start()


_idle: list[_Helper] = []
_idle_lock = threading.Lock()


def _idle_helper(module: str) -> _Helper | None:
    with _idle_lock:
        for helper in reversed(_idle):
            if helper.module == module and helper.process.poll() is None:
                _idle.remove(helper)
                return helper
    return None


@atexit.register
def _stop_idle_helpers() -> None:
    with _idle_lock:
        while _idle:
            _idle.pop().stop()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # two processes must not talk to one helper


def _answer_requests() -> None:
    """The helper's own program."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller, which then stops its helper
    with suppress(OSError):  # when memory runs out, Linux is to end this process before any other
        Path("/proc/self/oom_score_adj").write_text("1000")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that what a library prints does not mix with the replies
    # Windows makes every use of a pipe wait while a read of it is pending. Loading NumPy, or starting Python, inspects
    # the standard input, and would hang behind `listen` (CPython issue 78961, NumPy issue 24290).
    from_caller = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(from_caller))
        finally:
            os._exit(0)  # the caller has gone

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(_reply_to(requests.get()), replies)
        replies.flush()


def _reply_to(request: bytes) -> bytes:
    try:
        folder, function, arguments, keywords = pickle.loads(request)
        os.chdir(folder)
        return pickle.dumps((function(*arguments, **keywords), None))
    except BaseException as error:  # a panic in Rust is no Exception
        return pickle.dumps((_portable(error), traceback.format_exc()))


def _portable(error: BaseException) -> Exception:
    """The error as the caller can raise it. Many native libraries' errors cannot be pickled."""
    with suppress(Exception):
        copy = pickle.loads(pickle.dumps(error))
        if isinstance(copy, Exception):
            return copy
    return RuntimeError(str(error) or type(error).__name__)


if __name__ == "__main__":
    _answer_requests()
