import math
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import sabrrepro as sr
from tests.markets import BASE, FREE, NORMAL

ABSORBED = sr.SABR(forward=0.05, alpha=0.4, beta=0.3, rho=0, nu=0.6)
SKEWED = sr.SABR(forward=1.1, alpha=0.4, beta=0.3, rho=-0.3, nu=0.8)
LOGNORMAL = sr.SABR(forward=1, alpha=0.3, beta=1, rho=-0.7, nu=0.6)
REFLECTED = replace(ABSORBED, alpha=0.2, boundary="reflecting")
SCHEMES = ["exact", "euler", "low-bias", "martingale"]


@cache
def solved(model, expiry, tolerance=None):
    return sr.TwoFactorPDE(tolerance=tolerance).smile(model, expiry)


def assert_near(smile, true, strikes, bias=0.0):
    allowance = bias * true.call(true.model.forward)
    for kind in "call", "put":
        error = abs(getattr(smile, kind)(strikes) - getattr(true, kind)(strikes))
        assert (error < 4 * getattr(smile, f"{kind}_stderr")(strikes) + allowance).all()


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize(
    "model",
    [ABSORBED, LOGNORMAL, NORMAL, replace(BASE, nu=0), replace(ABSORBED, forward=0.01, shift=0.04)],
)
def test_one_step_has_no_bias_where_the_scheme_is_exact(model, conditional):
    n_paths = 100 if conditional and model.nu == 0 else 200_000  # Then all paths are alike.
    method = sr.MonteCarlo(n_paths=n_paths, max_step=math.inf, conditional=conditional, seed=1)
    smile, true = method.smile(model, 3), solved(model, 3)
    strikes = model.forward + true.call(model.forward) * np.array([-0.9, 0, 1, 3])
    assert_near(smile, true, strikes, bias=2e-5)
    assert smile.mass_at_zero == pytest.approx(true.mass_at_zero, abs=0.004)
    np.testing.assert_allclose(smile.density(strikes[1:]), true.density(strikes[1:]), rtol=0.08)
    np.testing.assert_allclose(smile.normal_vol(strikes), true.normal_vol(strikes), rtol=0.03)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "changes", [{"nu": 0.75}, {"beta": 0, "alpha": 1, "rho": -0.95, "nu": 0.1}]
)
def test_default_steps_leave_little_bias(scheme, changes):
    model = replace(SKEWED, **changes)
    smile = sr.MonteCarlo(scheme=scheme, seed=1).smile(model, 4)
    assert_near(smile, solved(model, 4, 1e-3), [0.3, 1.1, 2], bias=0.005)


def test_the_piecewise_scheme_drifts_at_first_order_and_the_martingale_scheme_does_not():
    def drift(scheme, steps):
        method = sr.MonteCarlo(scheme=scheme, n_paths=10**6, max_step=4 / steps, seed=1)
        return method.expect(SKEWED, [4], lambda paths: paths.forward[:, 0] - 1.1)

    assert 1.7 < drift("exact", 1).value / drift("exact", 2).value < 3
    assert abs((none := drift("martingale", 2)).value) < 4 * none.stderr


def test_euler_s_bias_falls_with_the_step_at_the_boundary_s_order():
    true = sr.ZeroCorrelation().smile(ABSORBED, 1).call(0.05)
    methods = (
        sr.MonteCarlo(scheme="euler", n_paths=10**6, max_step=h, seed=1) for h in (0.1, 0.01)
    )
    coarse, fine = (method.smile(ABSORBED, 1).call(0.05) - true for method in methods)
    assert math.log10(coarse / fine) == pytest.approx(1 / 1.4, abs=0.08)


@pytest.mark.parametrize("rho", [0, -0.4])
def test_reflection_against_euler(rho):
    model = replace(REFLECTED, beta=0.1, alpha=0.1, rho=rho)
    exact = sr.MonteCarlo(max_step=0.01, seed=1).smile(model, 1)
    with pytest.warns(sr.AccuracyWarning, match="Euler steps"):
        euler = sr.MonteCarlo(scheme="euler", seed=1).smile(model, 1)
    assert exact.mass_at_zero == euler.mass_at_zero == 0
    assert exact.call(0) > 0.07
    assert_near(exact, euler, [0, 0.05, 0.1], bias=0.04)


def test_doubtful_results_warn():
    method = sr.MonteCarlo(n_paths=2000, seed=1)
    with pytest.warns(sr.AccuracyWarning, match="reflection and correlation"):
        method.smile(replace(REFLECTED, rho=-0.4), 1)
    for model in REFLECTED, replace(LOGNORMAL, rho=0.5):
        with pytest.warns(sr.AccuracyWarning, match="no martingale"):
            method.smile(model, 1).black_vol(model.forward)
    with pytest.warns(sr.AccuracyWarning, match="standard error"):
        assert np.isnan(replace(method, conditional=True).smile(LOGNORMAL, 1).black_vol(30))


def test_the_free_boundary_against_the_effective_equation():
    model = replace(FREE, nu=0.1)
    with pytest.warns(sr.AccuracyWarning, match="Euler steps"):
        smile = sr.MonteCarlo(scheme="euler", seed=1).smile(model, 5)
    assert_near(smile, sr.DensityPDE().smile(model, 5), [-0.005, 0.005, 0.01], bias=0.02)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_paths_have_the_model_s_volatility_and_stay_absorbed(scheme):
    model = replace(ABSORBED, forward=0.03, shift=0.02, rho=-0.5)
    method = sr.MonteCarlo(scheme=scheme, n_paths=20_000, seed=1)
    paths = method.simulate(model, [0, 0.3, 1])
    assert paths.forward.shape == paths.volatility.shape == (20_000, 3)
    np.testing.assert_allclose([paths.forward[0, 0], paths.volatility[0, 0]], [0.03, 0.4])
    rises = np.diff(np.log(paths.volatility))
    np.testing.assert_allclose(rises.var(axis=0), [0.108, 0.252], rtol=0.04)
    np.testing.assert_allclose(rises.mean(axis=0), [-0.054, -0.126], atol=0.015)
    assert (paths.forward[paths.forward[:, 1] == -0.02, 2] == -0.02).all()
    assert paths.forward.min() == -0.02
    estimate = method.expect(model, [0, 0.3, 1], lambda each: each.forward[:, 1:])
    np.testing.assert_allclose(estimate.value, paths.forward[:, 1:].mean(axis=0))
    np.testing.assert_allclose(estimate.stderr, paths.forward[:, 1:].std(0, ddof=1) / 20_000**0.5)


def test_the_smile_is_the_plain_mean_over_the_paths():
    method = sr.MonteCarlo(n_paths=20_000, seed=1)
    smile, forward = method.smile(ABSORBED, 1), method.simulate(ABSORBED, 1).forward
    strikes = np.array([0.3, -1, 0, 0.05, 1e6])
    for kind, sign in ("call", 1), ("put", -1):
        payoffs = np.maximum(sign * (forward - strikes), 0)
        np.testing.assert_allclose(getattr(smile, kind)(pd.Series(strikes)), payoffs.mean(axis=0))
        errors = payoffs.std(axis=0, ddof=1) / 20_000**0.5
        np.testing.assert_allclose(getattr(smile, f"{kind}_stderr")(strikes), errors, rtol=1e-6)
    assert type(smile.call_stderr(0.05)) is float
    assert smile.call([]).shape == smile.density([]).shape == (0,)
    assert pickle.loads(pickle.dumps(smile)).call(0.05) == smile.call(0.05)
    with pytest.warns(sr.AccuracyWarning, match="no path ends in the money"):
        assert np.isnan(smile.black_vol(1e6))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("beta", [0, 0.5, 1 - 1e-7, 1])
@pytest.mark.parametrize(("rho", "nu", "alpha"), [(1, 0.5, 0.3), (-1, 2, 50), (0.5, 1e-9, 1e-6)])
def test_the_ends_of_the_ranges_give_sound_puts(scheme, beta, rho, nu, alpha):
    model = sr.SABR(forward=1, alpha=alpha, beta=beta, rho=rho, nu=nu)
    smile = sr.MonteCarlo(scheme=scheme, n_paths=400, seed=1).smile(model, 1)
    true = solved(replace(model, beta=min(beta, 0.999)), 1, 0.02)
    assert abs(smile.put(1) - true.put(1)) < 4 * smile.put_stderr(1) + 0.03 * true.put(1)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"scheme": "milstein"}, ValueError, "scheme must be one of"),
        ({"n_paths": 1}, ValueError, "n_paths must be from 2"),
        ({"n_paths": 1e5}, TypeError, "n_paths must be a whole number"),
        ({"max_step": 0}, ValueError, "max_step must be above zero"),
        ({"max_step": math.nan}, ValueError, "max_step must be finite"),
        ({"seed": -1}, ValueError, "seed"),
        ({"conditional": 1}, TypeError, "conditional must be True or False"),
        ({"executor": 4}, TypeError, "get_executor"),
        ({"scheme": "euler", "conditional": True}, ValueError, "other than 'euler'"),
    ],
)
def test_bad_settings_are_named(settings, error, message):
    with pytest.raises(error, match=message):
        sr.MonteCarlo(**settings)


@pytest.mark.parametrize(
    ("settings", "model", "times", "message"),
    [
        ({"n_paths": 10**10}, BASE, 1, "expect"),
        ({"max_step": 1e-12}, BASE, 1, "at most 1,000,000 steps"),
        ({"max_step": math.inf}, replace(BASE, nu=6), 1, "max_step must be at most 0.8333"),
        ({}, replace(BASE, nu=45), 1, "nu is a decimal"),
        ({}, FREE, 1, "scheme='euler'"),
        ({}, replace(REFLECTED, rho=0.9), 1, "scheme='euler'"),
        ({"scheme": "martingale"}, REFLECTED, 1, "scheme='exact'"),
        ({}, BASE, [], "times must list"),
        ({}, BASE, [2, 1], "times must rise"),
        ({}, BASE, [0], "times must rise"),
        ({}, BASE, [1, math.nan], "times must be finite"),
    ],
)
def test_problems_that_cannot_be_run_are_refused(settings, model, times, message):
    with pytest.raises(ValueError, match=message):
        sr.MonteCarlo(**settings).simulate(model, times)


def test_a_bad_payoff_is_named():
    method = sr.MonteCarlo(n_paths=10, seed=1)
    with pytest.raises(ValueError, match="for each of the 10 paths"):
        method.expect(BASE, [1], lambda paths: paths.forward.mean())
    with pytest.raises(ValueError, match="payoff's result must be finite"):
        method.expect(BASE, [1], lambda paths: paths.forward * np.nan)
    assert method.expect(BASE, [1], lambda paths: paths.forward[:, 0] >= 0) == (1, 0)


@pytest.mark.parametrize("boundary", ["free", "reflecting"])
def test_default_euler_steps_warn_only_where_they_meet_a_zero_that_they_cannot_follow(boundary):
    model, method = replace(FREE, boundary=boundary), sr.MonteCarlo(scheme="euler", n_paths=100)
    with pytest.warns(sr.AccuracyWarning, match=f"{boundary} zero.*TwoFactorPDE"):
        method.smile(model, 3)
    assert method.smile(model, 0.05).call(0) == pytest.approx(model.forward, rel=0.1)
