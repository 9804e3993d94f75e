import shlex
import subprocess
import sys
import tomllib
from functools import partial

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import apnearisk
from apnearisk.api.export import export_table
from apnearisk.cli.serve import LOCAL_NAMES, STREAMLIT_OPTIONS
from apnearisk.kinds import KINDS
from apnearisk.request import Request
from apnearisk.views import views_of
from tests.processes import ROOT, command, command_json
from tests.support import oximetry, write_edf
from warehouse.importing import import_table


def test_the_package_exports_little_and_starts_light():
    assert apnearisk.__all__ == ["ApneaRiskError", "cards", "load_cohort", "score"]
    check = "import sys, apnearisk.cli; sys.exit(bool({'numpy', 'pandas', 'streamlit'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check], cwd=ROOT).returncode == 0


def test_scoring_a_night_loads_no_library_of_tables_or_charts(night, tmp_path):
    path = write_edf(tmp_path / "night.edf", oximetry(night))
    arguments = [sys.executable, "-X", "importtime", "-m", "apnearisk", "score", path]
    run = subprocess.run(arguments, cwd=ROOT, capture_output=True, encoding="utf-8", check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert loaded & {"numpy", "pandas", "duckdb", "altair", "streamlit"} == {"numpy"}


def test_the_first_page_loads_no_library_of_charts_or_statistics():
    code = "import sys, apnearisk.widgets.frame, apnearisk.widgets.card.card_view; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, encoding="utf-8", check=True)
    assert {"streamlit", "altair", "scipy.special", "scipy.linalg"} & set(run.stdout.split()) == {"streamlit"}


def test_each_analysis_is_a_kind_a_method_and_a_view(demo_db):
    cohort = apnearisk.load_cohort(demo_db, "demo-clinic")
    assert {name for name in dir(cohort) if name[0] != "_"} == {*KINDS, "name", "simulated", "table", "delete_subject"}
    assert all(callable(kind.function) and views_of(name) for name, kind in KINDS.items())


def test_the_shown_command_and_python_give_one_answer(demo_db):
    options = {
        "biomarker": "hb_oxi",
        "categories": [30, 80],
        "adjust": ["age", "sex"],
        "where": "site=A|B",
        "eligible": True,
    }
    shown = Request.from_keywords("cox", options).command(demo_db, "demo-clinic")
    fit = apnearisk.load_cohort(demo_db, "demo-clinic").cox(**options)
    assert command_json(*shlex.split(shown)[1:]) == fit.to_dict()
    assert fit.simulated and fit.terms == fit.to_dict()["terms"]
    assert "Simulated" in fit.chart().to_dict()["title"]["subtitle"][0]


@pytest.mark.parametrize(("platform", "quote"), [("linux", "'"), ("win32", '"')])
def test_the_shown_command_is_quoted_for_the_systems_shell(platform, quote, monkeypatch):
    request = Request.from_keywords("cox", {"where": "age>=53"})
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        shown = request.command("a b.duckdb", "main")
    expected = "apnearisk analyze cox --db 'a b.duckdb' --cohort main --where 'age>=53'"
    assert shown == expected.replace("'", quote)


def test_score_prints_what_python_gives_and_writes_details(example_edf, tmp_path):
    found = command_json("score", example_edf, "--details", tmp_path)
    assert found == apnearisk.score(example_edf).to_dict()
    assert found["simulated"] and not found["warnings"]
    tables = {name: pd.read_csv(tmp_path / f"{name}.csv") for name in ("dips", "events", "beats", "segments")}
    assert tables["events"]["response_bpm"].mean() == pytest.approx(found["biomarkers"]["delta_hr"])
    assert all(set(table["data_origin"]) == {"simulated"} for table in tables.values())


def test_plain_output_is_labelled(demo_db, example_edf):
    for arguments in (("analyze", "pap", "--db", demo_db, "--cohort", "demo-clinic"), ("score", example_edf)):
        shown = command(*arguments).stdout
        assert "Simulated data" in shown and "ΔHRoxi" in shown


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["analyze", "cocks", "--cohort", "demo-clinic"], "nearest: cox"),
        (["analyze", "cox", "--cohort", "demo-clinic", "--where", "age>88"], "events"),
        (["analyze", "cox", "--cohort", "demo-clinic", "--by", "sex"], "subgroups, not to cox"),
        (["analyze", "cox"], "--cohort"),
        (["export", "nowhere/a.csv", "--cohort", "demo-clinic"], "cannot be used"),
        (["score", "absent.edf"], "no file"),
        (["serve", "--host", "0.0.0.0"], "--access"),
    ],
)
def test_a_mistake_gets_one_sentence(arguments, cause, demo_db, tmp_path):
    done = command(*arguments, "--db", demo_db, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert cause in done.stderr


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
def test_an_export_imports_as_it_was_and_formulas_stay_text(ending, db, tmp_path):
    (tmp_path / "in.csv").write_text("id,note,x,study_date\n007,=1+1,-2.5,2010-03-04\n@8,{=A1},,\n9,,1,")
    import_table(db, tmp_path / "in.csv")
    table, file = apnearisk.load_cohort(db).table, tmp_path / f"out.{ending}"
    written = export_table(table, file, simulated=True)
    if ending == "csv":
        assert "007,'=1+1,-2.5,2010-03-04,simulated" in file.read_text("utf-8")
    if ending == "xlsx":
        book = CalamineWorkbook.from_path(file)
        assert book.sheet_names == ["cohort", "dictionary"]
    else:
        assert pd.read_csv(written[1])["column"].tolist() == [*table, "data_origin"]
    import_table(db, file, cohort="again")
    pd.testing.assert_frame_equal(apnearisk.load_cohort(db, "again").table, table)
    assert apnearisk.load_cohort(db, "again").simulated


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
def test_an_export_replaces_only_an_export(ending, tmp_path):
    table, file = pd.DataFrame({"subject_id": ["1"]}), tmp_path / f"out.{ending}"
    file.write_text("theirs")
    with pytest.raises(apnearisk.ApneaRiskError, match="replace=True"):
        export_table(table, file, simulated=False)
    assert file.read_text() == "theirs"
    assert export_table(table, file, simulated=False, replace=True) == export_table(table, file, simulated=False)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("pap", {"categories": "quintiles"}),
        ("compare", {"categories": "quintiles"}),
        ("km", {"adjust": "age"}),
        ("agreement", {"strata": "site"}),
    ],
)
def test_a_choice_that_an_analysis_has_no_use_for_is_named(kind, options, demo_db):
    analysis = getattr(apnearisk.load_cohort(demo_db, "demo-clinic"), kind)
    assert ["do not apply here" in " ".join(analysis(**given).notes) for given in (options, {})] == [True, False]


def test_a_mistake_in_python_is_named(demo_db, example_edf):
    cohort, score = apnearisk.load_cohort(demo_db, "demo-clinic"), partial(apnearisk.score, example_edf)
    for call, options in [
        *((cohort.cox, options) for options in ({"eligible": "no"}, {"categories": 5}, {"adjust": False})),
        *((score, options) for options in ({"channel": "spo2=A"}, {"wake_start": "22:10"}, {"unsmoothed": "no"})),
        (cohort.distribution, {"by": ["sex", "site"]}),
    ]:
        with pytest.raises(apnearisk.ApneaRiskError, match=next(iter(options))):
            call(**options)


def test_delete_asks_first(demo_copy):
    arguments = ("delete", "--db", demo_copy, "--cohort", "demo-population")
    assert command(*arguments, input="n\n").returncode == 1
    assert len(command_json("cohorts", "--db", demo_copy)) == 2
    assert command(*arguments, input="y\n").returncode == 0
    assert command_json("cohorts", "--db", demo_copy) == [{"name": "demo-clinic", "simulated": True}]


def test_the_config_file_says_what_serve_says():
    def flat(table, prefix=""):
        pairs = (
            flat(v, f"{prefix}{k}.").items() if isinstance(v, dict) else [(prefix + k, v)] for k, v in table.items()
        )
        return {key: value for part in pairs for key, value in part}

    local = {"server.address": "127.0.0.1", "server.allowedHosts": list(LOCAL_NAMES)}
    assert flat(tomllib.loads((ROOT / ".streamlit/config.toml").read_text())) == STREAMLIT_OPTIONS | local
