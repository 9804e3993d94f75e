import csv
import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import docx
import pytest
from pypdf import PdfReader
from typer.testing import CliRunner

import apnearisk
from apnearisk.api.analyses import with_site_files
from apnearisk.api.plan import parse_plan, read_plan
from apnearisk.api.plan_run import files_of, record_of, run_plan
from apnearisk.blocks import SIMULATED, Figure, Table, Text
from apnearisk.cli import app
from apnearisk.documents.manuscript import pdf_file, word_file
from apnearisk.kinds import KINDS
from apnearisk.remedies import for_command
from apnearisk.views.manuscript import Manuscript, manuscript
from engine.tables.columns import SIMULATED_ORIGIN
from engine.writing import restore_folder, write_folder
from tests.processes import command
from tests.support import clinic_table, refused
from warehouse.cohorts import delete

FIXTURE = Path(__file__).with_name("plans") / "format-1.toml"
COX = '[[step]]\nname = "main"\nkind = "cox"\n'


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def prose(paper):
    blocks = [block for section in paper.sections.values() for block in section]
    return " ".join(for_command(block.text) for block in blocks if isinstance(block, Text))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A folder with a table's warehouse, and the fixture's run in paper/."""
    home = tmp_path_factory.mktemp("plan")
    clinic_table(900).to_csv(home / "clinic.csv", index=False)
    run("import", home / "clinic.csv", "--db", home / "db")
    printed = json.loads(run("plan", FIXTURE, "--db", home / "db", "--out", home / "paper", "--json"))
    assert printed == json.loads((home / "paper/results.json").read_bytes())
    return home


@pytest.fixture
def again(first, tmp_path):
    return shutil.copytree(first, tmp_path / "again")


def test_a_step_is_its_analysis_and_one_that_cannot_be_done_stops_no_other(first):
    record, cohort = json.loads((first / "paper/results.json").read_bytes()), apnearisk.load_cohort(first / "db")
    women = cohort.cox(biomarker="obese", adjust=["age"], where="sex=female", define={"obese": "bmi >= 30"})
    step = record["steps"]["../../Women #1"]
    assert step["notes"].pop().startswith("very_thick cannot be defined") and step["notes"].pop().startswith("thick")
    assert step == women.to_dict()
    assert record["steps"]["main"]["adjusted_for"] == ["age", "sex"]
    assert list(record["not_done"]) == ["waists"] and "'waist'" in record["not_done"]["waists"]
    assert record["plan"]["text"] == FIXTURE.read_text("utf-8") and record["changes"] is None
    assert set(contents(first / "paper")) == {*record["files"], "results.json"}
    assert "figures/figure-3-women-1.svg" in record["files"]


def test_the_word_file_the_pdf_and_the_csv_hold_what_was_run(first):
    main = json.loads((first / "paper/results.json").read_bytes())["steps"]["main"]
    ratio = "{hr:.2f} ({ci_low:.2f}–{ci_high:.2f})".format(**main["terms"]["high"])
    word = docx.Document(first / "paper/manuscript.docx")
    in_word = "\n".join("".join(paragraph._p.xpath(".//w:t/text()")) for paragraph in word.paragraphs)
    in_pdf = " ".join(" ".join(page.extract_text() for page in PdfReader(first / "paper/manuscript.pdf").pages).split())
    for said in (
        "Pulse response & <risk>",
        "Figure 1. Flow of subjects",
        "(Figure 2, Table 2, Table 3).",
        "Table 2. The main model. Events and rates in the model",
        "({:.1f} and {:.1f} bpm)".format(*main["cut_points"]),
        "Models were adjusted for age and sex. Only complete cases were used.",
        "came from an imported table",
        "“obese” was defined as bmi >= 30.",
        "Waists: very_thick cannot be defined.",
        "Cox DR.",
    ):
        assert said in in_word and said in in_pdf
    for unsaid in ("Rubin", "Fine JP", "Where we depart", "do not apply", SIMULATED):
        assert unsaid not in in_word
    cells = [[cell.text for cell in row.cells] for row in word.tables[1].rows]
    assert cells == list(csv.reader(io.StringIO((first / "paper/tables/table-2-main.csv").read_text("utf-8-sig"))))
    assert cells[-1][-1] == ratio and ratio in in_pdf
    assert len(word.inline_shapes) == len(list(first.glob("paper/figures/*.svg"))) == 3


def test_a_second_run_says_what_changed(again):
    (again / "plan.toml").write_text('[defaults]\nadjust = ["age", "sex"]\noutcome = "mace"\n' + COX)
    arguments = ("plan", again / "plan.toml", "--db", again / "db", "--out", again / "paper")
    changes = json.loads(run(*arguments, "--json"))["changes"]
    assert not changes["data_changed"] and changes["lost_steps"] == ["people", "../../Women #1"]
    assert changes["steps"]["main"]["question_changed"] and not changes["steps"]["main"]["estimates"]
    assert not list(again.glob("paper/*/*women*"))

    before = json.loads((again / "paper/results.json").read_bytes())["steps"]["main"]
    clinic_table(1100).to_csv(again / "update.csv", index=False)
    run("import", again / "update.csv", "--db", again / "db", "--cohort", "later")
    said = run(*arguments, "--cohort", "later")
    after = json.loads((again / "paper/results.json").read_bytes())["steps"]["main"]
    assert "main → later" in said and "The data changed. Subjects: 900 → 1100." in said
    assert f"People: {before['n']} → {after['n']}. Events: {before['events']} → {after['events']}." in said
    rows = {row[1]: row[2:] for row in csv.reader(io.StringIO((again / "paper/changes.csv").read_text("utf-8-sig")))}
    moved = rows["Events and rates in the model / High / Hazard ratio"]  # though its cut point has moved too
    assert [text.split()[0] for text in moved] == [f"{one['terms']['high']['hr']:.2f}" for one in (before, after)]


def test_every_step_sees_the_warehouse_as_it_was_at_the_start(again):
    clinic_table(700, seed=1).to_csv(again / "other.csv", index=False)
    run("import", again / "other.csv", "--db", again / "db", "--cohort", "other")
    pooled = '[[step]]\nname = "{}"\nkind = "pooled"\nadjust = "age"\nwith = "{}"\n'
    plan = parse_plan(pooled.format("absent", "nowhere") + pooled.format("both", "other"), "plan.toml")

    def erase_meanwhile(done, total):
        if done == 1:
            delete(again / "db", "other", None)

    found = run_plan(plan, again / "db", "main", erase_meanwhile)
    assert list(found.done[0].values["cohorts"]) == ["main", "other"] and "nowhere" in str(found.not_done["absent"])


def test_a_saved_model_is_found_beside_the_plan_and_is_not_said_to_be_fitted(again):
    run("analyze", "risk", "--adjust", "age", "--db", again / "db", "--save-model", again / "model.json")
    plan = parse_plan(COX.replace("cox", "risk") + 'model = "model.json"\nwhere = "age>=50"\n', "plan.toml")
    step = replace(plan.steps[0], request=with_site_files(plan.steps[0].request, again))
    found = run_plan(replace(plan, steps=(step,)), again / "db", None, lambda *_: None)
    assert record_of(found)["printed"]["main"]["people"] == (apnearisk.load_cohort(again / "db").table.age >= 50).sum()
    text = prose(manuscript("", found.origin, found.done, [], simulated=False))
    assert "The saved model model.json was applied" in text and "five folds" not in text


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (COX + 'where = [\n"age>50",\n]\nadjsut = [\n"age",\n]\n', r"line 7: .*'adjsut'; the nearest: adjust"),
        ('titel = "x"\n[defaults]\noutcom = "x"\n' + COX, r"line 1: .*title.*\n.*line 3: .*nearest: outcome"),
        ('outcome = "mace"\n' + COX, r"line 1: The key outcome belongs under \[defaults\]"),
        (COX + COX.replace("cox", "km"), "line 5: An earlier step is also named 'main'"),
        (COX.replace("cox", "cocks"), "line 3: .*nearest: cox"),
        (COX + '\n[[step]]\nkind = "km"\n', "line 5: The step has no name"),
        (COX + 'eligible = "no"\n', "line 4: eligible must be True or False"),
        (COX + 'arm = "sex=male"\n', "line 4: .* belongs to treatment"),
        (COX + 'figure = "/x.svg"\n', "line 4: There is no key 'figure'"),
        (COX + 'views = ["Diagnostic"]\n', "line 4: .*nearest: Diagnostics"),
        ('[define]\na = "age>1"\nb = "age >"\n' + COX, "line 3: .* ends too early"),
        (COX.replace('"main"', '"a\\u0000"'), "line 2: name must be a text"),
        (COX.replace("[[step]]", "[step]"), "line 1: A plan needs steps"),
        (COX + "adjust = age\n", "not a TOML file.*line 4"),
        ("format = 2\nnovelty = 1\n" + COX, "format 2.*later release"),
    ],
)
def test_a_mistake_is_named_with_its_line(text, said):
    with refused(said):
        parse_plan(text, "plan.toml")


def test_a_default_goes_only_to_the_steps_that_have_a_use_for_it():
    people, main, women, _ = (step.request.question for step in read_plan(FIXTURE).steps)
    assert (people.adjust, main.adjust, women.adjust) == (None, ("age", "sex"), ("age",))


@pytest.mark.parametrize("name", ["manuscript.docx", "figures/mine.txt", "results.json"])
def test_a_folder_with_somebody_s_work_is_never_replaced(again, name):
    (again / "paper" / name).write_text('{"mine": 1}')
    held = contents(again / "paper")
    with refused(f"left as it is.*{name}"):
        run("plan", FIXTURE, "--db", again / "db", "--out", again / "paper")
    assert contents(again / "paper") == held


def test_a_failed_run_leaves_the_earlier_folder_whole(first, again):
    (again / "plan.toml").write_text(COX + 'biomarker = "nothing"\n')
    with refused("No step could be done.*\nmain: .*nothing"):
        run("plan", again / "plan.toml", "--db", again / "db", "--out", again / "paper")
    with pytest.raises(OSError):
        write_folder(again / "paper", {"a": b"", "a/b": b""})
    assert contents(again / "paper") == contents(first / "paper") and not list(again.glob(".*"))


@pytest.mark.parametrize(("renames", "left"), [(0, "old"), (1, "old"), (2, "new")])
def test_a_killed_run_leaves_one_whole_folder(tmp_path, renames, left):
    write_folder(tmp_path / "paper", {"old": b"1", "in/old": b"2"})
    script = tmp_path / "killed.py"
    script.write_text(
        "import os, pathlib\nfrom engine.writing import write_folder\n"
        f"rename, allowed = os.rename, iter(range({renames}))\n"
        "os.rename = lambda *names: os._exit(9) if next(allowed, None) is None else rename(*names)\n"
        "write_folder(pathlib.Path('paper'), {'new': b'1', 'in/new': b'2'})"
    )
    assert command(script=script, cwd=tmp_path).returncode == 9
    restore_folder(tmp_path / "paper")
    assert contents(tmp_path / "paper") == {left: b"1", f"in/{left}": b"2"}
    write_folder(tmp_path / "paper", {"next": b""})
    assert contents(tmp_path / "paper") == {"next": b""}


def test_every_page_is_labelled_and_text_stays_text_in_a_table_of_any_width():
    odd = '#read("x") <w:p> *a* \x01'
    headings = [f"Column{number}" for number in range(20)]
    table = Table("Table 1. Wide", headings, [[odd, *headings[1:]]] * 40)
    paper = Manuscript(odd, True, {"Results": [Text(odd), table]}, [])
    pages = [page.extract_text() for page in PdfReader(io.BytesIO(pdf_file(paper))).pages]
    assert len(pages) > 1 and all(SIMULATED in page for page in pages) and odd[:-1] + "<U+0001>" in pages[0]
    word = docx.Document(io.BytesIO(word_file(paper)))
    assert [section.header.paragraphs[0].text for section in word.sections] == [SIMULATED]
    assert len(word.tables) > 1 and {table.cell(1, 0).text for table in word.tables} == {odd[:-1] + "<U+0001>"}
    assert [cell.text for table in word.tables for cell in table.rows[0].cells[1:]] == headings[1:]


def test_every_analysis_can_be_a_step(demo_db):
    text = '[defaults]\nadjust = "age"\narm = "sex=male"\nwith = "demo-population"\nwhere = "age>=60"\n'
    text += "".join(f'[[step]]\nname = "{kind}"\nkind = "{kind}"\n' for kind in KINDS)
    found = run_plan(parse_plan(text, "all.toml"), demo_db, "demo-clinic", lambda *_: None)
    assert not found.not_done and found.simulated
    paper = manuscript("All", found.origin, found.done, [], simulated=True)
    assert {step for _, step, _ in paper.exhibits} == set(KINDS)
    assert all("(simulated)" in block.origin for _, _, block in paper.exhibits if isinstance(block, Figure))
    files = files_of(replace(found, done=found.done[:1]), lambda *_: None)
    assert SIMULATED in files["figures/figure-1-flow.svg"].decode()
    assert SIMULATED_ORIGIN in files["tables/values-1-flow.csv"].decode()
    assert SIMULATED in PdfReader(io.BytesIO(files["manuscript.pdf"])).pages[-1].extract_text()
    forest = next(block for _, step, block in paper.exhibits if step == "subgroups")
    assert [len(draw().data) <= 30 for draw in forest.pages] == [True, True]
    assert sum(len(draw().data) for draw in forest.pages) == len(forest.draw().data)
    assert "Where we depart from it" in prose(paper) and "imported table" not in prose(paper)
