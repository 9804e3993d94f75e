"""Simulated cohorts with the flaws of real ones, in which the biomarker does nothing.

Over seeds, each estimate centres on the truth and its interval covers it about 95% of the time, or the result names the
flaw. With 200 seeds the coverage has a standard error of 1.5 points.
"""

import numpy as np
import pandas as pd
import pytest

from apnearisk.remedies import for_command
from engine.analyses.cox import cox
from engine.analyses.curves import curves, km
from engine.analyses.risk import risk
from tests.support import study_of

YEAR = 365.25
DEATH_RATE, STROKE_RATE = 0.025, 0.02  # a year, at a BMI of 30 and at site A
ASKED = {"biomarker": "x", "categories": "linear", "adjust": ("bmi", "site")}


def simulated(seed, *flaws, count=1000):
    """BMI and the site raise both x and the risk. Subjects with a high x stay in contact for longer."""
    random = np.random.default_rng(seed)
    bmi, at_b = random.normal(30, 4, count), random.random(count) < 0.4
    x = 0.12 * (bmi - 30) + random.normal(size=count)
    relative = np.exp(0.08 * (bmi - 30)) if "confounded" in flaws else np.ones(count)
    death, stroke = (random.exponential(1 / (rate * relative)) for rate in (DEATH_RATE, STROKE_RATE))
    lost = random.uniform(1, 9, count) + 3 * (x > 0)
    if "sites" in flaws:  # at B, x reads higher, events come early rather than evenly, and follow-up is shorter
        x, lost = x + at_b, np.where(at_b, 0.7 * lost, lost)
        death, stroke = (np.where(at_b, time**2 / 30, time) for time in (death, stroke))
    contact, death_known = np.minimum(lost, death), death <= lost
    if "visits" in flaws:  # once a year, so that the dead were last seen some months before
        contact = np.floor(contact)
    if {"registry", "undeclared registry"} & set(flaws):
        death_known = death <= 13

    def dates(years, known=True):
        return np.datetime64("2005-01-01", "ns") + np.where(known, np.ceil(years.clip(max=99) * YEAR), np.nan).astype(
            "timedelta64[D]"
        )

    table = {
        "subject_id": np.arange(count).astype(str),
        "x": x,
        "bmi": bmi,
        "site": np.where(at_b, "B", "A").astype(object),
        "study_date": dates(np.zeros(count)),
        "last_contact_date": dates(np.where(death_known, death, contact) if "contact moved" in flaws else contact),
        "death_date": dates(death, death_known),
        "stroke_date": dates(stroke, stroke <= (np.minimum(death, 13) if "late strokes" in flaws else contact)),
    }
    if "registry" in flaws:
        table["deaths_known_until"] = dates(np.full(count, 13.0))
    if "gaps" in flaws:  # BMI is most often missing where x is high and nothing happened
        uneventful = (stroke > contact) & ~death_known
        table["bmi"] = np.where(random.random(count) < 0.1 + 0.35 * (uneventful & (x > 0)), np.nan, bmi)
    return pd.DataFrame(table)


def assert_holds(truth, estimates, *, within):
    """`estimates` holds (value, low, high) for each seed."""
    value, low, high = np.transpose(estimates)
    assert value.mean() == pytest.approx(truth, abs=within)
    assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.95, abs=2.6 * np.sqrt(0.95 * 0.05 / len(value)))


def log_ratio(table, **question):
    found = cox(study_of(table, **ASKED | question)).terms["linear"]
    return np.log([found.hr, found.ci_low, found.ci_high])


def cautions(result):
    return " ".join(for_command(note) for note in result.notes if note.severity == "warning")


@pytest.mark.parametrize(
    ("flaws", "question", "seeds"),
    [
        (("registry",), {"outcome": "death"}, 200),
        (("registry",), {"outcome": "mace"}, 200),
        (("registry", "visits"), {"outcome": "mace"}, 200),
        (("sites",), {"strata": "site"}, 200),
        (("gaps",), {"missing": "impute"}, 60),
        (("registry", "visits", "sites", "gaps"), {"missing": "impute", "strata": "site"}, 60),
    ],
)
def test_the_hazard_ratio_centres_on_1(flaws, question, seeds):
    estimates = [log_ratio(simulated(seed, "confounded", *flaws), **question) for seed in range(seeds)]
    assert_holds(0, estimates, within=0.025)


@pytest.mark.parametrize("contacts", ["until death", "visits"])
@pytest.mark.parametrize("outcome", ["death", "mace", "stroke"])
def test_with_a_registry_the_five_year_risk_centres_on_the_truth(outcome, contacts):
    both = DEATH_RATE + STROKE_RATE
    truth = {
        "death": 1 - np.exp(-5 * DEATH_RATE),
        "mace": 1 - np.exp(-5 * both),
        "stroke": STROKE_RATE / both * (1 - np.exp(-5 * both)),
    }[outcome]
    estimates = []
    for seed in range(150):
        study = study_of(simulated(seed, "registry", contacts), biomarker="x", categories="linear", outcome=outcome)
        found = risk(study, values={"x": 0}).risk_5y
        estimates.append((found.risk, found.ci_low, found.ci_high))
    assert_holds(truth, estimates, within=0.04 * truth)


@pytest.mark.parametrize(
    ("flaws", "outcome", "words"),
    [
        (("undeclared registry",), "death", "--deaths-known-until"),
        (("undeclared registry", "visits", "sites"), "mace", "--deaths-known-until"),
        (("registry", "contact moved"), "mace", "the last contact seems to be the day of death"),
        (("late strokes",), "stroke", "non-fatal events lie more than a year after"),
        (("gaps",), "mace", "without BMI"),
    ],
)
def test_a_flaw_that_biases_the_estimate_is_named(flaws, outcome, words):
    tables = [simulated(seed, *flaws) for seed in range(20)]
    assert abs(np.mean([log_ratio(table, outcome=outcome)[0] for table in tables])) > 0.05
    assert all(words in cautions(cox(study_of(table, **ASKED, outcome=outcome))) for table in tables)


@pytest.mark.parametrize("analysis", [km, curves, risk])
def test_every_result_names_an_undeclared_registry_and_no_result_a_declared_one(analysis):
    assert "--deaths-known-until" in cautions(analysis(study_of(simulated(0, "undeclared registry"), **ASKED)))
    for flaws in ((), ("registry",), ("registry", "visits")):
        assert not cautions(analysis(study_of(simulated(0, *flaws), **ASKED, outcome="death")))
        assert "last contact" not in cautions(analysis(study_of(simulated(0, *flaws), **ASKED)))
