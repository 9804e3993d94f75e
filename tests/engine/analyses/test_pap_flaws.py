"""Where PAP does nothing, the leading estimate centres on 1 and its interval covers 1, or the result names the flaw."""

import numpy as np
import pytest

from engine.analyses.pap import pap
from tests.engine.analyses.flawed_pap import flawed_cohort
from tests.support import study_of

SEEDS = 40
DATED_MIX = ("late starts", "stops after events", "registry", "missing", "sites")


def results(flaws, seeds=SEEDS, without=(), **question):
    for seed in range(seeds):
        table, use = flawed_cohort(seed, flaws)
        yield pap(study_of(table.drop(columns=list(without)), adjust=("age", "bmi", "site"), **question), use=use)


def centre_and_coverage(contrasts):
    """Of both sides' hazard ratios, which come from different subjects."""
    ratios = [effect.ratio for contrast in contrasts for effect in contrast.sides.values()]
    return np.exp(np.mean([np.log(r.hr) for r in ratios])), np.mean([r.ci_low < 1 < r.ci_high for r in ratios])


@pytest.mark.parametrize(
    ("flaws", "question"),
    [
        (("late starts",), {}),
        (("stops after events",), {}),
        (("cuts after events", "nightly"), {}),
        (DATED_MIX, {}),
        (DATED_MIX, {"outcome": "death", "strata": "site"}),
        ((*DATED_MIX, "cuts after events", "stops before events", "nightly"), {"time_scale": "age"}),
    ],
    ids=str,
)
def test_the_leading_estimate_is_centred_and_covers_the_truth(flaws, question):
    found = list(results(flaws, **question))
    leading = [result.leading for result in found]
    assert not any("after a stop" in str(note) for result in found for note in result.notes)
    centre, coverage = centre_and_coverage(leading)
    assert centre == pytest.approx(1, abs=0.06)  # about three standard errors
    assert coverage >= 0.88
    assert np.mean([contrast.interaction_p < 0.05 for contrast in leading]) <= 0.15


def test_the_papers_classing_is_biased_by_immortal_time_and_says_so():
    found = list(results(("stops after events",), 10))
    assert centre_and_coverage(found)[0] > 1.2
    assert all("immortal-time" in str(result.caveat) for result in found)


@pytest.mark.parametrize(
    ("flaws", "without", "named"),
    [
        (("cuts after events",), (), "look-ahead bias"),
        (("stops before events",), (), "after a stop"),
        (("stops after events",), ("pap_start_date",), "immortal-time bias"),
    ],
)
def test_a_flaw_that_the_columns_cannot_mend_is_named_in_sight(flaws, without, named):
    found = list(results(flaws, 10, without))
    assert abs(np.log(centre_and_coverage([result.leading for result in found])[0])) > 0.2
    for result in found:
        assert any(named in str(note) for note in result.notes if note.severity == "warning")


def test_the_landmark_that_those_notes_point_to_is_centred():
    found = results(("cuts after events", "stops before events"))
    centre, coverage = centre_and_coverage([result.landmark for result in found])
    assert centre == pytest.approx(1, abs=0.06) and coverage >= 0.88
