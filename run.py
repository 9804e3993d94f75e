"""Makes the environment when needed, then runs the demo, the tests, the benchmarks or any apnearisk command.

python run.py              build the demo and serve it on loopback; options go to `apnearisk demo`
python run.py test         ruff, mypy, import-linter and pytest; options go to pytest
python run.py benchmark    speed and memory against the peers; names pick benchmarks
python run.py score F.edf  or any other command of apnearisk
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = str(ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
OLDEST_PYTHON = (3, 11)
LINT_IMPORTS = "from importlinter.cli import lint_imports_command as lint; lint()"


def run(*command: str, folder: Path | None = ROOT) -> None:
    try:
        code = subprocess.call(command, cwd=folder)
    except KeyboardInterrupt:
        code = 130
    if code:
        sys.exit(code)


def install(name: str, *arguments: str) -> None:
    """Only if what it depends on has changed since the last time."""
    stamp = ENVIRONMENT / f"installed-{name}"
    files = [ROOT / "pyproject.toml", *sorted(ROOT.glob("requirements*.txt"))]
    wanted = hashlib.sha256(os.fsencode(ROOT) + b"".join(file.read_bytes() for file in files)).hexdigest()
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing the {name} into {ENVIRONMENT}; this takes a minute or two, once.", file=sys.stderr)
        run(PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile", *arguments)
        stamp.write_text(wanted)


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
        run(PYTHON, "-m", "pytest", "-n", "2", "--dist", "loadgroup", *arguments[1:])
    elif arguments[0] == "benchmark":
        install("test tools", "-r", "requirements-test.txt")
        run(PYTHON, "-m", "benchmarks", *arguments[1:])
    else:
        run(PYTHON, "-m", "apnearisk", *arguments, folder=None)


if __name__ == "__main__":
    main(sys.argv[1:])
