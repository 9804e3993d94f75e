"""The ways that people take through the real dashboard."""

import io
import re
import sys
from itertools import combinations
from urllib.parse import urlencode

import pandas as pd
import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

import apnearisk
from apnearisk.widgets.navigation import PAGES
from engine.simulate.example import write_example
from engine.simulate.night import Traits
from tests.processes import ENVIRONMENT, ROOT, command_json, dashboard_of, served_by
from tests.support import clinic_table, oximetry, write_edf
from warehouse.importing import import_table


def interval(db, name="demo-clinic", **options):
    ratio = apnearisk.load_cohort(db, name).cox(eligible=True, **options).terms["high"]
    return f"{ratio['hr']:.2f} ({ratio['ci_low']:.2f}–{ratio['ci_high']:.2f})"


def test_an_investigator_filters_splits_shares_and_exports(visit, dashboard, demo_db):
    investigator = visit(f"{dashboard}/survival")
    investigator.sees(interval(demo_db))
    investigator.clicks("Filters")
    investigator.picks("Sex", "male", where="stSidebar")
    investigator.sees(among_men := interval(demo_db, where="sex=male"))
    assert among_men != interval(demo_db)
    assert b"Simulated data" in investigator.downloads("SVG")
    assert investigator.downloads("PNG").startswith(b"\x89PNG")
    table = pd.read_csv(io.BytesIO(investigator.downloads("CSV")))
    assert set(table["data_origin"]) == {"simulated"}
    assert "Outcome: MACE. Filters: eligible subjects only; sex=male. Adjusted for age" in table["computed_from"][0]
    expect(investigator.page.locator(".ar-lead")).to_contain_text([among_men.replace("(", "(95% CI ")])
    investigator.opens("Subgroups")
    investigator.picks("Split by", "Diabetes")
    investigator.sees("One interaction was tested")

    colleague = visit(investigator.page.url)
    colleague.sees("Diabetes = yes")
    assert colleague.page.locator(".ar-table").inner_text() == investigator.page.locator(".ar-table").inner_text()
    colleague.opens("Subjects")
    exported = pd.read_csv(io.BytesIO(colleague.downloads("Download as CSV")))
    assert set(exported["sex"]) == {"male"} and set(exported["data_origin"]) == {"simulated"}
    colleague.types("Search by subject", exported["subject_id"][0])
    expect(
        colleague.page.locator(".arc-value").filter(has_text=f"{exported['delta_hr_oxi'][0]:.1f}").first
    ).to_be_visible()
    colleague.opens("Overview")
    assert (
        "Sex = male" in PdfReader(io.BytesIO(colleague.downloads("Report of this selection"))).pages[0].extract_text()
    )
    colleague.clicks("Clear all filters")
    expect(colleague.page).not_to_have_url(re.compile("where"))


def test_a_forest_plot_can_be_read_on_a_phone(visit, dashboard):
    visitor = visit(f"{dashboard}/pap?adjust=age", width=390)
    visitor.sees("events / people")
    chart = visitor.page.get_by_test_id("stVegaLiteChart").first
    edges = "marks => marks.map(mark => mark.getBoundingClientRect()).map(box => [box.left, box.right, box.top])"
    texts = sorted(chart.locator(".role-mark text:not(:empty)").evaluate_all(edges))
    assert len(texts) > 12 and all(left >= 0 and right <= 390 for left, right, _ in texts)
    assert not any(abs(a[2] - b[2]) < 8 and a[1] > b[0] for a, b in combinations(texts, 2))
    intervals = chart.locator(".role-mark line").evaluate_all(edges)
    assert max(right for _, right, _ in intervals) - min(left for left, _, _ in intervals) > 200
    assert "…" not in "".join(chart.locator("text").all_text_contents())


def test_dragging_across_the_histogram_filters(visit, dashboard):
    visitor = visit(f"{dashboard}/distributions")
    visitor.sees("Drag across")
    expect(visitor.page.locator(".stVegaLiteChart .mark-rect.role-mark path").nth(10)).to_be_attached()
    box = visitor.page.locator(".stVegaLiteChart svg.marks").bounding_box()
    visitor.page.mouse.move(box["x"] + 250, box["y"] + 100)
    visitor.page.mouse.down()
    visitor.page.mouse.move(box["x"] + 450, box["y"] + 100, steps=5)
    visitor.page.mouse.up()
    visitor.sees("ΔHRoxi ≥")
    expect(visitor.page).to_have_url(re.compile("where=delta_hr_oxi%3E.*where=delta_hr_oxi%3C"))


def test_a_bad_address_falls_back_with_a_notice(visit, dashboard, demo_db):
    bad = {"cohort": "x", "biomarker": "<b>", "where": "age>>", "categories": "9,1", "adjust": "nope", "view": "y"}
    visitor = visit(f"{dashboard}/survival?{urlencode(bad)}")
    visitor.sees(interval(demo_db))
    expect(visitor.page.get_by_text("set aside")).to_have_count(len(bad))


def test_two_cohorts_stand_side_by_side_and_one_may_lack_a_number(visit, dashboard, demo_db):
    visitor = visit(f"{dashboard}/?beside=demo-population&where=site=A|B")
    visitor.sees("There is no column 'site'")
    visitor.sees("Planted hazard ratios: high ΔHRoxi 1.42, low 1.24")
    visitor.sees(interval(demo_db, where="site=A|B"))


def test_five_visitors_at_once_see_only_their_own(visit, dashboard, tmp_path):
    paths = [tmp_path / f"night{number}.edf" for number in range(5)]
    for number, path in enumerate(paths):
        write_example(path, Traits(seed=number, sleep_minutes=250, ahi=15 + 8 * number), waveforms=False)
    sentences = [f"{apnearisk.score(path).biomarkers['ahi']:.1f} breathing events an hour" for path in paths]
    assert len(set(sentences)) == len(paths)
    visitors = [visit(f"{dashboard}/risk_card") for _ in paths]
    for visitor, path in zip(visitors, paths, strict=True):
        visitor.uploads(path)
    for visitor, own in zip(visitors, sentences, strict=True):
        visitor.sees(own)
        assert [sentence for sentence in sentences if sentence in visitor.text] == [own]


@pytest.mark.parametrize(("width", "scheme"), [(1280, "light"), (768, "dark")])
def test_every_page_shows_is_labelled_and_fits(width, scheme, visit, dashboard):
    visitor = visit(dashboard, width, color_scheme=scheme)
    for name in PAGES:
        visitor.opens(name)
        visitor.sees("Simulated data")
        assert "non_adherent" not in visitor.text, name
        assert visitor.page.get_by_test_id("stMain").evaluate("main => main.scrollWidth <= main.clientWidth"), name


def test_a_first_import_from_an_empty_warehouse(visit, db, night, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    hostile = "<img src=x> **b** [l](x) :red[c]"
    table = clinic_table(2500).replace({"site": {"A": hostile}, "sex": {"male": "1", "female": "2"}})
    table.to_csv(tmp_path / "table.csv", index=False, sep=";")
    streamlit = [sys.executable, "-m", "streamlit", "run", "app.py", "--server.headless", "true"]
    environment = ENVIRONMENT | {"APNEARISK_DB": str(db), "TMPDIR": str(temporary)}
    with served_by(streamlit, "--server.port", cwd=ROOT, env=environment) as url:
        visitor = visit(url)
        visitor.sees("Build the demo")
        visitor.clicks("Choose recordings")
        visitor.uploads(write_edf(tmp_path / "P1.edf", oximetry(night)))
        visitor.sees("Score and store 1 night")
        assert not db.exists()
        visitor.clicks("Score and store 1 night")
        visitor.sees("1 subject has a recording but no row in a table: P1")
        visitor.opens("Survival")
        visitor.sees("Import a table with subject_id")
        visitor.opens("Overview")
        visitor.sees("1 night scored")
        visitor.clicks("Choose a table")
        visitor.sees("Table: CSV")
        visitor.uploads(tmp_path / "table.csv")
        visitor.sees("is not a known sex")
        visitor.picks("1 in sex means", "male")
        visitor.picks("2 in sex means", "female")
        visitor.clicks("Import 2,500 subjects")
        visitor.sees("2,501 subjects; 1 night scored")
        visitor.clicks("Read the result")
        visitor.sees(interval(db, "main"))
        visitor.sees(hostile)  # in a small chart
        assert visitor.page.locator("img[src=x], a[href=x]").count() == 0
        visitor.opens("Data")
        visitor.clicks("Delete")
        visitor.types("Subject", "P1")
        visitor.clicks("Yes, delete subject P1 of main")
        visitor.clicks("Delete for good")
        visitor.sees("2,500 subjects; 0 nights scored")
        visitor.sees("Earlier backups, exports and downloads are not changed")
        visitor.page.goto(f"{url}/survival?{urlencode({'where': f'site={hostile}|B'})}")
        visitor.sees(interval(db, "main", where=f"site={hostile}|B"))
        visitor.sees(f"Site: B vs {hostile}")  # in a table
        visitor.sees(re.compile("\u2060?".join(map(re.escape, f"Site = {hostile} or B"))))  # on a button
        assert visitor.page.locator("img[src=x], a[href=x]").count() == 0
    assert not list(temporary.glob("apnearisk-*"))


def test_new_data_shows_without_a_restart(visit, db, tmp_path):
    (table := tmp_path / "t.csv").write_text("id,odi3\n1,5\n2,6")
    import_table(db, table)
    with dashboard_of("--db", db, "--read-only") as url:
        visitor = visit(url)
        visitor.sees("The median oxygen dip rate is 5.5")
        table.write_text("id,odi3\n3,7")
        import_table(db, table)
        visitor.opens("Data")
        visitor.sees("3 subjects; 0 nights")
        assert "Add a table" not in visitor.text
        command_json("delete", "--subject", "3", "--yes", "--db", db)
        visitor.page.reload()
        visitor.sees("2 subjects; 0 nights")
