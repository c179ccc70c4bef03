"""Default volatilities are within 0.2% or withheld, at any strike, and free of arbitrage."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import sabrrepro as sr
from benchmarks.accuracy import random_markets, warns
from benchmarks.wings import converged_equation, steep_free_markets, strikes_out_to, tally, vols_of
from sabrrepro.pde import wings
from tests.markets import BASE, FREE, HAGAN, LONG, NORMAL

BOTH = pytest.mark.parametrize(
    "method", [sr.DensityPDE(), sr.DupirePDE()], ids=["density", "dupire"]
)
ONE_YEAR = sr.SABR(forward=-0.0015, alpha=0.015, beta=0.5, rho=0.08, nu=0.45, shift=0.03)
ONE_MONTH = sr.SABR(forward=-0.0015, alpha=0.0088, beta=0.5, rho=0.21, nu=0.76, shift=0.03)
BROWNIAN = sr.SABR(forward=0, alpha=1, beta=0, rho=0, nu=0, boundary="free")
HEAVY = sr.SABR(forward=1, alpha=0.3, beta=1, rho=0.7, nu=1)


@pytest.mark.parametrize("kind", ["absorbing", "free", "steep"])
def test_no_volatility_is_wrong_and_few_are_withheld_in_random_markets(kind):
    drawn = steep_free_markets(8, 13) if kind == "steep" else random_markets(8, kind, 13)
    markets, reference = [each for each in drawn if not warns(each)], converged_equation(8)
    for method in sr.DensityPDE(), sr.DupirePDE():
        found = tally(method, markets, reference, 8)
        assert found.asked > 400
        assert found.wrong == found.unexplained == 0
        assert found.withheld < 0.01 * found.asked


@BOTH
def test_a_volatility_near_the_central_grid_s_edge_is_not_bent(method):
    assert 1e4 * method.smile(ONE_YEAR, 1).normal_vol(-0.0213) == pytest.approx(39.10, abs=0.03)


@pytest.mark.parametrize(
    "settings",
    [{}, {"n_std": 20}, {"cells": 2000}, {"steps": 99}, {"scheme": "exponential"}],
    ids=str,
)
def test_settings_left_to_their_defaults_adapt_to_those_given(settings):
    smile = sr.DensityPDE(**settings).smile(ONE_MONTH, 1 / 12)
    assert 1e4 * smile.normal_vol(-0.0215) == pytest.approx(43.46, rel=2e-3)
    assert smile.steps == settings.get("steps", smile.steps)
    assert smile.cells.masses.size == settings.get("cells", smile.cells.masses.size)


def test_a_given_reach_withholds_what_its_edge_bends():
    strikes = np.linspace(-9, 9, 721)
    with pytest.warns(sr.AccuracyWarning, match="raise n_std"):
        vols = sr.DensityPDE(n_std=8).smile(BROWNIAN, 1).normal_vol(strikes)
    assert np.isfinite(vols[abs(strikes) < 7.7]).all()
    assert np.nanmax(abs(vols - 1)) < 2e-3


def test_a_grid_given_in_full_is_used_as_given():
    smile = sr.DensityPDE(n_std=3, cells=60, steps=5).smile(BROWNIAN, 1)
    last_edge, top = smile.cells.edges[-2:]
    call = (smile.cells.masses[-1] / 2 + smile.upper_mass) * (top - last_edge)
    vol = sr.bachelier_implied_vol(price=call, forward=0, strike=last_edge, expiry=1)
    assert smile.normal_vol(last_edge) == pytest.approx(vol, rel=1e-12)
    assert abs(vol - 1) > 2e-3


def test_wings_on_too_coarse_a_given_grid_have_no_volatility():
    with pytest.warns(sr.AccuracyWarning, match="to their defaults"):
        assert np.isnan(sr.DensityPDE(cells=30, steps=4).smile(BROWNIAN, 1).normal_vol(4.5))


def test_the_normal_model_has_its_volatility_until_the_price_underflows():
    smile, strikes = sr.DensityPDE().smile(BROWNIAN, 1), np.linspace(-20, 37, 2000)
    np.testing.assert_allclose(smile.normal_vol(strikes), 1, rtol=1e-3)
    np.testing.assert_allclose(smile.density([-6, 5, 9]), norm.pdf([-6, 5, 9]), rtol=0.03)
    with pytest.warns(sr.AccuracyWarning, match="too far from the money"):
        assert np.isnan(smile.normal_vol([38.5, 1e6])).all()


@pytest.mark.parametrize("expiry", [1 / 365, 30])
def test_black_s_model_has_its_volatility_to_twenty_deviations(expiry):
    smile = sr.DupirePDE().smile(sr.SABR(forward=100, alpha=0.4, beta=1, rho=0, nu=0), expiry)
    strikes = 100 * np.exp(0.4 * expiry**0.5 * np.linspace(-20, 20, 401))
    np.testing.assert_allclose(smile.black_vol(strikes), 0.4, rtol=2e-3)


@pytest.mark.parametrize("beta", [0, 0.3, 0.8])
@pytest.mark.parametrize("deviations", [2, 4, 9])
def test_cev_has_its_volatility_next_to_an_absorbing_zero(beta, deviations):
    model = sr.SABR(forward=1, alpha=1 / (1 - beta) / deviations, beta=beta, rho=0, nu=0)
    ours, exact = (method.smile(model, 1) for method in (sr.DensityPDE(), sr.CEV()))
    strikes = np.geomspace(1e-9, 1, 60)
    np.testing.assert_allclose(ours.black_vol(strikes), exact.black_vol(strikes), rtol=2e-3)
    np.testing.assert_allclose(ours.normal_vol(strikes), exact.normal_vol(strikes), rtol=2e-3)


@pytest.mark.filterwarnings("ignore::sabrrepro.AccuracyWarning")
@pytest.mark.parametrize("deviation", [3, 8, 12, 16])
def test_a_black_volatility_near_its_upper_bound_is_right_or_withheld(deviation):
    smile = sr.DensityPDE().smile(sr.SABR(forward=1, alpha=deviation, beta=1, rho=0, nu=0), 1)
    vols = smile.black_vol(np.geomspace(1e-12, 1e12, 49))
    assert not (abs(vols / deviation - 1) > 2e-3).any()
    assert deviation > 3 or np.isfinite(vols).all()


def test_a_black_volatility_that_a_free_boundary_sends_to_infinity_is_right_or_withheld():
    model = replace(BROWNIAN, forward=2.5)
    strikes = np.geomspace(2e-3, 2e-2, 3000)
    puts = sr.bachelier_price(forward=2.5, strike=strikes, expiry=1, vol=1, kind="put")
    exact = vols_of((model, 1), strikes, puts)["black_vol"]
    with pytest.warns(sr.AccuracyWarning, match="to 0.2%"):
        vols = sr.DensityPDE().smile(model, 1).black_vol(strikes)
    assert np.isfinite(vols[strikes > 5e-3]).all()
    assert (np.isnan(vols) | (abs(vols / exact - 1) < 2e-3)).all()


def test_a_forward_trapped_at_the_free_boundary_has_no_volatility():
    with pytest.warns(sr.AccuracyWarning, match="so near the free boundary"):
        smile = sr.DensityPDE().smile(replace(FREE, forward=1e-6), 3)
    with pytest.warns(sr.AccuracyWarning, match="use beta=0"):
        assert np.isnan(smile.normal_vol(0.001))


@BOTH
@pytest.mark.parametrize(
    "market",
    [(BASE, 0.1), (HAGAN, 0.2), (LONG, 1), (FREE, 1), (NORMAL, 2), (replace(BASE, rho=-1), 1)],
)
def test_prices_are_convex_and_the_density_is_smooth_across_the_seams(method, market):
    smile, (model, expiry) = method.smile(*market), market
    seams = [
        (side, at) for side, ends in smile._bounds.items() for at in ends[:3] if abs(at) > 1e-9
    ]
    assert len(seams) >= 4
    for side, seam in seams:
        price, slope = smile.call if side > 0 else smile.put, abs(seam - model.forward)
        step = 1e-6 * min(slope, abs(seam))
        if not price(seam + side * step) > 0:
            continue
        around = seam + step * np.array([-2, -1, 0, 1, 2])
        butterflies = np.diff(price(around), 2) / step**2
        if model.rho > -1:  # At rho = -1 the far levels are too close for differences.
            assert butterflies.min() > 0
            assert butterflies[1] == pytest.approx(smile.density(seam), rel=0.3, abs=0)
        inside, outside = seam + side * step * np.array([-1e-4, 1e-4])
        assert smile.density(outside) == pytest.approx(smile.density(inside), rel=0.03, abs=0)
        assert smile.normal_vol(outside) == pytest.approx(smile.normal_vol(inside), rel=1e-7)
    strikes = np.sort(strikes_out_to(market, 10))
    vols = smile.normal_vol(strikes[strikes > model.forward])
    option = {"forward": model.forward, "strike": strikes[strikes > model.forward]}
    calls = sr.bachelier_price(vol=vols, expiry=expiry, **option)
    np.testing.assert_allclose(calls, smile.call(option["strike"]), rtol=1e-9)


def test_a_very_heavy_tail_is_convex_too():
    smile, strikes = sr.DensityPDE().smile(HEAVY, 15), np.geomspace(1e-9, 1e9, 400)
    puts, calls = smile.put(strikes[:200]), smile.call(strikes[200:])
    assert np.diff(np.diff(puts) / np.diff(strikes[:200])).min() > -1e-13
    assert np.diff(np.diff(calls) / np.diff(strikes[200:])).min() > -1e-13
    assert np.isfinite(smile.normal_vol(strikes)).all()


def test_a_value_does_not_depend_on_what_else_is_asked():
    strikes = np.array(strikes_out_to((ONE_MONTH, 1 / 12), 13))[::4]
    together = sr.DensityPDE().smile(ONE_MONTH, 1 / 12).normal_vol(strikes).tolist()
    smile = sr.DensityPDE().smile(ONE_MONTH, 1 / 12)
    smile.call(strikes[3])
    smile = pickle.loads(pickle.dumps(smile))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(smile.normal_vol, strikes[::-1])) == together[::-1]
    assert sr.DensityPDE().smile(ONE_MONTH, 1 / 12).normal_vol(strikes[-2]) == together[-2]


def test_ordinary_and_hopeless_strikes_solve_no_wing(monkeypatch):
    monkeypatch.setattr(wings, "solve", None)
    assert np.isfinite(sr.DensityPDE().smile(BASE, 2).black_vol(np.linspace(0.015, 0.06))).all()
    assert sr.DensityPDE().smile(BASE, 1e-4).put([-1, 0, 0.01]).tolist() == [0, 0, 0]


def test_a_wing_that_is_too_much_work_has_a_price_but_no_volatility(monkeypatch):
    monkeypatch.setattr(wings, "MOST_CELL_STEPS", 100_000)
    smile = sr.DensityPDE().smile(BROWNIAN, 1)
    with pytest.warns(sr.AccuracyWarning, match="NaN at strike 7.5"):
        assert np.isnan(smile.normal_vol([6, 7.5, 20])).tolist() == [False, True, True]
    assert smile.call(7.5) > smile.call(20) == 0


def test_far_volatilities_are_smooth_in_the_parameters():
    model = sr.SABR(forward=0.036445, alpha=0.0084, beta=0, rho=0.4, nu=0.9, boundary="free")
    strikes, nus = model.forward + np.array([-0.04, -0.02, 0.02, 0.04]), np.linspace(0.8, 1, 41)
    vols = [sr.DensityPDE().smile(replace(model, nu=nu), 1 / 12).normal_vol(strikes) for nu in nus]
    assert abs(np.diff(np.log(vols), 3, axis=0)).max() < 2e-4


def test_greeks_reach_into_the_wings():
    strikes = np.array([-9.0, -5.0, 4.0, 12.0])
    found = sr.greeks(sr.DensityPDE(), BROWNIAN, strike=strikes, expiry=1)
    np.testing.assert_allclose(found.vega, norm.pdf(strikes), rtol=0.06)
    np.testing.assert_allclose(found.gamma, norm.pdf(strikes), rtol=0.06)


def test_the_equation_can_be_far_from_the_model():
    model, expiry = sr.SABR(forward=0.03, alpha=0.169, beta=0.9, rho=0.5, nu=0.8), 25.75
    equation = sr.DensityPDE().smile(model, expiry)
    true = sr.TwoFactorPDE(tolerance=1e-2).smile(model, expiry)
    assert equation.mass_at_zero == pytest.approx(0.966, abs=1e-3)
    assert true.mass_at_zero == pytest.approx(0.065, abs=2e-3)
    assert equation.call(0.03) / true.call(0.03) == pytest.approx(2.9, abs=0.05)


@pytest.mark.parametrize(("alpha", "rho"), [(1e-4, -1), (1e-10, 0)])
def test_cells_too_narrow_for_the_free_boundary_s_quadrature_keep_their_weights(alpha, rho):
    free = sr.SABR(forward=1, alpha=alpha, beta=0.499, rho=rho, nu=3, boundary="free")
    strikes = 1 + alpha * np.array([-20, -1, 0, 0.3])
    expected = sr.DensityPDE().smile(replace(free, boundary="absorbing"), 1).normal_vol(strikes)
    np.testing.assert_allclose(sr.DensityPDE().smile(free, 1).normal_vol(strikes), expected, 1e-3)


def test_the_smallest_strikes_are_worth_the_mass_at_zero():
    smile = sr.DensityPDE().smile(replace(LONG, beta=0.9, alpha=0.3), 10)
    assert smile.put(1e-300) / 1e-300 == pytest.approx(smile.mass_at_zero, rel=1e-14)
