import numpy as np
import pandas as pd
import pytest

from tests.support import refused

COUNT = 60
DEAD = np.arange(COUNT) % 3 == 0
DAYS = 300 + 40 * np.arange(COUNT)
STUDY = pd.Timestamp("2010-01-01") + pd.to_timedelta(np.arange(COUNT), "D")
END = STUDY + pd.to_timedelta(DAYS, "D")
PAIR = {"death_days": DAYS, "death_event": DEAD.astype(int)}
DATES = {"study_date": STUDY, "last_contact_date": END}
FIRST = np.arange(COUNT) == 0


def text_of(columns):
    return pd.DataFrame({"subject_id": range(COUNT), "age": 40 + np.arange(COUNT) % 40, **columns}).to_csv(index=False)


@pytest.mark.parametrize("columns", [PAIR, DATES | {"death_date": END.where(DEAD), "death": DEAD}])
def test_a_sound_table_gets_no_notice(columns, read):
    spo2 = {"mean_spo2": 90 + np.arange(COUNT) % 10, "grade": np.arange(COUNT) % 10, "change": np.arange(COUNT) - 30}
    assert read(text_of(columns | spo2)).notices == []


@pytest.mark.parametrize(
    ("columns", "options", "question"),
    [
        (PAIR | {"death_event": np.where(FIRST, 9, DEAD + 1)}, {"recodes": ["death_event:9="]}, "no 0"),
        (PAIR | {"death_event": np.where(DEAD, "2: Relapse", "1: Well")}, {}, "no 0"),
        (PAIR | {"death_event": 2 * DEAD}, {}, "0 have 1 .* 20 have 2 .* death_event:2=2"),
        (PAIR | {"death_days": np.where(DEAD, DAYS, np.nan)}, {}, "blank for most of the censored"),
        ({"fu_months": DAYS / 30, "death_event": DEAD}, {"renames": ["fu_months=death_days"]}, "says months"),
        (PAIR, {"outcomes": ["death:time=death_days,unit=months,status=death_event,event=1"]}, "can have lived"),
        (DATES | {"stroke": DEAD, "stroke_date": END}, {}, "though stroke says no"),
        (DATES | {"study_date": (STUDY - pd.Timestamp("1960-01-01")).days + 0, "age": 70}, {}, "from-1960"),
        (DATES | {"death_event": DEAD + 1}, {}, "no 0"),
        ({"Use (min)": DAYS / 5}, {"renames": ["Use (min)=pap_hours"]}, "says minutes"),
    ],
)
def test_a_reading_that_most_rows_contradict_is_a_question(columns, options, question, read):
    with refused(question):
        read(text_of(columns), **options)


@pytest.mark.parametrize(
    ("columns", "notice"),
    [
        (PAIR | {"death_event": np.where(FIRST, 2, DEAD)}, "competes with death"),
        (PAIR | {"death_event": np.where(FIRST, 1, 2 * DEAD)}, "1 have 1 (death) and 19 have 2"),
        (PAIR | {"death_event": 1}, "nobody is censored"),
        (PAIR | {"death_days": DAYS // 30}, "longest follow-up is only 88 days"),
        (PAIR | {"death_event": np.where(DEAD, 1, np.nan)}, "nobody is censored"),
        (DATES | {"death": DEAD, "death_date": END.where(DEAD & ~FIRST)}, "death_date: blank, though death says yes"),
        (DATES | {"hf": DEAD & ~FIRST, "hf_date": END.where(DEAD)}, "the date counts"),
        (DATES | {"status": np.where(DEAD, "Dead", "Lost"), "death_date": END.where(DEAD & ~FIRST)}, "says dead"),
        (DATES | {"alive": 1 - DEAD, "death_date": END.where(DEAD & ~FIRST)}, "alive says dead"),
        (DATES | {"death_date": END}, "death_date: it has no blank"),
        ({"crp": np.where(FIRST, 999, DAYS / 100)}, "999 in crp (1)"),
        ({"age": np.where(DEAD, 99, 30 + np.arange(COUNT))}, "99 in age (20)"),
        ({"platelets": np.where(DEAD, 999, DAYS)}, "999 in platelets (20)"),
        ({"nodes": np.where(DEAD, "not done", DAYS % 13)}, "'not done' counts as missing"),
        ({"mi_days": DAYS, "mi_event": 2 * DEAD}, "but no 1"),
        ({"bmi": np.where(FIRST, "#DIV/0!", "25")}, "error #DIV/0! counts as missing"),
        ({"crp": np.where(DEAD, "<5", DAYS % 13)}, "kept as text"),
    ],
)
def test_a_doubt_is_a_notice(columns, notice, read):
    assert notice in " ".join(read(text_of(columns)).notices)


def test_the_remedies_give_the_right_values(read):
    split = PAIR | {"death_days": np.where(DEAD, DAYS, np.nan), "seen": DAYS + DEAD}
    outcome = "death:time=death_days|seen,status=death_event,event=1"
    assert read(text_of(split), outcomes=[outcome]).frame["death_days"].tolist() == DAYS.tolist()
    assert read(text_of(PAIR | {"death_event": 2 * DEAD}), recodes=["death_event:2=2"]).frame["death_event"].max() == 2
    numbered = DATES | {"study_date": (STUDY - pd.Timestamp("1960-01-01")).days}
    assert read(text_of(numbered), dates="from-1960").frame["study_date"].tolist() == STUDY.tolist()


def test_a_code_for_missing_spares_a_follow_up_of_that_length(read):
    columns = PAIR | {"death_days": np.where(FIRST, 999, DAYS), "crp": np.where(FIRST, 999.0, 2)}
    first = read(text_of(columns), missing_codes=["999"]).frame.iloc[0]
    assert first["death_days"] == 999 and np.isnan(first["crp"])
    columns = PAIR | {"death_days": np.where(FIRST, 99999, DAYS)}
    assert np.isnan(read(text_of(columns), missing_codes=["99999"]).frame["death_days"][0])
