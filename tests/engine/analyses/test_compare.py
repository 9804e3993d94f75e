import numpy as np
import pytest

from engine.analyses.compare import compare
from engine.analyses.shape import shape
from tests.support import study_of, survival_table


def test_a_u_shape_shows_in_the_spline_and_tops_the_ranking():
    table = survival_table(1500, effect=0.8)
    table = table.assign(
        delta_hr=np.sqrt(table["x"] + 5) * np.where(table.index % 2, 1, -1), t90=np.arange(1500) % 97.0
    )
    table["odi3"] = table["t90"].where(table.index < 100)
    found = shape(study_of(table, biomarker="delta_hr"))
    assert found.aic["spline"] < found.aic["linear"] - 50
    ranking = compare(study_of(table, biomarker="delta_hr"))
    best = ranking.ranking[0]
    assert (best.biomarker, list(ranking.left_out)) == ("delta_hr", ["odi3"])
    assert best.spline_q == pytest.approx(2 * best.spline_p) and best.spline_p < 1e-9 < 0.01 < best.linear_p
