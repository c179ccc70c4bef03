import numpy as np
import pytest
from scipy.stats import ncx2

from sabrrepro.numerics import chi_square


def test_the_gamma_series_agrees_with_scipy():
    x, degrees, y = np.meshgrid([0, 1e-4, 3, 90, 400], [0.5, 1, 7], [0, 1e-4, 2, 100, 400])
    np.testing.assert_allclose(
        chi_square.gamma_series(x, degrees, y), ncx2.cdf(x, degrees, y), atol=1e-12
    )


def test_sankaran_s_error_falls_faster_than_the_noncentrality_grows():
    def error(y):
        x = y + 2 * np.sqrt(y) * np.linspace(-4, 4, 81)
        return abs(chi_square.sankaran(x, 3, y) - ncx2.cdf(x, 3, y)).max()

    assert error(1e4) < error(1e2) / 500 < 2e-7


def test_the_switch_is_at_one_hundred():
    x = np.array([99.0, 101.0])
    expected = [chi_square.gamma_series(99, 3, 95), chi_square.sankaran(101, 3, 95)]
    np.testing.assert_allclose(chi_square.switched(x, 3, 95), expected, rtol=1e-14)


def test_ding_s_series_meets_its_bound():
    x, noncentrality = np.random.default_rng(1).uniform(0, 500, (2, 2000))
    found = chi_square.ding(x, 2.5, noncentrality)
    np.testing.assert_allclose(found, ncx2.cdf(x, 2.5, noncentrality), rtol=0, atol=1e-7)


def test_penev_and_raykov_fail_only_between_the_median_and_the_mean():
    x = np.arange(1700.05, 2300, 0.1)
    errors = abs(chi_square.two_part(x, 5.0, np.full(x.size, 2000.0)) - ncx2.cdf(x, 5, 2000))
    assert errors[abs(x - 2005) > 9].max() < 1e-6
    assert 5e-3 < errors[(x > ncx2.median(5, 2000)) & (x < 2005)].max() < 1e-2


def test_ding_s_series_is_a_probability_where_its_first_terms_underflow():
    found = chi_square.ding(np.array([1500.0]), 2.0, np.array([1000.0]))
    assert 1 - found[0] == pytest.approx(6.57e-13, abs=5e-15)


@pytest.mark.parametrize("degrees", [0.01, 2.0, 3000.0])
def test_ding_s_series_meets_its_bound_at_any_size(degrees):
    rng = np.random.default_rng(2)
    noncentrality = np.r_[rng.uniform(0, 2000, 600), 10 ** rng.uniform(-6, 6, 600)]
    deviation = np.sqrt(2 * degrees + 4 * noncentrality)
    near = abs(degrees + noncentrality + 4 * deviation * rng.standard_normal(1200))
    for x in near, rng.permutation(near):
        found = chi_square.ding(x, degrees, noncentrality)
        assert 0 <= found.min() <= found.max() <= 1
        np.testing.assert_allclose(found, ncx2.cdf(x, degrees, noncentrality), rtol=0, atol=1e-7)


def test_a_series_that_would_not_end_gives_nan():
    assert np.isnan(chi_square.ding(np.array([1e30]), 2.0, np.array([1e30]))).all()


@pytest.mark.parametrize(("degrees", "noncentrality"), [(5, 500), (0.3, 900), (600, 0), (1.4, 1e6)])
def test_penev_and_raykov_survive_the_cancellation_next_to_the_mean(degrees, noncentrality):
    """Just above the mean the formula is accurate, and just under it only the sign is wrong."""
    mean = degrees + noncentrality
    gaps = mean * np.logspace(-14, -6, 200) / np.sqrt(mean)
    gaps = gaps[gaps > 1e-14 * mean]
    above, under = (
        chi_square.penev_raykov(mean + side * gaps, degrees, np.full(gaps.size, noncentrality))
        for side in (1, -1)
    )
    np.testing.assert_allclose(above, ncx2.cdf(mean + gaps, degrees, noncentrality), atol=1e-4)
    np.testing.assert_allclose(1 - under, ncx2.cdf(mean - gaps, degrees, noncentrality), atol=1e-4)
