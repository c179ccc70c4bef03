"""Every public entry point gives a sound value, or a clear refusal, whatever it is handed."""

import math
import warnings
from dataclasses import asdict, astuple, fields, is_dataclass, replace

import numpy as np
import pytest

import sabrrepro as sr
from tests.markets import BASE, REVERTING
from tests.test_domain import DETERMINISTIC, smile_of

NEVER_RIGHT = [math.nan, math.inf, -math.inf, "0.03", 1j, [[1], [2, 3]], object()]
ODD = [None, True, [], 0, -1, 1e-300, 1e-29, 1e29, 1e300, -1e300, 10**10, 10**400]
SIMULATION = sr.MonteCarlo(n_paths=64, seed=1, max_step=0.5)
METHODS = [*DETERMINISTIC, SIMULATION, replace(SIMULATION, conditional=True)]
BARRIER_METHODS = [
    sr.BarrierExpansion(order=2),
    sr.TwoFactorPDE(),
    replace(SIMULATION, scheme="euler"),
]
OPTION = {"forward": 1.0, "strike": 1.1, "expiry": 1.0, "kind": "call"}
QUOTES = {"strikes": [0.015, 0.03, 0.055], "vols": [0.357, 0.236, 0.218], "weights": None}
MARKET = {"forward": 0.03, "expiry": 2, "beta": 0.5, "shift": 0, "quote": "black", "method": None}


def entry_points():
    """A name, a function, and keywords with which it works."""
    yield "SABR", sr.SABR, asdict(BASE)
    yield "LognormalSV", sr.LognormalSV, asdict(REVERTING)
    for kind in {type(method) for method in [*METHODS, *BARRIER_METHODS]}:
        yield kind.__name__, kind, {each.name: each.default for each in fields(kind)}
    for function in sr.black_price, sr.bachelier_price:
        yield function.__name__, function, OPTION | {"vol": 0.2}
    for function in sr.black_implied_vol, sr.bachelier_implied_vol:
        yield function.__name__, function, OPTION | {"price": 0.05}
    yield "calibrate", sr.calibrate, QUOTES | MARKET | {"boundary": "absorbing"}
    yield "simulate", SIMULATION.simulate, {"model": BASE, "times": [1]}
    yield "expect", SIMULATION.expect, {"model": BASE, "times": [1], "payoff": lambda p: p.forward}
    for method in BARRIER_METHODS:
        terms = {"model": REVERTING, "strike": 100, "barrier": 130, "expiry": 1}
        yield f"{method}.up_and_out_call", method.up_and_out_call, terms
        if hasattr(method, "barrier_price"):
            terms = {"model": REVERTING, "strike": 100, "expiry": 1, "lower": 70, "upper": 130}
            yield (
                f"{method}.barrier_price",
                method.barrier_price,
                terms | {"kind": "P", "knock": "in"},
            )
    for method in METHODS:
        smile = smile_of(method, BASE, 2)
        problem = {"model": smile.model, "expiry": 2}
        yield f"{method}.smile", lambda m=method, **given: m.smile(**given).put(0.03), problem
        for name in "call", "put", "black_vol", "normal_vol":
            yield f"{method}.{name}", getattr(smile, name), {"strike": 0.03}
        yield f"{method}.density", smile.density, {"forward": 0.03}
    for method in sr.Hagan(), sr.DensityPDE():
        terms = {"method": method, "model": BASE, "strike": 0.03, "expiry": 2, "kind": "put"}
        yield f"greeks({method})", sr.greeks, terms


CASES = [
    pytest.param(function, good, name, id=f"{label}-{name}")
    for label, function, good in sorted(entry_points(), key=lambda each: each[0])
    for name in good
]


def numbers_in(result):
    if isinstance(result, sr.Fit):
        return np.array([result.rmse])
    parts = (
        astuple(result)
        if is_dataclass(result)
        else result
        if isinstance(result, tuple)
        else [result]
    )
    return np.concatenate([np.ravel(p) for p in [*parts, 0.0] if isinstance(p, float | np.ndarray)])


@pytest.mark.parametrize(("function", "good", "name"), CASES)
def test_nonsense_is_refused_by_name(function, good, name):
    for value in NEVER_RIGHT:
        if name == "max_step" and value == math.inf:
            continue
        with pytest.raises((ValueError, TypeError), match=name):
            function(**good | {name: value})


@pytest.mark.parametrize(("function", "good", "name"), CASES)
def test_an_odd_value_is_refused_or_gives_numbers_or_a_warning(function, good, name):
    for value in ODD:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sr.AccuracyWarning)
            try:
                result = function(**good | {name: value})
            except (ValueError, TypeError) as error:
                assert name.rstrip("s") in str(error) or "expiry" in str(error), value  # noqa: PT017
                continue
        assert np.isfinite(numbers_in(result)).all() or caught, value
