import numpy as np
import pandas as pd
import pyreadstat
import pytest

from engine import limits
from engine.errors import ApneaRiskError
from engine.tables.mapping import Mapping, read_mapping
from engine.tables.reading import read_table
from tests.support import refused

CLEAN = pd.DataFrame(
    {
        "subject_id": ["00123", "00124", "A7"],
        "age": [61.0, 45, 70],
        "sex": ["male", "female", "male"],
        "bmi": [28.3, np.nan, 31.25],
        "diabetes": ["yes", "no", None],
        "site": ["Genève", "Nice", "Nice"],
        "study_date": pd.to_datetime(["2010-03-04", "2011-12-25", "2012-01-02"]).as_unit("s"),
    }
)
TEXTS = {
    "French Excel": (
        "Étude du sommeil;;\n\nID;Âge;Sexe;IMC;Diabète;Centre;Study "
        "Date\n00123;61;H;28,3;oui;Genève;04/03/2010\n;;;;;;\n"
        "00124;45;F;;non;Nice;25/12/2011\nA7;70;H;31,25;NA;nice;02/01/2012\n",
        "cp1252",
    ),
    "American": (
        "Patient ID\tAGE (years)\tGender\tBMI (kg/m²)\tdiabetes\tsite\tstudy "
        "date\n00123\t61\tM\t28.3\tY\tGenève\t3/4/10\n"
        " 00124 \t45\tf\t#N/A\tN\tNice\t12/25/11\nA7\t70\tMale\t31.25\t.\tNice\t1/2/12\n",
        "utf-16",
    ),
    "mixed dates": (
        "sep=,\nsubject_id,age,sex,bmi,diabetes,site,study_date\n"
        '"=""00123""",61.0,male,"28,3",TRUE,Genève,4 mars 2010\n'
        '00124,45,female,null,0,Nice,40902\nA7,70,male,31.25,-,Nice,"Jan 2, 2012 10:30"\n',
        "utf-8-sig",
    ),
}


def excel(path):
    with pd.ExcelWriter(path, engine="xlsxwriter") as writer:
        pd.DataFrame({"About": ["notes"]}).to_excel(writer, sheet_name="readme")
        CLEAN.to_excel(writer, sheet_name="data", index=False, startrow=3, startcol=1)


def labelled(write):
    coded = CLEAN.assign(sex=[1, 2, 1], diabetes=CLEAN["diabetes"].fillna(""), study_date=CLEAN["study_date"].dt.date)
    return lambda path: write(coded, str(path), variable_value_labels={"sex": {1: "Male", 2: "Female"}})


WRITERS = {
    "a.csv": lambda path: CLEAN.to_csv(path, index=False),
    "a.xlsx": excel,
    "a.parquet": lambda path: CLEAN.astype({"bmi": "float32", "site": "category"}).to_parquet(path),
    "a.sav": labelled(pyreadstat.write_sav),
    "a.dta": labelled(pyreadstat.write_dta),
    "a.xpt": lambda path: pyreadstat.write_xport(
        CLEAN.fillna({"diabetes": ""}).assign(study_date=CLEAN["study_date"].dt.date), str(path)
    ),
    **{f"{name}.csv": lambda path, pair=pair: path.write_text(*pair) for name, pair in TEXTS.items()},
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_same_table_reads_the_same(name, tmp_path):
    WRITERS[name](tmp_path / name)
    pd.testing.assert_frame_equal(read_table(tmp_path / name, Mapping()).frame, CLEAN)


@pytest.mark.parametrize(
    ("text", "question", "answer", "value"),
    [
        ("id,study_date\n1,03/04/2010", "--dates", {"dates": "month-first"}, pd.Timestamp("2010-03-04")),
        ("id,sex\n1,2\n2,1", "--recode sex", {"recodes": ["sex:1=male,2=female"]}, "female"),
        ("id,copd\n1,2\n2,1", "--recode copd", {"recodes": ["copd:2=no"]}, "no"),
        ('id,e_days,e_event\n1,"1,234",1', "--decimal", {"decimal": "."}, 1234),
        ("id;e_days;e_event\n1;4.037;1\n2;999;0", "--decimal", {"decimal": ","}, 4037),
        ("id,e_event,e_days\n1,2,5\n2,1,5", "no 0", {"recodes": ["e_event:1=0,2=1"]}, 1),
        (
            "id,death_date\n1,unknown",
            "not a date",
            {"recodes": ["death_date:unknown=2012-01-01"]},
            pd.Timestamp("2012-01-01"),
        ),
    ],
)
def test_what_is_ambiguous_is_asked_about(text, question, answer, value, read):
    with refused(question):
        read(text)
    assert read(text, **answer).frame.iloc[0, 1] == value


def test_the_file_settles_its_own_thousands(read):
    assert read("id;bmi;e_days\n1;28,5;1.234").frame["e_days"][0] == 1234
    assert read('id,bmi,e_days\n1,28.5,"1,234"').frame["e_days"][0] == 1234
    assert read("id,x\n1,1.234").frame["x"][0] == 1.234


def test_all_faults_are_reported_at_once_by_row_and_column(read):
    text = (
        "id,age,study_date,last_contact_date,death_date,hf_date,e_days,e_event\n"
        "1,old,2010-01-01,2009-01-01,,,5,1\n\n"
        "1,50,2010-01-01,2012-01-01,2012-01-01,2013-01-01,-5,3\n"
    )
    with pytest.raises(ApneaRiskError) as refusal:
        read(text)
    for line in (
        "Row 2, column age: 'old' is not a number",
        "Rows 2, 4, column subject_id: duplicate",
        "Row 2, column last_contact_date: before the study",
        "Row 4, column hf_date: the event is after death",
        "Row 4, column e_days: follow-up is negative",
        "Row 4, column e_event: '3'",
    ):
        assert line in str(refusal.value)


def test_what_is_unlikely_is_imported_with_a_warning(read):
    table = read(
        "id,age,study_date,last_contact_date,cad_date\n1,180,2010-01-01,2010-01-01,2005-01-01\n2,50,2010-01-01,2015-01-01,2150-01-01"
    )
    assert len(table.frame) == 2
    for word in ("implausible", "future", "zero days", "prior disease"):
        assert word in " ".join(table.notices)


def test_a_column_is_an_event_only_beside_its_days(read):
    assert read("id,time_to_event\n1,350").frame["time_to_event"][0] == 350


def test_an_outcomes_labels_count_and_not_its_codes(tmp_path):
    table = pd.DataFrame({"id": ["1", "2"], "death_days": [5, 6], "death_event": [0, 1]})
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"), variable_value_labels={"death_event": {0: "Dead", 1: "Alive"}})
    assert read_table(tmp_path / "a.sav", Mapping()).frame["death_event"].tolist() == [1, 0]


def test_blanks_that_would_bias_a_result_get_a_notice(read):
    text = "id,study_date,last_contact_date,pap_stopped\n1,2010-01-01,,\n2,2010-01-01,2012-01-01,yes"
    first = read(text)
    assert ["only yes" in first.notices[1], "overstates" in first.notices[2]] == [True, True]
    assert read(text, recodes=["pap_stopped:=no"]).frame["pap_stopped"].tolist() == ["no", "yes"]
    assert "count as having no hf_date" in read("id,hf_date\n1,2011-01-01", stored=first.frame).notices[-1]


def test_a_second_table_keeps_to_the_stored_levels(read):
    stored = read("id,site,insomnia\n1,Lyon,yes").frame
    assert read("id,site,insomnia\n2,LYON,0", stored=stored).frame.iloc[0].tolist() == ["2", "Lyon", "no"]


def test_a_row_of_totals_is_no_subject(read):
    with pytest.raises(ApneaRiskError, match=r"Row 3.*totals"):
        read("id,age\n1,50\nTotal,50")


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "t.csv").write_bytes("id,site\n1,Genève\n2,Zürich\n3,".encode() + b"N\xeemes")
    assert read_table(tmp_path / "t.csv", Mapping()).frame["site"].tolist() == ["Genève", "Zürich", "Nîmes"]


def test_a_second_table_is_checked_against_the_first(read):
    stored = read("id,death_date\n1,2012-01-01").frame
    with pytest.raises(ApneaRiskError, match="after death"):
        read("id,hf_date\n1,2013-01-01", stored=stored)


def test_a_remark_that_changes_the_meaning_is_kept(read):
    assert list(read("id,Age (months),zip\n1,600,01234").frame.iloc[0].items())[1:] == [
        ("age_months", 600),
        ("zip", "01234"),
    ]


def test_a_mapping_file_renames_recodes_and_converts(read, tmp_path):
    (tmp_path / "m.toml").write_text(
        '[columns]\nfu = "e_days"\nname = ""\n[values.sex]\n0 = "female"\n[units]\ne_days = "years"'
    )
    frame = read("id,name,fu,sex\n1,Ann,2,0.0", read_mapping(tmp_path / "m.toml")).frame
    assert frame.to_dict("records") == [{"subject_id": "1", "e_days": 730.5, "sex": "female"}]


def test_the_shipped_mapping_reads_the_codes_of_the_shhs(read):
    shhs = read_mapping("shhs")
    first = read("nsrrid,gender,smokstat_s1,COPD15,beta1,betad1,other\n200001,2,1,8,0,1,5", shhs).frame
    assert first.to_dict("records") == [
        {"subject_id": "200001", "sex": "female", "smoking": "current", "copd": None, "beta_blocker": "yes"}
    ]
    second = read(
        "nsrrid,vital,censdate,cvd_death,prev_mi,prev_stk\n1,1,900,0,0,0\n2,0,800,1,2,0\n3,0,700,0,,", shhs
    ).frame
    assert second["death_event"].tolist() == [0, 1, 1]
    assert second["cv_death_event"].tolist() == [0, 1, 2]
    assert second["prior_cvd"].fillna("?").tolist() == ["no", "yes", "?"]


def test_too_many_rows_are_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 10)
    with pytest.raises(ApneaRiskError, match="limit of 10 rows"):
        read("id\n" + "\n".join(map(str, range(11))))
    assert read("Title\nid,age,bmi\n" + "".join(f"{n},50,30\n" for n in range(10)) + "\n\n").rows == 10


@pytest.mark.parametrize("named", ["Alive", "death_event"])
def test_a_recoding_may_use_either_name_of_a_column(named, read):
    table = read("id,death_days,Alive\n1,9,1\n2,9,0", renames=["Alive=death_event"], recodes=[f"{named}:1=0,0=1"])
    assert table.frame["death_event"].tolist() == [0, 1]


def test_a_rule_for_a_column_that_is_not_there_is_never_silent(read):
    with pytest.raises(ApneaRiskError, match="nearest: smoking"):
        read("id,smoking\n1,1", recodes=["smokng:1=never"])
    assert "deth_days" in read("id,death_days\n1,9", Mapping(units={"deth_days": "months"})).notices[-1]


@pytest.mark.parametrize("text", ["missing", "ND", "unknown"])
def test_an_event_whose_date_is_not_known_is_not_taken_for_none(text, read):
    with pytest.raises(ApneaRiskError, match="is not a date"):
        read(f"id,cad_date\n1,2010-01-01\n2,{text}")


def test_competing_events_may_come_in_another_table(read):
    mapping = Mapping(competing={"cv_event": "death_event"})
    deaths, causes = "id,death_days,death_event\n1,9,1\n2,9,1\n3,9,0", "id,cv_days,cv_event\n3,9,0\n2,9,0\n1,9,1"
    assert read(causes, mapping, read(deaths).frame).frame["cv_event"].tolist() == [0, 2, 1]
    assert read(deaths, mapping, read(causes).frame).frame["cv_event"].tolist() == [1, 2, 0]
    with pytest.raises(ApneaRiskError, match="death_event is to compete"):
        read(causes, mapping)


@pytest.mark.parametrize(
    ("first", "update", "levels", "is_new"),
    [
        ("O A B", "O o", ["O", "O"], False),
        ("T N M", "T N", ["T", "N"], False),
        ("2020-01-01 never", "2020-01-01", ["2020-01-01"], False),
        ("yes no", "Y maybe", ["yes", "maybe"], True),
        ("low high", "1", ["1"], True),
    ],
)
def test_an_update_keeps_the_stored_levels(first, update, levels, is_new, read):
    def table(prefix, texts):
        return "subject_id,group\n" + "".join(f"{prefix}{at},{text}\n" for at, text in enumerate(texts.split()))

    updated = read(table("b", update), stored=read(table("a", first)).frame)
    assert updated.frame["group"].tolist() == levels
    assert any("not among the cohort's levels" in notice for notice in updated.notices) == is_new
