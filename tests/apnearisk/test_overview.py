"""The Overview's sentence on planted shapes and confounders, its counts, and its small charts."""

import re

import numpy as np
import pandas as pd
import pytest

from apnearisk import wording
from apnearisk.charts.forest import forest
from apnearisk.documents import images
from apnearisk.views.data.contents import missing_values
from apnearisk.views.overview import left_out, story_of_finding, story_of_spread
from apnearisk.views.parts import term_rows
from apnearisk.views.small_charts import charted, small_chart
from apnearisk.widgets.overview.grid import conditions_after
from engine.analyses.breakdown import bins_of, breakdowns, spread
from engine.analyses.cox import cox
from engine.analyses.overview import Pattern, finding
from engine.cohort.derived_columns import prepared
from tests.support import clinic_table, study_of

COUNT = 6000
X = np.random.default_rng(1).normal(size=COUNT)
LOW, HIGH = np.quantile(X, 0.25) >= X, np.quantile(X, 0.75) < X


def planted(log_hazard, **columns):
    """A cohort in which the marker `x` and these columns give that log hazard."""
    random = np.random.default_rng(4)
    waits = random.exponential(6000 / np.exp(log_hazard))
    noise = {"age": random.normal(55, 10, COUNT), "bmi": random.normal(30, 5, COUNT)}
    follow_up = {"e_days": np.minimum(waits, 3000), "e_event": (waits < 3000).astype(float)}
    return pd.DataFrame({"subject_id": np.arange(COUNT).astype(str), "x": X} | noise | columns | follow_up)


def told(table, **question):
    found = finding(study_of(table, biomarker="x", **question))
    story = story_of_finding(found)
    return found, " ".join([story.claim, story.evidence, *story.explanation])


@pytest.mark.parametrize(
    ("low", "high", "pattern", "words"),
    [
        (0.4, 0.5, Pattern.U, "After adjustment, both low and high x went with more events of e"),
        (-0.4, -0.5, Pattern.INVERTED_U, "After adjustment, both low and high x went with fewer events of e"),
        (-0.4, 0.5, Pattern.RISING, "After adjustment, the higher the x, the more events of e"),
        (0.4, -0.5, Pattern.FALLING, "After adjustment, the higher the x, the fewer events of e"),
        (0, 0.5, Pattern.HIGH_MORE, "high x went with more events of e, and low with no clear difference"),
        (0, -0.5, Pattern.HIGH_FEWER, "After adjustment, high x went with fewer events of e"),
        (0.5, 0, Pattern.LOW_MORE, "After adjustment, low x went with more events of e"),
        (-0.5, 0, Pattern.LOW_FEWER, "After adjustment, low x went with fewer events of e"),
        (0, 0, Pattern.UNCLEAR, "does not show that there is no difference"),
    ],
)
def test_the_sentence_gives_the_planted_shape_and_both_ratios(low, high, pattern, words):
    found, text = told(planted(low * LOW + high * HIGH))
    assert found.pattern is pattern and words in text
    ratios = re.search(r"(\S+) times as high in the low group .* and (\S+) times in the high group", text).groups()
    assert np.log(list(map(float, ratios))) == pytest.approx([low, high], abs=0.13)
    assert "Adjusting for age and BMI changes little" in text


def test_the_claim_says_whether_it_is_adjusted_or_simulated():
    table = planted(0.5 * HIGH)
    assert told(table, adjust=())[1].startswith("High x went with more")
    story = story_of_finding(told(table)[0], simulated=True)
    assert story.claim.startswith("In this simulation, after adjustment, high x went with more")


def test_a_u_is_told_whatever_the_reference_group_and_behind_a_straight_line():
    table = planted(0.3 * X**2)
    found, text = told(table, categories="quintiles")
    assert found.pattern is Pattern.U and "Against the lowest group" in text
    found, text = told(table, categories="linear")
    assert "for each standard deviation" in text and "a U shape. A straight line hides this" in text
    assert "straight line" not in told(planted(0.3 * X), categories="linear")[1]


def test_two_groups_and_a_bump_between_the_ends():
    assert told(planted(0.5 * (X > 0)), categories="0")[0].pattern is Pattern.HIGH_OVER_LOW
    fifth = np.searchsorted(np.quantile(X, (0.2, 0.4, 0.6, 0.8)), X)
    zigzag = planted(np.array([0, 0.5, 0, -0.5, 0])[fifth])
    assert told(zigzag, categories="quintiles")[0].pattern is Pattern.UNEVEN


def test_an_empty_group_leaves_the_shape_untold():
    found, text = told(planted(0.5 * HIGH), where=("x>=0",))
    assert found.pattern is Pattern.INCOMPLETE and "cannot be told" in text and "Nobody is in this category" in text


@pytest.mark.parametrize("categories", ["quartiles", "linear"])
def test_a_confounder_that_makes_an_association_is_named(categories):
    random = np.random.default_rng(3)
    age, bmi = 55 + 6 * X + random.normal(0, 8, COUNT), 30 + 4 * X + random.normal(0, 3, COUNT)  # only age matters
    found, text = told(planted(0.06 * (age - 55), age=age, bmi=bmi), categories=categories)
    assert found.pattern is Pattern.UNCLEAR
    assert "Adjustment changes the picture, mainly through age" in text


def test_a_confounder_that_hides_the_high_group_is_named_with_its_means():
    age = 55 - 8 * HIGH + np.random.default_rng(3).normal(0, 8, COUNT)
    found, text = told(planted(0.4 * (LOW | HIGH) + 0.055 * (age - 55), age=age))
    assert found.pattern is Pattern.U and found.adjustment.unadjusted["high"].hr < 1.1
    assert "through age: the high group is younger than the " in text
    assert f"(mean {age[HIGH].mean():.1f} against {max(age[LOW].mean(), age[~LOW & ~HIGH].mean()):.1f} years)" in text


def test_a_confounder_in_levels_is_named_with_its_shares():
    ill = np.random.default_rng(3).random(COUNT) < np.where(LOW, 0.6, 0.1)
    _, text = told(planted(1.0 * ill, diabetes=np.where(ill, "yes", "no").astype(object)))
    assert "through diabetes: it is more common in the low group than in the " in text
    least = min(ill[HIGH], ill[~LOW & ~HIGH], key=np.mean)
    assert f"({ill[LOW].mean():.0%} of {LOW.sum():,} against {least.mean():.0%} of {len(least):,})" in text


def test_a_strong_covariate_in_balance_is_not_blamed():
    age = np.random.default_rng(3).normal(55, 10, COUNT)
    found, text = told(planted(1.0 * HIGH + 0.15 * (age - 55), age=age))
    assert found.adjustment.moves and "through no single covariate" in text


def test_the_unadjusted_ratios_are_of_the_same_people():
    table = planted(0.5 * HIGH)
    table.loc[HIGH & (table["e_event"] == 0) & (table.index % 2 == 0), "bmi"] = np.nan
    found, _ = told(table)
    same_people = cox(study_of(table, biomarker="x", adjust=(), where=("bmi>0",)))
    assert found.adjustment.unadjusted == same_people.terms and not found.adjustment.moves


@pytest.fixture(scope="module")
def clinic():
    return study_of(clinic_table(4000), outcome="mace", eligible=True, where=("age>=40",))


def test_there_is_one_head_count_and_the_forest_is_in_natural_order(clinic):
    story, model = story_of_finding(finding(clinic)), cox(clinic)
    rows = term_rows(model, model.names, model.published, reference="mid")
    assert [row.level or "published" for row in rows] == ["low", "published", "mid", "high", "published"]
    assert sum(row.people or 0 for row in rows) == story.head_count.used == model.n < clinic.selected.sum()
    assert story.headlines[0].value == f"{sum(row.events or 0 for row in rows):,}" == f"{model.events:,}"
    assert left_out(clinic, story.head_count)[0].rows[-1][-1] == f"{model.n:,}"
    assert f"{rows[0].events:,} / {rows[0].people:,}" in images.svg(forest(rows))


def test_every_figure_is_a_valid_chart(clinic):
    without_model = story_of_spread(spread(clinic, charted(clinic, ["sex", "ahi_class"])), clinic)
    figures = story_of_finding(finding(clinic)).figures + without_model.figures
    assert len(figures) == 4
    for figure in figures:
        chart = figure.standalone(simulated=True)
        chart.validate(chart.to_dict())
        assert "NaN" not in images.svg(chart)


@pytest.mark.parametrize("column", ["age", "ahi", "tenths", "counts", "stage", "sex"])
def test_a_filter_from_a_small_chart_keeps_exactly_the_people_in_its_bars(column):
    table = clinic_table(1500)
    steps = np.random.default_rng(0).integers(-10, 11, len(table))
    table = table.assign(tenths=steps * 0.1, counts=steps.astype(float), stage=(steps % 3) / 3)
    table.loc[:20, column] = None
    everyone = study_of(table)
    bins = bins_of(everyone, column)
    [whole] = breakdowns(everyone, [], [bins])
    assert sum(whole.available) + whole.unknown == len(table) and whole.unknown >= 21
    picks = [({"level": bar}, [bar]) for bar in range(len(bins.levels))]
    if bins.edges:
        spans = [(0, 3), (4, 4), (5, 9), (7, bins.size - 1)]
        picks = [({"first": first, "last": last}, range(first, last + 1)) for first, last in spans]
    for picked, bars in picks:
        written = tuple(map(str, conditions_after(whole, picked)))
        narrowed = study_of(table, where=written)
        [after] = breakdowns(narrowed, [narrowed.condition(text) for text in written], [bins])
        assert after.selected == [count if bar in bars else 0 for bar, count in enumerate(whole.available)]
        assert narrowed.selected.sum() == sum(after.selected)
        assert after.available == whole.available  # a chart's own filter does not shrink it
        assert conditions_after(after, picked) == []  # the same click again removes the filter


def test_a_small_chart_follows_the_other_filters_and_shows_no_key(clinic):
    conditions = [clinic.condition("age>=40")]
    [status] = breakdowns(clinic, conditions, [bins_of(clinic, "pap_status")])
    shown = {bar["label"]: bar["available"] for bar in small_chart(status)["bars"]}
    assert shown["Non-adherent"] == (clinic.table["pap_status"][clinic.selected] == "non_adherent").sum()


def test_the_living_lack_no_date_of_death():
    day = pd.Timestamp("2020-01-01")
    stored = {
        "subject_id": list("abcd"),
        "death_date": [day, day, None, None],
        "stroke_date": [None, day, None, None],
        "cv_death": ["yes", None, None, None],
        "pap_started": ["yes", "yes", "no", "no"],
        "pap_hours": [5, None, None, None],
        "bmi": [30, 31, 32, None],
    }
    assert sorted(missing_values(prepared(pd.DataFrame(stored)))[0].rows) == [
        ("BMI", "1", "4", "25.0%"),
        ("Cardiovascular death", "1", "2 who died", "50.0%"),
        ("PAP use", "1", "2 who started PAP", "50.0%"),
    ]


def test_a_column_keeps_its_decimals():
    assert [wording.amount("t90", value) for value in (0.03649, 3.649, 36.49)] == ["0.0", "3.6", "36.5"]
    assert [wording.amount("mine", value, typical=0.5) for value in (0.0123, -0.0001, 2)] == ["0.012", "0.000", "2.000"]
    assert wording.with_interval(9.87, -0.4, 20.14) == "9.9 (−0.4 to 20.1)"
