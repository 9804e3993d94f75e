import re

import pandas as pd
import pytest

from apnearisk.remedies import for_command
from apnearisk.views.data.imported import on_page
from engine.errors import ApneaRiskError
from engine.tables.notices import described


def table(header, row):
    return "\n".join([header, *map(row, range(1, 21))])


def suggested(hint):
    return re.search(r'--outcome "(.*?)"', for_command(hint))[1]


def test_the_hint_for_two_dates_can_be_pasted(read):
    text = table(
        "id,seen,born,operated,state of vital signs",
        lambda n: f"{n},{n}-Jan-19,{n}-May-50,{n}-Jan-17,{'Alive' if n % 4 else 'Dead'}",
    )
    frame = read(text, outcomes=[suggested(read(text).outcome_hint)]).frame
    assert (set(frame["death_days"]), frame["death_event"].sum()) == ({730}, 5)


def test_dates_without_a_likely_status_get_a_form_to_fill_in(read):
    hint = read(table("id,chd,dox,doe", lambda n: f"{n},{n % 2},2019-01-{n:02},2017-01-{n:02}")).outcome_hint
    assert suggested(hint) == "NAME:from=doe,to=dox,status=COLUMN,event=VALUE"
    assert "In place of COLUMN" in for_command(hint) and "COLUMN" not in on_page(hint)


def test_death_is_paired_with_its_own_time_even_when_the_import_stops(read):
    text = table(
        "id,sex,DEATH,TIME,days_to_death,TIMEMI,TIMEDTH",
        lambda n: f"{n},1,{int(n < 14)},{n},{n if n < 14 else ''},{n},{n}",
    )
    with pytest.raises(ApneaRiskError, match="known sex") as stop:
        read(text)
    assert suggested(stop.value) == "death:time=TIMEDTH,unit=UNIT,status=DEATH,event=VALUE"
    assert "may be times: TIME, days_to_death, TIMEMI." in str(stop.value)


def test_age_under_another_name_is_offered_and_not_taken(read):
    text = "id,Age at death,Age at Diagnosis\n1,70,61"
    assert 'give --map "Age at Diagnosis=age"' in read(text).notices[-1] and "age" not in read(text).frame
    assert not any("--map" in notice for notice in read(text, renames=["Age at Diagnosis=age"]).notices)


def test_events_on_the_first_day_are_counted_under_the_files_heading(read):
    notices = read("id,TIMECVD,CVD\n1,0,1\n2,0,0\n3,900,1", outcomes=["cvd:time=TIMECVD,status=CVD,event=1"]).notices
    assert re.search(r"Rows 2, 3, column cvd_days \(from TIMECVD\): zero days.* 1 of them as events", notices[-1])


def test_a_remark_in_brackets_is_no_level_and_no_censoring(read):
    text = "id,race,t,s\n1,[Not Evaluated],5,[Discrepancy]\n2,Asian,5,Dead\n3,[Other],5,Alive"
    frame = read(text, outcomes=["death:time=t,status=s,event=Dead"]).frame
    assert frame["race"].isna().tolist() == frame["death_event"].isna().tolist() == [True, False, False]
    with pytest.raises(ApneaRiskError, match="not a date"):  # a blank would mean no event
        read("id,stroke_date\n1,[Discrepancy]")


def test_a_code_does_not_run_into_its_count():
    assert described(pd.Series(["0", "0", "never"], dtype=object)) == "'0' 2, never 1"


@pytest.mark.parametrize(
    ("text", "command", "page"),
    [
        ("id,sex\n1,1", "give --recode sex:1=... with male or female in place of", "known sex; use “Codes”."),
        ("id,study_date\n1,03/04/2010", "with --dates day-first or --dates month-first.", "say which under “Dates”."),
        ("id,age\n1,--dates {x}", "'--dates {x}' is not a number; give --recode", "'--dates {x}' is not a number; use"),
    ],
)
def test_the_command_names_a_flag_and_the_page_a_control(read, text, command, page):
    with pytest.raises(ApneaRiskError) as stop:
        read(text)
    assert command in for_command(stop.value) and page in on_page(stop.value.finding)
