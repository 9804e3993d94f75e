import numpy as np
import pandas as pd
import pytest

import apnearisk
from apnearisk.remedies import for_command
from engine.tables.mapping import Mapping
from tests.support import refused
from warehouse.cohorts import delete
from warehouse.importing import import_table, undo
from warehouse.query import pap_use

COHORT = "id,study_date,last_contact_date\n" + "".join(f"{name},2010-01-10,2015-01-01\n" for name in "abcd")


@pytest.fixture
def load(db, tmp_path):
    def load(text, read_as="subjects", mapping=None, **options):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        mapping = (mapping or Mapping()).with_options(read_as=read_as, **options)
        return import_table(db, tmp_path / "t.csv", mapping=mapping)

    load(COHORT)
    return load


def column(db, name):
    values = apnearisk.load_cohort(db).table[name]
    return (
        (values.dt.strftime("%F") if values.dtype.kind == "M" else values.astype(object))
        .where(values.notna(), "")
        .tolist()
    )


def test_diagnoses_give_the_first_event_and_prior_disease(db, load):
    done = load(
        "Patient ID,Admission date,Discharge date,diag_01,diag_02,diagnosis_id\n"
        "a,13/05/2012 10:30,,I10,I214,1\na,01/03/2011,,i21.0 Acute infarction,,2\na,10/01/2010,,I50.1,,3\n"
        "b,01/01/2005,,434.91,,4\nb,02/02/2012,,42822; 250.00,,5\n"
        "c,01/01/2012,,434.90,I20.9,41001\nc,,,41.01,410429000,6\nz,01/01/2012,,I21,,7\n",
        "diagnoses",
    )
    assert column(db, "cad_date") == ["2011-03-01", "", "", ""]
    assert column(db, "hf_date") == ["", "2012-02-02", "", ""]
    assert column(db, "stroke_date") == [""] * 4
    assert (column(db, "prior_cvd"), column(db, "prior_stroke")) == (
        ["yes", "yes", "no", "no"],
        ["no", "yes", "no", "no"],
    )
    assert done.follow_up["mace"].events == 2 and "not in the cohort, and were left out: z" in " ".join(
        map(for_command, done.warnings)
    )

    own = Mapping(diagnoses={"af": ["I48", "not I48.3"]})
    done = load(
        "id,icd,date\nc,I48.0,2010-01-20\nd,I48.3,2011-01-01\na,I21,2014-01-01\nd,I22,2013-01-01", "diagnoses", own
    )
    assert column(db, "cad_date") == ["2011-03-01", "", "", "2013-01-01"]
    assert (column(db, "af_days")[2], column(db, "af_event"), done.changed_values) == (10, [0, 0, 1, 0], {})


def test_diagnoses_of_which_none_counts_give_no_events(load):
    assert load("id,icd,date\na,I10,2011-01-01", "diagnoses").follow_up["cad"].censored == 4


@pytest.mark.parametrize(
    ("text", "read_as", "message"),
    [
        ("id,icd,date\na,I21,", "diagnoses", "Row 2, column date: the date is missing"),
        ("id,icd,date\na,I21,03/04/2011", "diagnoses", "--dates"),
        ("id,icd,date\na,Infarct,2011-01-01", "diagnoses", "No value is an ICD code"),
        ("id,icd,date\nz,I21,2011-01-01", "diagnoses", "No subject"),
        ("id,icd,date\n", "diagnoses", "no rows"),
        ("id,what,date\na,I21,2011-01-01", "diagnoses", "THEIRS=code"),
        ("id,date,usage\na,2011-01-01,356", "pap-nights", "usage=minutes"),
        ("id,date,usage\na,2011-01-01,some", "pap-nights", "'some' is no length of time"),
        ("id,date,usage\na,2011-01-01,", "pap-nights", "no hours of use"),
    ],
)
def test_a_doubtful_long_table_is_a_question(text, read_as, message, load):
    with refused(message):
        load(text, read_as)


@pytest.mark.parametrize("heading", ["Usage (minutes)", "Usage"])
def test_nights_give_the_means_of_calendar_nights(heading, db, load):
    rng = np.random.default_rng(1)
    minutes = {name: rng.integers(1, 600, nights) for name, nights in (("a", 400), ("b", 1800), ("c", 30))}
    minutes["a"][80:200] = 0  # a whole period without a row
    first = {"a": "2010-02-01", "b": "2010-02-01", "c": "2014-11-01"}
    rows = pd.concat(
        pd.DataFrame({"id": name, "night": pd.date_range(first[name], periods=len(use)), heading: use})
        for name, use in minutes.items()
    )
    rows = pd.concat([rows[rows[heading] > 0], rows.tail(5)]).sample(frac=1, random_state=0)
    done = load(rows.to_csv(index=False), "pap-nights", renames=["Usage=minutes"] if heading == "Usage" else [])
    assert "5 rows repeat" in " ".join(map(for_command, done.warnings))
    assert column(db, "pap_hours")[:3] == pytest.approx([use.mean() / 60 for use in minutes.values()])
    assert column(db, "pap_hours_first_year")[:3] == pytest.approx([use[:365].mean() / 60 for use in minutes.values()])
    assert column(db, "pap_stop_date") == ["2011-03-07", "", "", ""]
    assert column(db, "pap_status") == ["non_adherent", "adherent", "adherent", "none"]
    use = pap_use(db, None)
    periods = [minutes["a"][start : start + 91].mean() / 60 for start in range(0, 400, 91)]
    np.testing.assert_allclose(use.periods[0, :6], [*periods, np.nan], atol=1e-8)
    np.testing.assert_allclose(use.first_nights[0], minutes["a"][:91] / 60)
    np.testing.assert_allclose(use.first_nights[2, 29:31], [minutes["c"][29] / 60, np.nan])


def test_nightly_use_is_replaced_taken_back_and_deleted(db, load):
    load("id,date,usage\na,2011-01-01,2:00\na,2011-01-01,1:30\nb,2011-01-01,5", "pap-nights")
    load("id,date,usage\na,2011-01-01,8", "pap-nights")
    assert pap_use(db, None).periods.tolist() == [[8], [5]]
    undo(db, None)
    assert pap_use(db, None).periods.tolist() == [[3.5], [5]]
    delete(db, None, "b")
    assert pap_use(db, None).subject_ids == ["a"]
    undo(db, None)
    assert pap_use(db, None) is None


@pytest.mark.parametrize(
    "headings",
    [
        "icd_1,icd_2,Specialty code",
        "code,code_2,hospital_code",
        "Diagnosis1,Diagnosis2,DiagnosisID",
        "dx1,dx2,bed code",
    ],
)
def test_only_columns_of_diagnoses_are_read_as_codes(headings, db, load):
    load(f"id,date,{headings}\na,2011-01-01,4019.0,4280.0,430\nb,2012-01-01,41001.0,,431", "diagnoses")
    assert column(db, "hf_date") == ["2011-01-01", "", "", ""]
    assert column(db, "cad_date") == ["", "2012-01-01", "", ""]
    assert column(db, "stroke_date") == [""] * 4


def test_use_in_fractions_of_a_day_gets_a_notice(load):
    assert "0.25 of a day" in " ".join(
        map(for_command, load("id,date,usage\na,2011-01-01,0.27", "pap-nights").warnings)
    )


def test_day_numbers_from_1960_get_a_notice_and_then_their_dates(db, load):
    text = "id,icd,date\na,I21,18628"
    assert "--dates from-1960" in " ".join(map(for_command, load(text, "diagnoses").warnings))
    undo(db, None)
    load(text, "diagnoses", dates="from-1960")
    assert column(db, "cad_date")[0] == "2011-01-01"


def test_nights_before_the_follow_up_get_a_notice(db, load):
    undo(db, None)
    assert "these nights again" in " ".join(
        map(for_command, load("id,date,usage\na,2011-01-01,5", "pap-nights").warnings)
    )


def test_codes_of_an_earlier_disease_are_prior_disease_and_never_an_event(db, load):
    rows = ["a,I25.2,2009-01-01", "b,V1254,2010-01-10", "c,Z95.0,2009-01-01", "d,I69.3,2012-01-01", "d,412,2012-01-01"]
    done = load("id,icd,date\n" + "\n".join(rows), "diagnoses")
    assert column(db, "prior_cvd") == ["yes", "yes", "no", "no"]
    assert column(db, "prior_stroke") == ["no", "yes", "no", "no"]
    assert done.follow_up["mace"].events == 0


def test_a_record_in_the_future_is_not_counted_and_a_placeholder_is_asked_about(db, load):
    done = load("id,icd,date\na,I63,2099-12-31\nb,I63,12OCT12:10:30:00", "diagnoses")
    assert column(db, "stroke_date") == ["", "2012-10-12", "", ""]
    assert "future_date" in [warning.kind for warning in done.warnings]
    load("id,date,hours\na,2011-01-01,6\na,2011-01-02,4\na,2099-12-31,5", "pap-nights")
    assert column(db, "pap_hours")[0] == 5
    text = "id,icd,date\na,I21,1800-01-01\nb,I21,2012-01-01"
    with refused("Row 2, column date: 1800-01-01 is a placeholder.*date>1800-01-01"):
        load(text, "diagnoses")
    assert load(text, "diagnoses", where=["date>1800-01-01"]).follow_up["cad"].events == 1


@pytest.mark.parametrize(
    ("codes", "doubt"),
    [
        ("434.9 434.91", "434.9 may be 434.90"),
        ("434 410.1", "434 may be 434.00"),
        ("4111 4280", "4111 may be 04111"),
        ("434.9 401.10", None),
        ("4111 0389", None),
        ("410.1 428 434.91", None),
    ],
)
def test_codes_that_may_have_lost_a_zero_are_named_where_it_matters(codes, doubt, load):
    done = load("id,icd9,date\n" + "".join(f"a,{code},2012-01-01\n" for code in codes.split()), "diagnoses")
    doubts = [warning.values["doubts"] for warning in done.warnings if warning.kind == "codes_as_numbers"]
    assert doubts == ([doubt] if doubt else [])
