"""Input as it comes out of a table: empty cells, masks, durations, and kinds in any spelling."""

import datetime
from dataclasses import astuple, replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import sabrrepro as sr
from sabrrepro.papers import le_floch_kennedy, thakoor
from tests.markets import BASE, REVERTING

SIMULATION = sr.MonteCarlo(scheme="euler", n_paths=200, max_step=0.5, seed=1)
OPTION = {"forward": 100.0, "strike": 101.0, "expiry": 1.0}
QUOTES = {"strikes": [0.015, 0.02, 0.03, 0.055], "forward": 0.03, "expiry": 2, "beta": 0.5}
BLACK_FUNCTIONS = [
    (sr.black_price, OPTION | {"vol": 0.2}),
    (sr.bachelier_price, OPTION | {"vol": 20.0}),
    (sr.black_implied_vol, OPTION | {"price": 5.0}),
    (sr.bachelier_implied_vol, OPTION | {"price": 5.0}),
]


def with_an_empty_second_cell(value):
    """What a mask hides here would be refused, or would give a number."""
    yield [value, np.nan, value]
    yield (value, None, value)
    yield [value, np.ma.masked, value]
    yield np.ma.array([value] * 3, mask=[False, True, False])
    yield pd.Series([value, None, value], index=[7, 8, 9]).convert_dtypes()
    yield pd.Series([value, pd.NA, value], dtype=object)
    if not isinstance(value, str):
        yield np.ma.masked_invalid([value, np.inf, value])
        yield np.ma.masked_equal([value, -999, value], -999)


def check_that_only_its_row_is_lost(function, name, value):
    expected = np.array(function(**{name: [value] * 3}))
    assert np.isfinite(expected).all()
    expected[..., 1] = np.nan
    for cells in with_an_empty_second_cell(value):
        with pytest.warns(sr.AccuracyWarning) as caught:
            found = function(**{name: cells})
        assert [str(each.message) for each in caught] == [
            f"NaN at position 1: the {name} is missing."
        ]
        np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(("function", "terms"), BLACK_FUNCTIONS)
def test_an_empty_cell_in_a_chain(function, terms):
    for name, value in (terms | {"kind": "P"}).items():
        check_that_only_its_row_is_lost(partial(function, **terms), name, value)


@pytest.mark.parametrize("method", [sr.Hagan(), sr.DensityPDE(), sr.TwoFactorPDE(), SIMULATION])
def test_an_empty_cell_in_a_smile(method):
    smile = method.smile(BASE, 2)
    for function in smile.call, smile.put, smile.black_vol, smile.normal_vol:
        check_that_only_its_row_is_lost(function, "strike", 0.035)
    check_that_only_its_row_is_lost(smile.density, "forward", 0.035)


def test_an_empty_cell_in_greeks():
    def greeks(strike=0.04, kind="call"):
        return astuple(sr.greeks(sr.Hagan(), BASE, strike=strike, expiry=2, kind=kind))

    check_that_only_its_row_is_lost(greeks, "strike", 0.035)
    check_that_only_its_row_is_lost(greeks, "kind", "put")


@pytest.mark.parametrize(
    "price",
    [
        partial(sr.BarrierExpansion().up_and_out_call, barrier=130),
        partial(SIMULATION.up_and_out_call, barrier=130),
        partial(SIMULATION.barrier_price, lower=80, kind="put", knock="in"),
        partial(sr.TwoFactorPDE(tolerance=1e-2).barrier_price, upper=130),
    ],
)
def test_an_empty_cell_in_barrier_options(price):
    check_that_only_its_row_is_lost(partial(price, REVERTING, expiry=1), "strike", 100.5)


def test_an_empty_cell_in_the_papers_functions():
    local = partial(le_floch_kennedy.local_volatility, BASE)
    check_that_only_its_row_is_lost(local, "forward", 0.035)
    uniform = partial(thakoor.quadrature, np.ones_like, edge=1)
    check_that_only_its_row_is_lost(uniform, "strike", 0.5)


def test_an_incomplete_row_hides_no_fault_of_another():
    with pytest.raises(ValueError, match="forward must be above zero, got -1"):
        sr.black_price(forward=[np.nan, -1], strike=1, expiry=1, vol=0.2)
    with pytest.warns(sr.AccuracyWarning, match="price is missing.*upper bound") as caught:
        vols = sr.black_implied_vol(price=[5, np.nan, 500], **OPTION)
    assert np.isnan(vols).tolist() == [False, True, True]
    assert len(caught) == 1


def test_masks_count_in_nested_lists_and_the_user_s_array_is_left_alone():
    row = np.ma.array([0.02, 0.03], mask=[False, True])
    with pytest.warns(sr.AccuracyWarning, match="position 1 and 1 more"):
        calls = sr.Hagan().smile(BASE, 2).call([row, row])
    assert np.isnan(calls).tolist() == [[False, True]] * 2
    assert row.data.tolist() == [0.02, 0.03]


def test_a_masked_quote_is_left_out_of_a_fit():
    vols = sr.Hagan().smile(BASE, 2).black_vol(QUOTES["strikes"])
    vols[1] = 0.9
    with pytest.warns(sr.AccuracyWarning, match="1 of 4 quotes are missing"):
        fit = sr.calibrate(vols=np.ma.masked_equal(vols, 0.9), **QUOTES)
    assert (fit.model.alpha, fit.model.rho, fit.model.nu) == pytest.approx((0.04, -0.3, 0.45))


def test_a_mask_is_refused_where_there_is_no_row_to_leave_out():
    with pytest.raises(TypeError, match="forward must be one real number, got masked"):
        replace(BASE, forward=np.ma.array(0.03, mask=True))
    with pytest.raises(ValueError, match="strike must be finite"):
        sr.Hagan().smile(BASE, 2).call(np.ma.masked)
    with pytest.raises(ValueError, match="times must be finite"):
        SIMULATION.simulate(BASE, np.ma.array([1, 2], mask=[False, True]))
    with pytest.raises(ValueError, match="payoff's result must be finite"):
        SIMULATION.expect(BASE, [1], lambda paths: np.ma.masked_less(paths.forward, 0.03))


DAYS = np.array([90], "m8[D]")
DATES = pd.Series(pd.to_datetime(["2030-01-01"]))
NOT_YEARS = [
    *(DAYS.astype(f"m8[{unit}]") for unit in ["Y", "D", "s", "us", "ns"]),
    np.timedelta64(90, "ns"),
    np.array(np.timedelta64(90, "ns")),
    np.timedelta64(1, "Y"),
    np.ma.array(DAYS.astype("m8[ns]"), mask=True),
    [0.5, np.timedelta64(90, "ns")],
    datetime.timedelta(days=90),
    pd.Timedelta(days=90),
    pd.to_timedelta([90, None], unit="D").as_unit("ns"),
    DATES.dt.as_unit("ns") - pd.Timestamp("2029-10-03"),
    DATES.dt.as_unit("ns"),
    DATES.dt.tz_localize("UTC"),
    DATES[0],
    np.datetime64("2030-01-01", "ns"),
    datetime.date(2030, 1, 1),
]


@pytest.mark.parametrize("time", NOT_YEARS, ids=lambda each: type(each).__name__)
def test_a_duration_or_a_date_is_not_read_as_years(time):
    functions = [
        *(partial(function, **terms) for function, terms in BLACK_FUNCTIONS),
        lambda expiry: SIMULATION.simulate(BASE, expiry),
    ]
    if np.ndim(time) == 0:
        functions += [
            partial(sr.Hagan().smile, BASE),
            partial(SIMULATION.smile, BASE),
            partial(sr.greeks, sr.Hagan(), BASE, strike=0.03),
            partial(sr.calibrate, vols=[0.3, 0.27, 0.24, 0.22], **QUOTES),
            partial(sr.TwoFactorPDE().barrier_price, REVERTING, strike=100, upper=130),
            lambda expiry: sr.MonteCarlo(max_step=expiry),
        ]
    for function in functions:
        with pytest.raises(TypeError, match=r"(expiry|times|max_step) must .* in years.*divide"):
            function(expiry=time)


def test_the_remedy_for_a_duration_works():
    expected = sr.black_price(**OPTION | {"expiry": [90 / 365]}, vol=0.2)
    for days in DAYS.astype("m8[ns]"), DATES - pd.Timestamp("2029-10-03"):
        years = days / np.timedelta64(365, "D")
        assert sr.black_price(**OPTION | {"expiry": years}, vol=0.2) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "spellings"), [("call", ["C", "c", "Call", "CALL "]), ("put", ["P", "p", "PUT"])]
)
def test_the_usual_spellings_of_a_kind(kind, spellings):
    one_at_a_time = [
        lambda kind: astuple(sr.greeks(sr.Hagan(), BASE, strike=0.04, expiry=2, kind=kind)),
        partial(SIMULATION.barrier_price, REVERTING, strike=100, upper=130, expiry=1),
    ]
    for function, terms in BLACK_FUNCTIONS:
        one_at_a_time.append(partial(function, **terms))
        for column in spellings, np.array(spellings), pd.Series(spellings, dtype="category"):
            assert (function(**terms, kind=column) == function(**terms, kind=kind)).all()
    for function in one_at_a_time:
        assert {function(kind=each) for each in spellings} == {function(kind=kind)}


@pytest.mark.parametrize("kind", [["C", "cap"], ["C", 1], [True, False], [{}, "P"], "", None])
def test_any_other_kind_is_refused(kind):
    with pytest.raises((ValueError, TypeError), match="kind must be one of 'call', 'put'"):
        sr.black_price(**OPTION, vol=0.2, kind=kind)
