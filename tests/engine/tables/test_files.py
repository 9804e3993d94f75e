import tracemalloc

import pandas as pd
import pyreadstat
import pytest

from apnearisk.remedies import for_command
from engine import limits
from engine.errors import ApneaRiskError
from engine.tables.files import delimited
from engine.tables.mapping import Mapping
from engine.tables.reading import read_table
from tests.support import refused


@pytest.mark.parametrize("chunk", [40, 10_000])
def test_blocks_of_any_size_give_the_same_rows(chunk, read, monkeypatch):
    monkeypatch.setattr(delimited, "_CHUNK", chunk)
    notes = ["plain", '"two\nlines, quoted"', "5'11\"", ' "spaced"', "Genève"]
    lines = [f"s{row},{notes[row % 5] if row % 7 == 0 else 'x'}, {20 + row % 60} " for row in range(150)]
    lines[90:90] = ["", "id,note,age", ",,"]
    frame = read("id,note,age\n" + "\n".join(lines)).frame
    assert frame["age"].tolist() == [20 + row % 60 for row in range(150)]
    assert set(frame["note"]) == {"x", "plain", "two\nlines, quoted", "5'11\"", "spaced", "Genève"}
    text = "id,note,age\n" + "\n".join(lines) + "\nlast,x,old"
    with pytest.raises(ApneaRiskError, match=f"Row {text.count(chr(10)) + 1}, column age"):
        read(text)


@pytest.mark.parametrize("ending", [b"\r\n", b"\r"])
def test_too_many_rows_are_refused_before_they_are_loaded(ending, tmp_path):
    (tmp_path / "t.csv").write_bytes((b"12345678,61" + ending) * (limits.TABLE_ROWS + 1_000_000))
    tracemalloc.start()
    with pytest.raises(ApneaRiskError, match="limit of 5,000,000 rows"):
        read_table(tmp_path / "t.csv", Mapping())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "t.csv").stat().st_size / 2


def test_a_codebook_is_no_cohort_and_a_sheet_can_be_named(tmp_path):
    sheets = {
        "Codebook": {"Variable": ["subject_id", "age", "crp"], "Meaning": ["Number", "Years", "mg/l"]},
        "Baseline": {"subject_id": ["a"], "age": [61]},
        "Labs": {"subject_id": ["a"], "crp": [2]},
    }
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine="xlsxwriter") as writer:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(writer, sheet_name=name, index=False)
    table = read_table(tmp_path / "a.xlsx", Mapping())
    assert list(table.frame) == ["subject_id", "age"] and "not 'Labs'; --sheet" in for_command(table.notices[0])
    assert list(read_table(tmp_path / "a.xlsx", Mapping(sheet="labs")).frame) == ["subject_id", "crp"]
    for sheet, message in (("Codebook", "codebook"), ("Lab", "nearest: Labs")):
        with refused(message):
            read_table(tmp_path / "a.xlsx", Mapping(sheet=sheet))


@pytest.mark.parametrize(
    ("display", "stored"), [("%tdDD/NN/CCYY", 18685), ("%dD_m_Y", 18685), ("%tcDDmonCCYY", 1.6144e12)]
)
def test_stata_dates_keep_their_year(display, stored, tmp_path):
    table = pd.DataFrame({"id": ["a"], "study_date": [float(stored)]})
    pyreadstat.write_dta(table, str(tmp_path / "a.dta"), variable_format={"study_date": display})
    assert read_table(tmp_path / "a.dta", Mapping()).frame["study_date"][0] == pd.Timestamp("2011-02-27")


def test_labelled_values_go_by_code_or_label_and_a_label_can_say_missing(tmp_path):
    table = pd.DataFrame({"id": ["a", "b"], "crp": [2.5, 999], "mi_days": [5, 6], "mi_event": [2, 1]})
    labels = {"crp": {999: "Not measured"}, "mi_event": {1: "Free", 2: "Infarct"}}
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"), variable_value_labels=labels)
    with refused(r"--recode mi_event:Free=\.\.\.,Infarct=\.\.\."):
        read_table(tmp_path / "a.sav", Mapping())
    for options in (
        {"recodes": ["mi_event:1=0,2=1"]},
        {"recodes": ["mi_event:free=0,Infarct=1"]},
        {"outcomes": ["mi:time=mi_days,status=mi_event,event=2"]},
        {"outcomes": ["mi:time=mi_days,status=mi_event,event=Infarct"]},
    ):
        frame = read_table(tmp_path / "a.sav", Mapping().with_options(**options)).frame
        assert (frame["mi_event"].tolist(), frame["crp"].fillna(0).tolist()) == ([1, 0], [2.5, 0])


def test_the_row_numbers_of_r_shift_no_column(read):
    table = read("age,bmi\n1,61,28\n2,45,\n3,70,31")
    assert table.frame.drop(columns="subject_id").fillna(0).to_dict("list") == {"age": [61, 45, 70], "bmi": [28, 0, 31]}
    assert "in row 2, age is '61' and bmi is '28'" in table.notices[0]


@pytest.mark.parametrize("text", ["id,bmi\n1,28,5\n2,30,1\n3,22,9", "age,bmi\n61,28,5\n45,30,1\n70,22,9"])
def test_a_decimal_comma_without_quotes_is_no_row_number(text, read):
    with pytest.raises(ApneaRiskError, match="row 2 has more cells than the header, and so have later rows"):
        read(text)


@pytest.mark.parametrize(
    "text", ["```csv\nid,age\na,61\nb,45\n```\n", "| id | age |\n|:---|---:|\n| a | 61 |\n| b | 45 |\n"]
)
def test_the_marks_of_markdown_are_no_subjects(text, read):
    assert read(text).frame.to_dict("list") == {"subject_id": ["a", "b"], "age": [61, 45]}


def test_a_guessed_encoding_shows_what_it_made_of_the_letters(tmp_path):
    (tmp_path / "t.csv").write_bytes("id,site\na,Genève".encode("gbk"))
    table = read_table(tmp_path / "t.csv", Mapping())
    assert any(repr(table.frame["site"][0]) in notice and "gbk" in notice for notice in map(str, table.notices))
    assert read_table(tmp_path / "t.csv", Mapping(encoding="gbk")).frame["site"][0] == "Genève"


def test_spaces_separate_cells_when_nothing_else_does(read):
    frame = read('"age" "site"\n"1" 61 "Le Mans"\n"2"  45 NA\n"3" 70 "Nice"\n').frame
    assert frame[["age", "site"]].fillna("").to_dict("list") == {"age": [61, 45, 70], "site": ["Le Mans", "", "Nice"]}
    with pytest.raises(ApneaRiskError, match="row 62 has fewer cells"):
        read("id age bmi\n" + "".join(f"{n} 61 28\n" for n in range(60)) + "60    28\n")


def test_a_first_row_of_numbers_is_no_header(read):
    with pytest.raises(ApneaRiskError, match="has no header: row 1"):
        read("204,1,M\n374,0,F\n")


def test_a_code_that_its_label_makes_missing_is_named_and_can_be_kept(tmp_path):
    table = pd.DataFrame({"id": ["a", "b"], "drug": [1, 3]})
    pyreadstat.write_dta(table, str(tmp_path / "a.dta"), variable_value_labels={"drug": {1: "Placebo", 3: "NA"}})
    assert "--recode drug:3=MEANING" in for_command(read_table(tmp_path / "a.dta", Mapping()).notices[-1])
    kept = read_table(tmp_path / "a.dta", Mapping().with_options(recodes=["drug:3=Third"]))
    assert kept.frame["drug"].tolist() == ["Placebo", "Third"] and "missing" not in " ".join(map(str, kept.notices))
