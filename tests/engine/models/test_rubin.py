import numpy as np
import pytest
from scipy import stats

from engine.models.estimates import Pooled


def test_rubins_rules_on_paper():
    pooled = Pooled([np.array([b]) for b in (1.0, 2.0, 3.0)], [np.array([[2 / 3]])] * 3)
    value, low, _, _ = pooled.estimate(np.ones(1))  # total variance 2/3 + 4/3, with 2 · (3/2)² degrees of freedom
    assert (value, low) == pytest.approx((2, 2 - stats.t.ppf(0.975, 4.5) * 2**0.5))
