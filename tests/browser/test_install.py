"""Installed into a new environment, away from the checkout: from a wheel, and from a git address."""

import os
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import cache_from_source
from pathlib import Path

import pytest

from apnearisk.widgets.navigation import PAGES
from tests.processes import ROOT, served_by

SCRIPTS = "Scripts" if os.name == "nt" else "bin"
UV = [sys.executable, "-m", "uv"]
PINNED = ["--constraint", ROOT / "requirements.txt"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as one commit, so that what is tested is what is there."""
    copy = tmp_path_factory.mktemp("source") / "apnearisk"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".venv", ".git", ".*_cache", "__pycache__"))
    for arguments in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "Test"],
    ):
        run("git", *arguments, cwd=copy)
    return copy


@pytest.fixture(scope="module")
def environment(repository, tmp_path_factory):
    """With the wheel installed, by uv, which unpacks the dependencies ten times as fast as pip."""
    folder, wheels = map(tmp_path_factory.mktemp, ("environment", "wheels"))
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    run(*UV, "build", "--wheel", "--python", sys.executable, "--out-dir", wheels, repository)
    run(*UV, "pip", "install", "--python", folder, *PINNED, *wheels.glob("*.whl"))
    lend_bytecode(next(folder.rglob("site-packages")))
    return folder


def lend_bytecode(libraries):
    """Each process would compile SciPy and pandas anew. Python ignores bytecode that does not fit its source."""
    for source in list(libraries.rglob("*.py")):
        ours = Path(cache_from_source(Path(sysconfig.get_path("purelib"), source.relative_to(libraries))))
        if ours.exists():
            (theirs := Path(cache_from_source(source))).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ours, theirs)


@pytest.fixture
def away(tmp_path):
    return {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": "", "APNEARISK_DB": str(tmp_path / "demo.duckdb")}}


def files_in(folder):
    return [path for path in folder.rglob("*") if "__pycache__" not in path.parts and path.is_file()]


def command_in(environment):
    return shutil.which("apnearisk", path=environment / SCRIPTS)


def writes_a_card(environment, recording, away):
    run(command_in(environment), "score", recording, "--pdf", "card.pdf", **away)
    return (away["cwd"] / "card.pdf").read_bytes().startswith(b"%PDF")


def test_the_wheel_serves_every_page_and_writes_a_card(environment, away, example_edf, visit):
    def installed():
        return {path: path.stat().st_mtime_ns for path in files_in(environment)}

    before = installed()
    with served_by([command_in(environment), "demo", "--subjects", 150], **away) as url:
        visitor = visit(url)
        for name in PAGES:
            visitor.opens(name)
            visitor.sees("Simulated data")
    assert writes_a_card(environment, example_edf, away)
    assert installed() == before


def test_a_git_address_installs_the_same_files_as_the_wheel(repository, environment, away, example_edf):
    def installed():
        packages = (next(environment.rglob(f"site-packages/{name}")) for name in ("apnearisk", "engine", "warehouse"))
        return {path: path.read_bytes() for package in packages for path in files_in(package)}

    of_the_wheel, pip = installed(), [sys.executable, "-m", "pip", "--python", environment]
    run(*pip, "uninstall", "--yes", "apnearisk")
    assert of_the_wheel and not any(path.exists() for path in of_the_wheel)
    run(*pip, "install", "--no-compile", *PINNED, f"git+{repository.as_uri()}")
    assert installed() == of_the_wheel
    assert writes_a_card(environment, example_edf, away)
