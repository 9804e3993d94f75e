"""Makes the environment when needed, then runs the demo, the tests, the benchmarks or any apnearisk command.

python run.py               serve the dashboard on loopback, and build the demo; options go to `apnearisk demo`
python run.py test          ruff, mypy, import-linter and pytest; options go to pytest
python run.py test --quick  the same without browsers, servers, installs, clusters, the demo and long simulations
python run.py benchmark     speed and memory against the peers; names pick benchmarks
python run.py score F.edf   or any other command of apnearisk
"""

import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = str(ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
OLDEST_PYTHON = (3, 11)
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
LINT_IMPORTS = "from importlinter.cli import lint_imports_command as lint; lint()"
# A file stays in one process, which builds its fixtures once. Three keep two cores busy while a test waits.
IN_PARALLEL = ("-n", "3", "--dist", "loadfile", "--no-loadscope-reorder")


def run(*command: str, folder: Path | None = ROOT) -> None:
    """Run one step to its end, and exit if it fails or is stopped. The step has all the time it needs to clean up."""
    received: list[int] = []
    with subprocess.Popen(command, cwd=folder) as step:

        def pass_on(number: int, frame: object) -> None:
            received.append(number)
            # A terminal sends Ctrl-C to the step as well, and a second one would cut its clean-up short.
            if number != signal.SIGINT or not in_front_of_a_terminal():
                step.send_signal(number)

        before = {number: signal.signal(number, pass_on) for number in STOP_SIGNALS}
        code = step.wait()
    for number, handler in before.items():
        signal.signal(number, handler)
    if received:
        sys.exit(128 + received[0])  # as a shell reports a signal
    if code:
        sys.exit(code if code > 0 else 128 - code)


def become(*command: str) -> None:
    """Run the last step in place of this process, so that every signal reaches it, and reaches it once."""
    if os.name == "nt":  # Windows cannot replace a process
        run(*command, folder=None)
    else:
        os.execv(command[0], command)


def in_front_of_a_terminal() -> bool:
    if sys.platform == "win32":
        return True
    try:
        with Path("/dev/tty").open("rb", buffering=0) as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False


def install(name: str, *arguments: str) -> None:
    """Only if what it depends on has changed since the last time."""
    stamp = ENVIRONMENT / f"installed-{name}"
    files = [ROOT / "pyproject.toml", *sorted(ROOT.glob("requirements*.txt"))]
    wanted = hashlib.sha256(os.fsencode(ROOT) + b"".join(file.read_bytes() for file in files)).hexdigest()
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing the {name} into {ENVIRONMENT}; this takes a minute or two, once.", file=sys.stderr)
        run(PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile", *arguments)
        stamp.write_text(wanted)


def pytest_options(given: list[str]) -> list[str]:
    others = [option for option in given if option != "--quick"]
    return ["-m", "not slow", *others] if "--quick" in given else others


def main(arguments: list[str]) -> None:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("apnearisk needs Python 3.11 or later.")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # modules are compiled on first use, as most are never used
    if not (ENVIRONMENT / "installed-product").exists():
        run(sys.executable, "-m", "venv", str(ENVIRONMENT))
    install("product", "-r", "requirements.txt", "-e", ".")
    if not arguments or (arguments[0].startswith("-") and arguments[0] != "--help"):
        arguments = ["demo", *arguments]
    if arguments[0] == "test":
        install("test tools", "-r", "requirements-test.txt")
        run(PYTHON, "-m", "ruff", "check", ".")
        run(PYTHON, "-m", "ruff", "format", "--check", ".")
        run(PYTHON, "-m", "mypy")
        run(PYTHON, "-c", LINT_IMPORTS)
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the test processes fill the cores themselves
        os.chdir(ROOT)
        become(PYTHON, "-m", "pytest", *IN_PARALLEL, *pytest_options(arguments[1:]))
    elif arguments[0] == "benchmark":
        install("test tools", "-r", "requirements-test.txt")
        os.chdir(ROOT)
        become(PYTHON, "-m", "benchmarks", *arguments[1:])
    else:
        become(PYTHON, "-m", "apnearisk", *arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
