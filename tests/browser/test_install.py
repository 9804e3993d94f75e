"""Installed into a new environment, away from the checkout: from a wheel, and from a git address."""

import os
import shutil
import subprocess
import sys

import pytest

from apnearisk.widgets.navigation import PAGES
from tests.processes import ROOT, served_by

SCRIPTS = "Scripts" if os.name == "nt" else "bin"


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
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_serves_every_page_and_writes_a_card(source, repository, environment, example_edf, visit, tmp_path):
    pip, uv = [sys.executable, "-m", "pip"], [sys.executable, "-m", "uv"]
    pinned = ["--constraint", ROOT / "requirements.txt"]
    if source == "wheel":  # uv unpacks the dependencies ten times as fast as pip
        run(*uv, "build", "--wheel", "--python", sys.executable, "--out-dir", tmp_path, repository)
        run(*uv, "pip", "install", "--python", environment, *pinned, *tmp_path.glob("*.whl"))
    else:
        run(*pip, "--python", environment, "uninstall", "--yes", "apnearisk")
        run(*pip, "--python", environment, "install", "--no-compile", *pinned, f"git+{repository.as_uri()}")
    command = shutil.which("apnearisk", path=environment / SCRIPTS)

    def installed():
        return {
            path: path.stat().st_mtime_ns
            for path in environment.rglob("*")
            if "__pycache__" not in path.parts and path.is_file()
        }

    before, away = installed(), {"PYTHONPATH": "", "APNEARISK_DB": str(tmp_path / "demo.duckdb")}
    with served_by([command, "demo", "--subjects", 150], cwd=tmp_path, env=away) as url:
        visitor = visit(url)
        for name in PAGES:
            visitor.opens(name)
            visitor.sees("Simulated data")
    run(command, "score", example_edf, "--pdf", "card.pdf", cwd=tmp_path, env=os.environ | away)
    assert (tmp_path / "card.pdf").read_bytes().startswith(b"%PDF")
    assert installed() == before
