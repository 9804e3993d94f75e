"""The outside acceptance cases, run where they lie."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ACCEPTANCE, command_json, needs_acceptance

pytestmark = needs_acceptance


@pytest.mark.parametrize("cases", ["planted/cases", "real/nights", "real/files", "cohorts/clinic", "cohorts/mgus2"])
def test_every_case_holds(cases):
    installed = shutil.which("apnearisk", path=Path(sys.executable).parent)
    check = [sys.executable, ACCEPTANCE / "check", ACCEPTANCE / f"{cases}.json"]
    done = subprocess.run(check, capture_output=True, text=True, env=os.environ | {"APNEARISK": installed})
    assert done.returncode == 0, done.stdout


def test_the_real_nights_are_ingested(db):
    assert command_json("ingest", ACCEPTANCE / "real/nights", "--db", db)["scored"] == 24
