import numpy as np
import pytest
from scipy import stats

from engine.models.signed_rank import median_pairing_p, signed_rank_z


def test_the_signed_rank_test_agrees_with_scipy():
    random = np.random.default_rng(0)
    smooth, tied = random.normal(0.1, size=300), random.integers(-20, 25, 300).astype(float)
    for differences, tolerance in ((smooth, 1e-6), (tied, 1e-3)):
        expected = abs(stats.wilcoxon(differences, method="approx").zstatistic)
        assert abs(signed_rank_z(differences[None])[0]) == pytest.approx(expected, rel=tolerance)
    assert median_pairing_p(smooth, smooth[:200] + 0.6) < 0.001 < 0.2 < median_pairing_p(smooth, smooth[::-1])
