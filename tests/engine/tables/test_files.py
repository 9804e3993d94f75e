import tracemalloc

import pandas as pd
import pyreadstat
import pytest

from engine import limits
from engine.errors import ApneaRiskError
from engine.tables.files import delimited
from engine.tables.mapping import Mapping
from engine.tables.reading import read_table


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
    assert list(table.frame) == ["subject_id", "age"] and "not 'Labs'; --sheet" in table.notices[0]
    assert list(read_table(tmp_path / "a.xlsx", Mapping(sheet="labs")).frame) == ["subject_id", "crp"]
    for sheet, message in (("Codebook", "codebook"), ("Lab", "nearest: Labs")):
        with pytest.raises(ApneaRiskError, match=message):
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
    with pytest.raises(ApneaRiskError, match=r"--recode mi_event:Free=\.\.\.,Infarct=\.\.\."):
        read_table(tmp_path / "a.sav", Mapping())
    for options in (
        {"recodes": ["mi_event:1=0,2=1"]},
        {"recodes": ["mi_event:free=0,Infarct=1"]},
        {"outcomes": ["mi:time=mi_days,status=mi_event,event=2"]},
        {"outcomes": ["mi:time=mi_days,status=mi_event,event=Infarct"]},
    ):
        frame = read_table(tmp_path / "a.sav", Mapping().with_options(**options)).frame
        assert (frame["mi_event"].tolist(), frame["crp"].fillna(0).tolist()) == ([1, 0], [2.5, 0])
