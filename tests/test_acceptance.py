"""The outside acceptance cases, run where they lie."""

from pathlib import Path
from threading import Lock
from types import ModuleType

import pytest

from tests.processes import command, command_json
from tests.support import ACCEPTANCE, needs_acceptance

pytestmark = needs_acceptance
KINDS = ("tables", "studies", "signals", "formats", "scored", "cards", "reported", "audited")
FIELD = [f"field/{name}/cases" for name in KINDS]


@pytest.mark.parametrize(
    "cases",
    [
        *FIELD,
        "risk/cases",
        "questions/cases",
        "planted/cases",
        "real/nights",
        "real/files",
        "real/dublin/cases",
        "cohorts/clinic",
        "cohorts/mgus2",
    ],
)
def test_every_case_holds(cases, monkeypatch):
    check, one_at_a_time = ModuleType("check"), Lock()
    exec((ACCEPTANCE / "check").read_text("utf-8"), vars(check))

    first_steps = {}

    def run(arguments, folder):
        *step, flag, db = arguments
        with one_at_a_time:  # multiprocessing cannot start processes from two threads
            if flag != "--db" or Path(db).exists():
                return command(*arguments, cwd=folder)
            # Many cases begin by filling a new warehouse in the same way. The later ones get a copy.
            if (step := tuple(step)) not in first_steps:
                done = command(*arguments, cwd=folder)
                first_steps[step] = done, Path(db).read_bytes() if Path(db).exists() else None
            done, warehouse = first_steps[step]
            if warehouse:
                Path(db).write_bytes(warehouse)
            return done

    monkeypatch.setattr(check, "run", run)  # the same command, without importing SciPy for each case
    assert check.main([str(ACCEPTANCE / f"{cases}.json")]) == 0


def test_the_real_nights_are_ingested(db):
    assert command_json("ingest", ACCEPTANCE / "real/nights", "--db", db)["scored"] == 24
