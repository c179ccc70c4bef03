from dataclasses import replace

import mpmath
import numpy as np
import pytest
from scipy.integrate import quad

import sabrrepro as sr
from sabrrepro.formulas.black_barrier import Contract, up_and_out
from tests.markets import BASE, REVERTING


def textbook(x, sigma, strike, barrier, time, carry):
    """The undiscounted price, by integrating the payoff against the killed density."""
    top, width, drift = mpmath.log(barrier), sigma * mpmath.sqrt(time), carry - sigma**2 / 2

    def corridor(start):
        def above(level):
            d = (start + drift * time - mpmath.log(level)) / width
            return mpmath.exp(start + carry * time) * mpmath.ncdf(d + width) - strike * mpmath.ncdf(
                d
            )

        return above(max(strike, mpmath.mpf(10) ** -50)) - above(barrier)

    return corridor(x) - mpmath.exp(2 * drift * (top - x) / sigma**2) * corridor(2 * top - x)


@pytest.mark.parametrize(
    ("spot", "sigma", "strike", "time", "carry"),
    [
        (100, 0.2, 100, 1, 0),
        (105, 0.25, 98, 0.7, 0.04),
        (124.9, 0.1, 60, 0.01, -0.3),
        (100, 0.015, 110, 2, 0.11),
        (30, 1.5, -5, 10, 0.02),
    ],
)
def test_price_vega_and_vanna_against_high_precision(spot, sigma, strike, time, carry):
    def price(x, vol):
        return textbook(x, vol, strike, 125, time, carry)

    point = mpmath.log(spot), mpmath.mpf(sigma)
    with mpmath.workdps(40 + int(2 * abs(carry * np.log(125 / spot)) / sigma**2)):  # What cancels.
        true = [float(mpmath.diff(price, point, orders)) for orders in [(0, 0), (0, 1), (1, 1)]]
    found = up_and_out(Contract(strike, 125, sigma, carry), np.log([125 / spot]), np.array(time))
    np.testing.assert_allclose(np.ravel(found), true, rtol=1e-9)


@pytest.mark.parametrize(("strike", "barrier"), [(100, 130), (80, 100.3), (119, 120), (0, 300)])
def test_the_quadrature_against_a_single_integral(strike, barrier):
    """With no rates the term is the free-space one, less its value where paths first cross."""
    sigma, gap = 0.2, np.log(barrier / 100)
    contract = Contract(strike, barrier, sigma, 0.0)

    def free(at, time):
        return time * sigma**2 / 2 * up_and_out(contract, np.array([at]), np.array(time)).vanna[0]

    def lost(angle):
        s = np.sin(angle) ** 2
        passage = gap / (sigma * np.sqrt(2 * np.pi * s**3))
        passage *= np.exp(-((gap + sigma**2 * s / 2) ** 2) / (2 * sigma**2 * s))
        return passage * free(0.0, np.cos(angle) ** 2) * np.sin(2 * angle)

    true = (
        free(gap, 1.0)
        - quad(lost, 0, np.pi / 2, points=[0.02, 1.55], epsrel=1e-11, epsabs=1e-11, limit=300)[0]
    )
    model = sr.LognormalSV(spot=100, sigma=sigma, rho=1, nu=1)
    zeroth, first = (
        sr.BarrierExpansion(order=n).up_and_out_call(
            model, strike=strike, barrier=barrier, expiry=1
        )
        for n in (0, 1)
    )
    assert first - zeroth == pytest.approx(true, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_each_order_gains_at_least_a_power_with_rates_and_mean_reversion(order):
    def error(eps):
        model = replace(REVERTING, nu=eps, kappa=2 * eps)
        methods = sr.BarrierExpansion(order=order), sr.TwoFactorPDE(tolerance=1e-6)
        ours, true = (m.up_and_out_call(model, strike=100, barrier=130, expiry=1) for m in methods)
        return abs(ours - true)

    assert np.log2(error(0.04) / error(0.02)) > order + 0.8


def test_bad_input_is_named():
    option = {"strike": 0.03, "barrier": 0.05, "expiry": 1}
    with pytest.raises(ValueError, match="order must be from 0 to 2"):
        sr.BarrierExpansion(order=3)
    with pytest.raises(ValueError, match=r"beta=1 only.*TwoFactorPDE"):
        sr.BarrierExpansion().up_and_out_call(BASE, **option)
    with pytest.raises(ValueError, match="sigma \\* sqrt"):
        sr.BarrierExpansion().up_and_out_call(replace(REVERTING, sigma=1e-12), **option)
