"""A workbook is read as the person saw it, or the import stops and names the cell."""

import io
import re
from datetime import date, timedelta
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import example, given, settings
from hypothesis import strategies as st

from engine.tables.mapping import Mapping
from engine.tables.reading import read_table
from tests.support import refused

LOOKS = ["hidden sheet", "hidden rows", "title", "two-row header", "merged", "formulas", "percent", "zeros", "1904"]
LOOKS += ["text dates", "remark", "filled down"]
FAULTS = {  # what the refusal must say
    "half converted": r"Rows? \d+.*, column study_date: .*swapped",
    "uncalculated": r"Rows \d+.*, column diabetes: a formula that was never calculated",
    "error": r"Row \d+, column stroke_date: the spreadsheet's error #VALUE!",
}
HERE = Path(__file__).parent


def known_table(seed, count=40):
    random = np.random.default_rng(seed)
    study = [date(2008, 1, 1) + timedelta(int(days)) for days in random.choice(1400, count, replace=False)]
    return {
        "subject_id": [f"{number:04}" for number in range(1, count + 1)],
        "site": sorted(random.choice(["Lyon", "Cork", "Ulm"], count).tolist()),
        "t90": random.integers(0, 600, count) / 10,
        "diabetes": ["yes", "no", *random.choice(["yes", "no"], count - 2).tolist()],
        "study_date": study,
        "last_contact_date": [day + timedelta(3000) for day in study],
        "stroke_date": [day + timedelta(500) if at % 4 == 0 else None for at, day in enumerate(study)],
    }


def write_workbook(path, table, ways):
    book = xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy", "date_1904": "1904" in ways})
    if "hidden sheet" in ways:
        old = book.add_worksheet("Old")
        old.write_column(0, 0, ["subject_id", "stale"])
        old.hide()
    sheet = book.add_worksheet("Data")
    sheet.activate()
    header, last = 2 * ("title" in ways), len(table) - 1
    if "title" in ways:
        sheet.merge_range(0, 0, 0, last, "Follow-up of the sleep clinic")
    sheet.write_row(header, 0, table)
    first = header + 1 + ("two-row header" in ways)
    if "two-row header" in ways:
        for column, name in enumerate(list(table)[:4]):
            sheet.merge_range(header, column, header + 1, column, name)
        sheet.merge_range(header, 4, header, 5, "Follow-up")
        sheet.write(header, 6, "Stroke")
        sheet.write_row(header + 1, 4, ["study_date", "last_contact_date", "Date"])
    percent, zeros = book.add_format({"num_format": "0.0%"}), book.add_format({"num_format": "0000"})
    for row, (subject, site, t90, diabetes, *days) in enumerate(zip(*table.values(), strict=True), first):
        sheet.write(row, 0, *((int(subject), zeros) if "zeros" in ways else (subject,)))
        sheet.write(row, 2, *((t90 / 100, percent) if "percent" in ways else (t90,)))
        run = [first + at for at, own in enumerate(table["site"]) if own == site]
        if "merged" not in ways or len(run) == 1:
            sheet.write(row, 1, site)
        elif row == run[0]:
            sheet.merge_range(row, 1, run[-1], 1, site)
        sheet.write(row, 3, diabetes)
        if ways & {"formulas", "uncalculated"}:
            answer = int(diabetes == "yes")
            sheet.write_formula(row, 3, f"={answer}", None, 0 if "uncalculated" in ways else answer)
        for column, day in enumerate(days, 4):
            if day and "half converted" in ways:
                day = date(day.year, day.day, day.month) if day.day <= 12 else f"{day:%m/%d/%Y}"
            sheet.write(row, column, f"{day:%d.%m.%Y}" if "text dates" in ways and isinstance(day, date) else day)
    if "error" in ways:
        sheet.write_formula(first + 1, last, '="a"+1', None, "#VALUE!")
    if "hidden rows" in ways:
        sheet.set_row(first + 2, None, None, {"hidden": True})
    if "filled down" in ways:
        sheet.write_formula(row + 1, 2, "=1/0", None, "#DIV/0!")
    if "remark" in ways:
        sheet.merge_range(row + 3, 0, row + 3, last, "Checked by the study nurse")
    book.close()


def assert_is(table, known):
    for name, column in known.items():
        expected = pd.to_datetime(column).as_unit("s") if name.endswith("_date") else column
        pd.testing.assert_series_equal(table.frame[name], pd.Series(expected, name=name), check_dtype=False)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sets(st.sampled_from(LOOKS)), st.sampled_from([None] * 3 + list(FAULTS)))
@example(0, set(LOOKS), None)
@example(0, set(), "half converted")
@example(0, set(), "uncalculated")
@example(0, set(), "error")
def test_a_known_table_in_any_dress_is_read_right_or_its_cell_is_named(tmp_path_factory, seed, looks, fault):
    path, known = tmp_path_factory.mktemp("sheet") / "t.xlsx", known_table(seed)
    write_workbook(path, known, looks - {"text dates"} | {fault} if fault else looks)
    if fault:
        with refused(FAULTS[fault].replace("stroke_date", "(stroke_date|Stroke Date)")):
            read_table(path, Mapping())
        return
    table = read_table(path, Mapping())
    assert_is(table, known)
    kinds = {
        "hidden sheet": "other_sheets",
        "hidden rows": "hidden_rows",
        "percent": "percent",
        "remark": "remark_rows",
    }
    assert {notice.kind for notice in table.notices} >= {kind for look, kind in kinds.items() if look in looks}


@pytest.mark.parametrize("suffix", [".xls", ".ods"])
def test_the_other_formats_are_read_alike(suffix):
    """The files hold known_table(0, 8) in all LOOKS and with an error, as LibreOffice saves it."""
    path = HERE / f"dressed{suffix}"
    with refused(r"Row 6, column Stroke Date: the spreadsheet's error #VALUE!"):
        read_table(path, Mapping())
    table = read_table(path, Mapping(missing_codes=["#VALUE!"]))
    assert_is(table, known_table(0, 8))
    assert {"other_sheets", "hidden_rows", "percent", "remark_rows"} <= {notice.kind for notice in table.notices}


@pytest.mark.parametrize("result", [b"", b"<v/>", b"<v>0.0</v>"])
def test_each_librarys_formula_without_a_result_is_found(result, tmp_path):
    write_workbook(written := io.BytesIO(), known_table(0), {"uncalculated"})
    with ZipFile(written) as source, ZipFile(tmp_path / "t.xlsx", "w") as copy:
        for part in source.namelist():
            copy.writestr(part, source.read(part).replace(b"</f><v>0</v>", b"</f>" + result))
    with refused(FAULTS["uncalculated"]):
        read_table(tmp_path / "t.xlsx", Mapping())
    assert "diabetes" not in read_table(tmp_path / "t.xlsx", Mapping(columns={"diabetes": []})).frame


def test_an_error_is_no_level_no_subject_and_no_status(read):
    table = read("id,site,stroke_date\n1,#REF!,#N/A\n2,Lyon,2012-01-01")
    assert table.frame["site"].tolist() == [None, "Lyon"]
    assert re.search("#REF! counts as missing.*#N/A counts as no event", " ".join(table.notices))
    with refused("Row 2, column subject_id: the subject is missing"):
        read("id,age\n#REF!,50\n2,60")
    with refused("Row 2, column s: the spreadsheet's error #WERT!"):
        read("id,t,s\n1,400,#WERT!\n2,500,dead\n3,600,alive", outcomes=["death:time=t,status=s,event=dead"])
    with refused("Row 2, column visit"):
        read("id,visit\n1,#VALUE!\n2,1", where=["visit=1"])


def test_true_dates_beside_a_typed_one_are_not_taken_for_swapped(read):
    for days in (["2010-02-01", "2010-03-01", "2010-04-01"], ["2010-02-03", "2010-03-04", "2010-05-06", "2010-04-25"]):
        rows = [f"{at},{day}" for at, day in enumerate([*days, "25/03/2010"])]
        assert read("id,study_date\n" + "\n".join(rows)).frame["study_date"].count() == len(rows)


def test_pasted_spaces_make_no_new_level(read):
    sites = ["St Anne", "St\u00a0Anne", "St  Anne", "St Anne\u200b"]
    text = "id,site\n" + "".join(f"{at},{site}\n" for at, site in enumerate(sites))
    assert read(text, where=["site=St Anne"]).frame["site"].tolist() == ["St Anne"] * 4
