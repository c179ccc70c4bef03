"""What a fit works out on demand, against repeated fits, refits and the smile itself."""

import pickle
from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

import sabrrepro as sr
from tests.calibration.quoting import STRIKES, VOLS, fit
from tests.markets import BASE

NOISY = VOLS * (1 + 0.01 * np.random.default_rng(3).standard_normal(VOLS.size))
WEIGHTS = np.array([1.0, 2, 4, 8, 8, 4, 2, 1, 0.5])
PRICED = np.array([0.018, 0.03, 0.047])


@pytest.mark.parametrize(
    "options",
    [{}, {"weights": WEIGHTS}, {"atm_vol": VOLS[3]}, {"fixed": {"rho": BASE.rho}}, {"beta": None}],
    ids=lambda options: "".join(options),
)
def test_standard_errors_are_the_scatter_of_repeated_fits(options):
    """In 200 fits the scatter is known to 5% and the mean standard error to 2%: allow 3 times."""
    noise = 1e-4 * np.random.default_rng(1).standard_normal((200, VOLS.size))
    noise /= np.sqrt(options.get("weights", 1.0))
    fits = [fit(vols=VOLS + each, **options) for each in noise]
    errors = [each.stderr for each in fits]
    fitted = {"alpha", "rho", "nu"} - set(options.get("fixed", ())) | {"beta"} & set(options)
    assert set(errors[0]) == fitted
    for name in fitted:
        scatter = np.std([getattr(each.model, name) for each in fits], ddof=1)
        claimed = np.sqrt(np.mean([each[name] ** 2 for each in errors]))
        assert claimed == pytest.approx(scatter, rel=0.17)


def test_a_beta_that_the_quotes_hardly_fix_has_a_large_standard_error():
    def beta_error(strikes):
        noise = 5e-4 * np.random.default_rng(2).standard_normal(strikes.size)
        vols = sr.Hagan().smile(BASE, 2).black_vol(strikes) + noise
        return fit(strikes=strikes, vols=vols, beta=None).stderr["beta"]

    assert beta_error(np.linspace(0.026, 0.034, 9)) > 1
    assert beta_error(np.geomspace(0.003, 0.15, 9)) < 0.05


def bumped_and_refitted(options, bump):
    def calls(vols):
        moved = {"atm_vol": vols[3]} if options.get("atm_vol") == options["vols"][3] else {}
        return fit(**options | {"vols": vols} | moved).smile.call(PRICED)

    vols, bumps = options["vols"], bump * np.eye(VOLS.size)
    return np.transpose([calls(vols + each) - calls(vols - each) for each in bumps]) / (2 * bump)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": WEIGHTS},
        {"weights": np.array([1, 1e12, 1, 1, 1, 0, 1, 1, 1])},
        {"atm_vol": 0.24},
        {"atm_vol": NOISY[3], "weights": WEIGHTS, "fixed": {"nu": 0.5}},
        {"fixed": {"rho": 0.0}},
        {"fixed": {"alpha": 0.041}},
        {"beta": None, "vols": VOLS + 0.1 * (NOISY - VOLS)},
        {"beta": None, "vols": VOLS + 3 * (NOISY - VOLS)},
        {"quote_shift": 0.01, "shift": 0.02},
    ],
    ids=lambda options: "-".join(options),
)
def test_the_vega_is_that_of_bumping_and_refitting(options):
    options = {"vols": NOISY} | options
    expected = bumped_and_refitted(options, 1e-4)
    vegas = fit(**options).quote_vega(PRICED)
    np.testing.assert_allclose(vegas, expected, atol=1e-3 * abs(expected).max())


@pytest.mark.parametrize("method", [sr.DensityPDE(), sr.TwoFactorPDE()], ids=repr)
def test_a_grid_s_vega_predicts_a_refit(method):
    vols, move = VOLS + 0.1 * (NOISY - VOLS), 0.003 * np.cos(np.arange(9) / 2)
    up, down = (fit(vols=vols + side * move, method=method).smile.call(PRICED) for side in (1, -1))
    predicted = fit(vols=vols, method=method).quote_vega(PRICED) @ move
    np.testing.assert_allclose(predicted, (up - down) / 2, atol=0.01 * abs(predicted).max())


def test_the_vega_keeps_the_quotes_order_and_the_strikes_shape():
    whole = fit(strikes=STRIKES[1:], vols=NOISY[1:]).quote_vega(0.03)
    with pytest.warns(sr.AccuracyWarning, match="missing"):
        found = fit(strikes=STRIKES[::-1], vols=np.append(NOISY[:0:-1], np.nan))
    np.testing.assert_allclose(found.quote_vega(0.03), np.append(whole[::-1], 0), atol=1e-7)
    assert found.quote_vega([[0.02], [0.03]]).shape == (2, 1, 9)
    with pytest.warns(sr.AccuracyWarning, match="strike is missing") as caught:
        assert np.isnan(found.quote_vega([0.03, np.nan])).sum(axis=1).tolist() == [0, 9]
    assert len(caught) == 1


def test_what_cannot_be_known_is_nan_with_a_reason():
    exact = fit(strikes=STRIKES[::4], vols=VOLS[::4])
    with pytest.warns(sr.AccuracyWarning, match="no more quotes than unknowns"):
        assert np.isnan(list(exact.stderr.values())).all()
    width = VOLS[4] * np.sqrt(2)
    black_vega = 0.03 * np.sqrt(2) * norm.pdf(np.log(0.03 / STRIKES[4]) / width + width / 2)
    assert exact.quote_vega(STRIKES[4]) == pytest.approx([0, black_vega, 0], abs=1e-8)
    with pytest.warns(sr.AccuracyWarning, match="bound"):
        failed = fit(vols=VOLS - 300 * (STRIKES - 0.03) ** 2)
    with pytest.warns(sr.AccuracyWarning, match="did not converge"):
        assert np.isnan(failed.quote_vega(0.03)).all()
    assert "not converged" in failed._repr_html_()


def test_arbitrage_is_sought_within_the_quoted_strikes():
    model = sr.SABR(forward=0.025, alpha=0.0873, beta=0.7, rho=-0.48, nu=0.47)
    smile, strikes = sr.Hagan().smile(model, 10), np.linspace(0.004, 0.06, 9)
    market = {"forward": 0.025, "expiry": 10, "beta": 0.7}
    [(start, end)] = fit(strikes=strikes, vols=smile.black_vol(strikes), **market).arbitrage
    assert start == 0.004
    assert smile.density(0.999 * end) < 0 < smile.density(1.001 * end)
    assert fit(strikes=strikes[1:], vols=smile.black_vol(strikes[1:]), **market).arbitrage == []


def test_nothing_is_solved_until_it_is_asked_and_then_only_once():
    solves = []
    method = SimpleNamespace(smile=lambda *given: solves.append(1) or sr.Obloj().smile(*given))
    found, counts = fit(vols=NOISY, method=method), [len(solves)]
    for _ in range(2):
        assert found.smile.model == found.model
        assert found.stderr["nu"] > 0
        counts.append(len(solves))
    assert np.diff(counts).tolist() == [7, 0]
    assert pickle.loads(pickle.dumps(found)).model == found.model


def test_a_fit_pickles_whole_and_one_built_by_hand_says_what_it_lacks():
    found = fit(vols=NOISY, method=sr.DensityPDE(), atm_vol=0.24)
    size, errors = len(pickle.dumps(found)), found.stderr
    assert len(pickle.dumps(found)) < 1.2 * size
    assert pickle.loads(pickle.dumps(found)).stderr == errors
    assert list(asdict(found)) == ["model", "residuals", "rmse", "converged"]
    by_hand = sr.Fit(model=BASE, residuals=np.zeros(3), rmse=0.0, converged=True)
    assert "<td>0.45</td>" in by_hand._repr_html_()
    for bare in by_hand, replace(found, model=BASE):
        with pytest.raises(ValueError, match="call calibrate again"):
            bare.quote_vega(0.03)


def test_the_table_shows_each_parameter_and_where_it_came_from():
    found = fit(vols=NOISY, atm_vol=0.24, fixed={"rho": -0.25})
    html = found._repr_html_()
    assert "<td>rho</td><td>-0.25</td><td></td><td>held</td>" in html
    assert f"<td>{found.model.nu:.4g}</td><td>{found.stderr['nu']:.2g}</td><td>fitted" in html
    assert f"Hagan on 9 quotes, expiry 2, forward 0.03: rmse {100 * found.rmse:.3g}%" in html


def test_the_picture_holds_the_quotes_the_smile_and_the_residuals():
    ax = Figure().subplots()
    found = fit(vols=NOISY, quote_shift=0.01, weights=[0] + 8 * [1])
    assert found.plot(ax, color="red") is ax
    curve, quoted, left_out = ax.lines
    np.testing.assert_allclose(np.interp(STRIKES, *curve.get_data()), NOISY + found.residuals)
    np.testing.assert_array_equal(np.append(left_out.get_ydata(), quoted.get_ydata()), NOISY)
    assert ax.get_ylabel() == "Black volatility, shifted by 1% (%)"
    fit(vols=NOISY, quote_shift=0.01).plot(ax)
    [strip] = ax.child_axes
    np.testing.assert_array_equal(strip.lines[1].get_ydata(), found.residuals)
    assert len(strip.lines) == 3


def test_a_surface_s_fit_knows_as_much_as_one_made_alone():
    quotes = {"expiry": [2.0] * 9, "forward": 0.03, "strike": STRIKES, "vol": NOISY}
    options = {"fixed": {"nu": 0.5}, "quote_shift": 0.001}
    found = sr.calibrate_surface(quotes, beta=0.5, exact_atm=True, **options).fit(2)
    alone = fit(vols=NOISY, atm_vol=NOISY[3], **options)
    assert found.stderr == pytest.approx(alone.stderr)
    np.testing.assert_allclose(found.quote_vega(0.04), alone.quote_vega(0.04))
