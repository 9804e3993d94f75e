"""run.py hands a signal to its step, and lets the step finish its clean-up."""

import signal
import sys

import pytest

import run
from tests.processes import running, wait_until
from tests.support import posix_only

STEP = """
import pathlib, signal, time
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, signal.default_int_handler)
try:
    pathlib.Path("began").touch()
    time.sleep(60)
except KeyboardInterrupt:
    time.sleep(0.5)
    pathlib.Path("cleaned").touch()
"""


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("call", ["run.run(*sys.argv[1:], folder=None)", "run.become(*sys.argv[1:])"])
def test_a_signal_ends_the_step_after_its_clean_up(call, number, tmp_path):
    program = [sys.executable, "-c", f"import run, sys; {call}", sys.executable, "-c", STEP]
    with running(program, cwd=tmp_path, start_new_session=True) as process:
        wait_until((tmp_path / "began").exists)
        process.send_signal(number)
        process.wait(30)
    assert (tmp_path / "cleaned").exists()


def test_quick_leaves_out_the_slow_tests_and_keeps_other_options():
    assert run.pytest_options(["-x", "--quick"]) == ["-m", "not slow", "-x"]
    assert run.pytest_options(["-x"]) == ["-x"]
