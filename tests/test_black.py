import itertools

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sabrrepro as sr

DEVIATIONS = [1e-6, 1e-3, 0.02, 0.0999, 0.1001, 0.5, 2.0, 6.0]
DISTANCES = [-8, -5, -1, -1e-3, 0, 1e-3, 0.3, 2, 8]


def exact_black(f, k, s):
    f, k, s = mp.mpf(f), mp.mpf(k), mp.mpf(s)
    sign, d1 = (1 if k >= f else -1), mp.log(f / k) / s + s / 2
    return float(sign * (f * mp.ncdf(sign * d1) - k * mp.ncdf(sign * (d1 - s))))


def exact_bachelier(f, k, s):
    d = -abs(mp.mpf(f) - mp.mpf(k)) / s
    return float(s * (mp.npdf(d) + d * mp.ncdf(d)))


@pytest.mark.parametrize(
    ("price", "inverse", "exact", "strike_at"),
    [
        (sr.black_price, sr.black_implied_vol, exact_black, lambda x: 0.03 * np.exp(x)),
        (sr.bachelier_price, sr.bachelier_implied_vol, exact_bachelier, lambda x: 0.03 + x),
    ],
)
def test_prices_and_inverses_to_eight_deviations(price, inverse, exact, strike_at):
    for vol, distance in itertools.product(DEVIATIONS, DISTANCES):
        strike = strike_at(distance * vol)
        kind = "call" if strike >= 0.03 else "put"
        option = {"forward": 0.03, "strike": strike, "expiry": 1, "kind": kind}
        truth = exact(0.03, strike, vol)
        assert price(vol=vol, **option) == pytest.approx(truth, rel=1e-13, abs=0)
        assert inverse(price=truth, **option) == pytest.approx(vol, rel=1e-13, abs=0)


@given(st.floats(-36, 36), st.floats(-8, 1.8))
def test_black_round_trip_to_the_edge_of_underflow(distance, log_vol):
    vol = np.exp(log_vol)
    option = {"forward": 1, "strike": np.exp(distance * vol), "expiry": 1}
    option["kind"] = "call" if option["strike"] >= 1 else "put"
    price = sr.black_price(vol=vol, **option)
    if price > 1e-300:
        assert sr.black_implied_vol(price=price, **option) == pytest.approx(vol, rel=1e-11)


@given(st.floats(0, 36), st.floats(-12, 6))
def test_bachelier_round_trip(distance, log_vol):
    vol = np.exp(log_vol)
    option = {"forward": -0.01, "strike": distance * vol - 0.01, "expiry": 1}
    price = sr.bachelier_price(vol=vol, **option)
    assert sr.bachelier_implied_vol(price=price, **option) == pytest.approx(vol, rel=1e-12)


@pytest.mark.parametrize("price", [sr.black_price, sr.bachelier_price])
def test_everything_broadcasts_and_parity_holds(price):
    strikes = pd.Series([90, 100, 110])
    call, put = price(forward=100, strike=strikes, expiry=2, vol=0.3, kind=[["call"], ["put"]])
    np.testing.assert_allclose(call - put, 100 - strikes, atol=1e-13)
    assert type(price(forward=100, strike=90, expiry=2, vol=0.3)) is float
    assert price(forward=100, strike=[], expiry=2, vol=0.3).shape == (0,)


@pytest.mark.parametrize("price", [sr.black_price, sr.bachelier_price])
def test_no_variance_leaves_the_intrinsic_value(price):
    prices = price(forward=2, strike=[0, 1, 2, 3], expiry=[[0], [1]], vol=[[0.2], [0]])
    assert prices.tolist() == [[2, 1, 0, 0]] * 2


def test_a_price_outside_its_bounds_is_nan_alone_with_one_warning():
    with pytest.warns(sr.AccuracyWarning) as caught:
        vols = sr.black_implied_vol(price=[0.005, 0.012, 0.04], forward=0.03, strike=0.02, expiry=2)
    assert np.isnan(vols).tolist() == [True, False, True]
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert "intrinsic value 0.01" in str(caught[0].message)
    assert "upper bound 0.03" in str(caught[0].message)


@pytest.mark.parametrize("inverse", [sr.black_implied_vol, sr.bachelier_implied_vol])
def test_rounding_at_the_intrinsic_value_gives_zero(inverse):
    price = np.nextafter(0.03 - 0.02, 0)
    assert inverse(price=price, forward=0.03, strike=0.02, expiry=2) == 0


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"forward": -1}, ValueError, "forward must be above zero, got -1.0: add a shift"),
        ({"strike": [1, -2]}, ValueError, "strike must be zero or more, got -2.0"),
        ({"vol": -0.1}, ValueError, "vol must be zero or more"),
        ({"expiry": np.nan}, ValueError, "expiry must be finite"),
        ({"strike": "1"}, TypeError, "strike must hold real numbers, got '1'"),
        ({"strike": None}, TypeError, "got None"),
        ({"strike": [[1], [1, 2]]}, ValueError, "rectangular"),
        ({"kind": "cap"}, ValueError, "kind must be one of 'call', 'put', .*got 'cap'"),
        ({"strike": [1, 2], "vol": [1, 2, 3]}, ValueError, r"strike \(2,\), vol \(3,\)"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        sr.black_price(**{"forward": 1, "strike": 1, "expiry": 1, "vol": 0.2} | change)
