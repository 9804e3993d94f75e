"""The calls whose JSON is pinned."""

import json
import shutil

from typer.testing import CliRunner

from apnearisk.cli import app
from engine.simulate.example import write_example
from engine.simulate.night import Traits

OPTIONS = {
    "risk": ["--set", "delta_hr_oxi=20", "--set", "age=60", "--validate-on", "demo-population"],
    "subgroups": ["--by", "sex=male"],
    "finegray": ["--outcome", "stroke"],
    "treatment": ["--arm", "sex=male"],
    "pooled": ["--with", "demo-population"],
    "cox": ["--verify"],
    "table1": ["--by", "sex"],
}


def printed(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"])
    assert done.exit_code == 0, (arguments, done.exception)
    return json.loads(done.stdout)


def output_of(name, demo_db, example_edf, folder):
    """`name` is a command, "nights" for a score of several, or a kind of analysis."""
    clinic = ["--db", demo_db, "--cohort", "demo-clinic"]
    if name == "score":
        return printed("score", example_edf, *clinic, "--set", "age=61")
    if name == "nights":
        write_example(folder / "second.edf", Traits(seed=5, sleep_minutes=200))
        return printed("score", example_edf, folder / "second.edf")
    if name == "backup":
        return printed("backup", folder / "backup.duckdb", "--db", demo_db)
    if name == "cohorts":
        return printed("cohorts", "--db", demo_db)
    if name == "export":
        return printed("export", folder / "out.csv", *clinic)
    if name not in ("ingest", "import", "undo", "delete"):
        return printed("analyze", name, *clinic, *OPTIONS.get(name, []))
    new = ["--db", folder / "new.duckdb"]
    (folder / "table.csv").write_text("id,age,sex\nexample,61,male\nother,50,female\n")
    imported = printed("import", folder / "table.csv", *new)
    if name == "ingest":
        (folder / "nights").mkdir()
        shutil.copy(example_edf, folder / "nights")
        return printed("ingest", folder / "nights", "--jobs", 1, *new)
    if name == "undo":
        return printed("undo", *new)
    return imported if name == "import" else printed("delete", "--cohort", "main", "--yes", *new)
