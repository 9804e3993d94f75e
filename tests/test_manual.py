"""The manual's commands and code are run as they stand, on made-up files of the names that they use."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from distributed import LocalCluster
from typer.testing import CliRunner

from apnearisk.cli import app
from docs import analyses, biomarkers
from engine.simulate.example import annotations_of
from tests.engine.tables.manual_tables import write_manual_tables
from tests.processes import ROOT, dashboard_of
from tests.support import clinic_table, oximetry, write_edf

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def fenced(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands(page):
    lines = [line for block in fenced(page, "sh") for line in block.splitlines()]
    lines += re.findall(r"`(apnearisk score [^`]*\.edf[^`]*)`", page.read_text("utf-8"))
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("apnearisk ")]


def lay_out(night, demo_db):
    for folder in ("nights", "shhs/polysomnography/edfs", "shhs/polysomnography/events", "shhs/datasets"):
        Path(folder).mkdir(parents=True)
    for path in ("night.edf", "nights/sim-c00001.edf", "shhs/polysomnography/edfs/shhs1-200000.edf"):
        write_edf(Path(path), oximetry(night))
    for path in ("scoring.csv", "shhs/polysomnography/events/shhs1-200000-nsrr.csv"):
        pd.DataFrame(annotations_of(night.scoring)).to_csv(path, index=False)
    shutil.copy(demo_db, "demo.duckdb")
    table = clinic_table(600)
    table.to_csv("follow-up.csv", index=False)
    Path("coded.csv").write_text("code,sex,followed,status,infarct,angina,ward\n1,2,30,1,0,1,4\n")
    write_manual_tables(table)
    ids, dead = 200000 + table.index, table["death_date"].notna()
    visit = {"nsrrid": ids, "age_s1": table["age"], "gender": 1 + table.index % 2, "ahi_a0h3a": table["ahi"]}
    pd.DataFrame(visit).to_csv("shhs/datasets/shhs1-dataset-0.21.0.csv", index=False)
    outcomes = {"nsrrid": ids, "vital": 1 - dead, "cvd_death": dead * (table.index % 2), "censdate": 900 + table.index}
    pd.DataFrame(outcomes).to_csv("shhs/datasets/shhs-cvd-summary-dataset-0.21.0.csv", index=False)
    shutil.copy(
        "shhs/polysomnography/events/shhs1-200000-nsrr.csv", "shhs/polysomnography/events/shhs1-200001-nsrr.csv"
    )
    write_edf(Path("shhs/polysomnography/edfs/shhs1-200001.edf"), [("SaO2", 1, oximetry(night)[0][2].clip(92), 0, 100)])


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_its_commands_work(page, night, demo_db, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("APNEARISK_DB", str(tmp_path / "default.duckdb"))
    lay_out(night, demo_db)
    for block in fenced(page, "toml"):
        name = "access" if "[auth]" in block else "plan" if "[[step]]" in block else "mapping"
        Path(f"{name}.toml").write_text(block)
    for words in commands(page):
        if words[0] == "serve":
            with dashboard_of(*(word.replace("0.0.0.0", "127.0.0.1") for word in words[1:])):
                continue
        if "--scheduler" in words:
            with LocalCluster(
                n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
            ) as cluster:
                result = CliRunner().invoke(app, [*words[:-1], cluster.scheduler_address])
        else:
            result = CliRunner().invoke(app, words)
        assert result.exit_code == 0, (words, result.exception)
    for block in fenced(page, "python"):
        exec(block, {})


@pytest.mark.parametrize("writer", [analyses, biomarkers])
def test_a_page_written_from_the_code_is_current(writer):
    assert writer.PAGE.read_text("utf-8") == writer.markdown(), f"run: python -m {writer.__name__}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^)]+)\)", page.read_text("utf-8")):
        file, _, heading = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not heading or heading in anchors(target), link


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
