import numpy as np
import pytest
from scipy import stats

from engine.models.signed_rank import median_pairing_p, resampled_medians, signed_rank_z, subject_resamples


def test_the_signed_rank_test_agrees_with_scipy():
    random = np.random.default_rng(0)
    smooth, tied = random.normal(0.1, size=300), random.integers(-20, 25, 300).astype(float)
    for differences, tolerance in ((smooth, 1e-6), (tied, 1e-3)):
        expected = abs(stats.wilcoxon(differences, method="approx").zstatistic)
        assert abs(signed_rank_z(differences[None])[0]) == pytest.approx(expected, rel=tolerance)
    assert median_pairing_p(smooth, smooth[:200] + 0.6) < 0.001 < 0.2 < median_pairing_p(smooth, smooth[::-1])


def test_stopping_early_gives_the_median_of_many_pairings():
    random = np.random.default_rng(1)
    first, second = random.normal(size=400), random.normal(0.25, size=700)
    differences = np.array([random.permutation(second)[:400] - first for _ in range(5000)])
    many = np.median(np.abs(signed_rank_z(differences)))
    assert stats.norm.isf(median_pairing_p(first, second) / 2) == pytest.approx(many, abs=0.09)


@pytest.mark.parametrize("count", [1, 2, 10, 101])
def test_resampled_medians_are_those_of_the_repeated_values(count):
    random = np.random.default_rng(count)
    values, owners, resamples = random.normal(size=count), random.integers(6, size=count), subject_resamples(6, 40)
    repeated = [np.repeat(values, drawn[owners]) for drawn in resamples]
    expected = [np.quantile(sample, 0.5, method="inverted_cdf") if len(sample) else np.nan for sample in repeated]
    np.testing.assert_array_equal(resampled_medians(values, owners, resamples), expected)
