"""Sound tables that resemble a faulty one, and must be read as they are."""

import pandas as pd
import pytest

from engine.cohort.derived_columns import prepared
from engine.cohort.eligibility import eligibility
from engine.errors import ApneaRiskError
from engine.tables.mapping import Mapping
from engine.tables.reading import read_table
from tests.support import refused


def test_deaths_may_follow_a_table_in_which_everyone_lived(read):
    stored = read("id,death\n" + "".join(f"{subject},no\n" for subject in range(40))).frame
    deaths = read("id,death_date\n" + "".join(f"{subject},2015-01-01\n" for subject in range(12)), stored=stored)
    assert deaths.frame["death_date"].count() == 12 and "the date counts" in " ".join(deaths.notices)


@pytest.mark.parametrize("heading", ["time_to_second_mi", "min_follow_up"])
def test_a_word_that_is_also_a_short_unit_leaves_days_alone(heading, read):
    table = read(f"id,{heading},mi_event\n1,900,1\n2,1200,0", renames=[f"{heading}=mi_days"])
    assert table.frame["mi_days"].tolist() == [900, 1200]


def test_an_outcome_without_times_can_be_left_out_as_the_question_says(read):
    text = "id,mi_days,mi_event\n" + "".join(f"{n},500,1\n{n + 20},,0\n" for n in range(12))
    with refused("--map mi_event="):
        read(text)
    assert len(read(text, renames=["mi_event="]).frame) == 24


def test_any_of_reads_counts_that_are_blank_for_none(read):
    mapping = Mapping(any_of={"prior_cvd": ["infarcts", "angina"]})
    table = read("id,infarcts,angina\n1,1,0\n2,2,0\n3,,0\n4,,1\n5,,0", mapping)
    assert table.frame["prior_cvd"].tolist() == ["yes", "yes", "no", "yes", "no"]
    with pytest.raises(ApneaRiskError, match="no 0"):
        read("id,infarcts,angina\n1,1,2\n2,2,2", mapping)


def test_any_of_reads_the_codes_of_a_column_that_is_recoded_to_levels(read):
    levels = {"0": "never", "1": "former", "2": "current", "9": "refused"}
    mapping = Mapping(any_of={"ever_smoked": ["smoking"]}, values={"smoking": levels})
    table = read("id,smoking\n1,0\n2,1\n3,2\n4,9", mapping)
    assert table.frame["ever_smoked"].fillna("").tolist() == ["no", "yes", "yes", ""]


def test_not_applicable_is_a_level_among_levels(read):
    text = "id,menopause,bmi,death_date\n1,yes,30,2012-01-01\n2,no,25,\n3" + ",Not applicable" * 3
    last = read(text).frame.iloc[-1]
    assert last["menopause"] == "Not applicable" and last[["bmi", "death_date"]].isna().all()
    assert pd.isna(read(text, missing_codes=["Not applicable"]).frame["menopause"][2])


def test_a_sheet_about_the_study_is_not_taken_for_its_subjects(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"Study ID": ["OSA-1"], "Version": [3]}).to_excel(book, sheet_name="About", index=False)
        pd.DataFrame({"subject_id": ["a", "b"], "age": [50, 60]}).to_excel(book, sheet_name="Data", index=False)
    assert read_table(tmp_path / "t.xlsx", Mapping()).frame["age"].tolist() == [50, 60]


@pytest.mark.parametrize(
    "text",
    [
        "Study ID,OSA-1\nsubject_id,age\na,50\nb,60",
        "group,age\ncontrol,50\npatient,60",
        "record_id,group,age\na,control,50\nb,patient,60",
    ],
)
def test_the_header_is_neither_a_title_nor_a_row_that_says_patient(text, read):
    assert read(text).frame["age"].tolist() == [50, 60]


def test_numbers_under_a_name_of_the_nights_stay_numbers(read):
    table = read("id,on_pap,verdict\n1,5.5,1\n2,0,3").frame
    assert (table["on_pap"].tolist(), table["verdict"].tolist()) == ([5.5, 0], [1, 3])
    assert read("id,on_pap\n2,1", stored=table).frame["on_pap"].tolist() == [1]
    joined_to_nights = prepared(table.assign(on_pap=[1.0, "no"]))
    assert joined_to_nights["on_pap"].tolist() == ["yes", "no"]
    assert eligibility(joined_to_nights)[0].tolist() == [False, True]  # for the night on PAP, not for a number


def test_a_table_that_looks_like_a_codebook_is_read_once_its_subjects_are_named(read):
    text = "id,condition\na,hypertension\nb,diabetes\nc,COPD"
    with refused("--map THEIRS=subject_id"):
        read(text)
    assert len(read(text, renames=["id=subject_id"]).frame) == 3
