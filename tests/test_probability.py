"""No probability is outside 0 to 1, or far from the truth, in silence."""

import math

import pytest

import sabrrepro as sr
from sabrrepro.papers import cai, thakoor, yang

STEP = cai.Step(model=sr.SABR(forward=0.05, alpha=0.4, beta=0.3, rho=0, nu=0.6), expiry=1)
ROUGH_GRID = cai.FiniteDifferences(
    forward_reach=8, vol_reach=4, forward_cells=16, vol_cells=8, steps=2
)


@pytest.mark.parametrize(
    ("method", "alpha", "expiry"),
    [
        (sr.BesselExpansion(corrected=True), 1, 10),
        (sr.DensityPDE(scheme="crank-nicolson", cells=50, steps=1), 3, 10),
        (sr.DupirePDE(scheme="crank-nicolson", cells=50, steps=1), 3, 10),
        (thakoor.NodePDE(upper=8, intervals=80, scheme="crank-nicolson", steps=1), 1, 10),
        (ROUGH_GRID, 0.1, 1),
    ],
)
def test_a_mass_that_is_no_probability_is_withheld(method, alpha, expiry):
    smile = method.smile(sr.SABR(forward=1, alpha=alpha, beta=0.3, rho=-0.7, nu=1), expiry)
    with pytest.warns(sr.AccuracyWarning, match="no probability"):
        assert math.isnan(smile.mass_at_zero)


@pytest.mark.parametrize("alpha", [1e6, 1e9, 1e12, 1e15])
def test_certain_absorption_does_not_round_past_one(alpha):
    model = sr.SABR(forward=1, alpha=alpha, beta=0.7, rho=0, nu=0.5)
    assert 1 - 1e-9 < sr.ZeroCorrelation().smile(model, 1).mass_at_zero <= 1


def test_the_inversion_reports_its_error():
    with pytest.warns(sr.AccuracyWarning, match="off by 0.16"):
        found = STEP.variance_cdf(1e-3, last_vol=0.4, damping=2)
    assert found == pytest.approx(-1 / math.expm1(2), abs=1e-6)  # The aliased copies of a 1.


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: STEP.variance_cdf(1e308, last_vol=0.4), "overflows"),
        (lambda: cai.chi_square_cdf(1e30, 5, 1e30), "rounding"),
        (lambda: yang.chi_square_cdf(0, 0.01, 0.005, algorithm="sankaran"), "'series'"),
    ],
)
def test_a_formula_outside_its_range_gives_nan(attempt, message):
    with pytest.warns(sr.AccuracyWarning, match=message):
        assert math.isnan(attempt())


def test_cai_s_distribution_is_near_a_half_next_to_its_mean():
    found = cai.chi_square_cdf([505 - 1e-6, 505, 505 + 1e-6], 5, 500)
    assert found == pytest.approx([0.5 - 0.00888, 0.5, 0.5 + 0.00888], abs=1e-5)
