"""The habits of registries and of statistical programs: placeholders, counts from 1960, code pages and lost zeros."""

from datetime import date

import pandas as pd
import pyreadstat
import pytest

from engine.tables.mapping import Mapping
from engine.tables.reading import read_table
from tests.support import refused

DAYS = (date(2008, 2, 12) - date(1960, 1, 1)).days


def followed(*events, column="cad_date", study="2010-01-10", last="2015-01-01"):
    rows = "".join(f"{at},{study},{last},{event}\n" for at, event in enumerate(events))
    return f"id,study_date,last_contact_date,{column}\n{rows}"


@pytest.mark.parametrize("column", ["cad_date", "death_date", "pap_stop_date"])
@pytest.mark.parametrize("filler", ["1900-01-01", "30/12/1899", "01JAN1960", "1970-01-01", "2000-01-01", "2099-12-31"])
def test_one_date_for_all_without_an_event_is_no_event(column, filler, read):
    table = read(followed("2012-03-04", filler, filler, filler, column=column))
    assert table.frame[column].notna().tolist() == [True, False, False, False]
    assert "no event" in " ".join(table.notices) and "prior disease" not in " ".join(table.notices)


def test_a_placeholder_beside_blanks_is_asked_about(read):
    text = followed("2012-03-04", "", "1901-01-01", "2005-01-01", "2005-01-01")
    with refused("Row 4, column cad_date: 1901-01-01 looks like a placeholder.*--missing-code 1901-01-01"):
        read(text)
    assert read(text, missing_codes=["1901-01-01"]).frame["cad_date"].count() == 3


def test_a_list_of_those_with_prior_disease_keeps_its_one_date(read):
    assert read(followed(*["2005-01-01"] * 4)).frame["cad_date"].count() == 4


def test_the_future_is_no_follow_up_unless_all_dates_were_shifted(read):
    with refused("column last_contact_date: the date is in the future"):
        read(followed("", last="2099-12-31"))
    assert read(followed("2152-01-01", "", study="2150-01-01", last="2155-01-01")).frame["cad_date"].count() == 1
    text = "id,entry,died,seen,s\n1,2010-01-01,2099-12-31,2010-01-11,no\n2,2010-01-01,2010-01-06,,yes"
    with refused("column died: the date is in the future"):
        read(text, outcomes=["death:from=entry,to=died|seen,status=s,event=yes"])


@pytest.mark.parametrize(
    ("suffix", "display", "count", "day"),
    [
        *((".xpt", name, DAYS * 86400 + 80000, "2008-02-12") for name in ("DTDATE9.", "E8601DN10.", "DATETIME20.")),
        *((".xpt", name, DAYS, "2008-02-12") for name in ("DATE9.", "MONYY7.", "YYMMDD10.")),
        (".dta", "%tcDD/NN/CCYY_HH:MM", DAYS * 86400000, "2008-02-12"),
        (".dta", "%tm", 577, "2008-02-15"),
        (".dta", "%twCCYY-WW", 48 * 52 + 6, "2008-02-15"),
        (".dta", "%tq", 192, "2008-02-15"),
        (".xpt", "DATE9.", DAYS * 86400, None),
    ],
)
def test_a_count_from_1960_is_read_by_its_format(suffix, display, count, day, tmp_path):
    frame = pd.DataFrame({"id": ["a", "b"], "hf_date": [count, None], "pap_hours": [None, 6 * 3600.0]})
    write, time = (pyreadstat.write_xport, "TIME8.") if suffix == ".xpt" else (pyreadstat.write_dta, "%tcHH:MM")
    frame["pap_hours"] *= 1 if suffix == ".xpt" else 1000
    write(frame, str(path := tmp_path / f"t{suffix}"), variable_format={"hf_date": display, "pap_hours": time})
    if day is None:
        with refused("Row 1, column hf_date: .* is not a date"):
            read_table(path, Mapping())
        return
    table = read_table(path, Mapping())
    assert table.frame["hf_date"].tolist() == [pd.Timestamp(day), pd.NaT] and table.frame["pap_hours"][1] == 6
    assert any(notice.kind == "coarse_dates" for notice in table.notices) == day.endswith("15")


@pytest.mark.parametrize("text", ["12FEB2008:22:30:00", "12FEB08:22:30:00.000", DAYS * 86400, DAYS * 86400000])
def test_a_date_time_of_sas_or_stata_is_read_from_text(text, read):
    assert read(f"id,study_date\n1,{text}", dates="from-1960").frame["study_date"][0] == pd.Timestamp("2008-02-12")


def test_an_old_stata_file_is_read_in_the_given_encoding(tmp_path):
    path = tmp_path / "t.dta"
    pd.DataFrame({"id": ["a"], "site": ["Łódź".encode("cp1250").decode("latin-1")]}).to_stata(path, version=114)
    assert "guessed_encoding" in [notice.kind for notice in read_table(path, Mapping()).notices]
    assert read_table(path, Mapping(encoding="windows-1250")).frame["site"][0] == "Łódź"
    with refused("no encoding 'polish'"):
        read_table(path, Mapping(encoding="polish"))


def test_redcaps_zero_for_a_box_that_was_not_asked_is_no_answer(read):
    text = (
        "id,sex,redcap_event_name,ill___3,death_days,death_event\n1,f,base,1,,\n1,,end,0,900,0\n2,m,base,0,,\n2,,end,"
    )
    assert read(text + "0,800,1", renames=["ill___3=copd"]).frame["copd"].tolist() == ["yes", "no"]
    with refused("differ in copd; .*--where redcap_event_name=base"):
        read(text + "1,800,1", renames=["ill___3=copd"])


STORED = "id,age,sex,marker\n001,50,m,1\n002,60,f,2\n003,70,f,3\n004,40,m,4\n120,55,f,5"


@pytest.mark.parametrize(
    ("stored", "update", "ids"),
    [
        (STORED, "id,ess\n1,5\n2,5\n3,5\n4,5\n120,5", "001 002 003 004 120"),
        (STORED, "id,ess\n4,5\n120,5", "004 120"),
        (STORED, "id,age,marker\n1,50,9\n2,60,9\n3,70,9\n5,33,9", "001 002 003 005"),
        ("id,age\n7,50\n120,60", "id,ess\n007,5\n120,5", "7 120"),
        (STORED, "id,ess\n1,5\n008,5", "1 008"),
    ],
)
def test_ids_that_lost_their_zeros_are_matched_with_a_notice(stored, update, ids, read):
    updated = read(update, stored=read(stored).frame)
    assert updated.frame["subject_id"].tolist() == ids.split()
    assert "only in leading zeros" in " ".join(updated.notices)


@pytest.mark.parametrize(
    ("update", "cause"),
    [
        ("id,sex\n1,m\n2,m\n3,f\n4,m\n120,f", "sex differs for 002"),
        ("id,ess\n4,5\n120,5\n7,5", "the cohort has no 7"),
        ("id,marker\n1,9\n2,9\n3,9\n4,9\n120,9", "the table would replace values of marker"),
        ("id,ess\n1,5\n2,5\n3,5", "they count from 1"),
    ],
)
def test_ids_without_zeros_that_may_be_other_people_stop_the_import(update, cause, read):
    with refused(f"only in leading zeros, as . from 00., but {cause}"):
        read(update, stored=read(STORED).frame)
