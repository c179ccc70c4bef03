"""Quotes and helpers that the tests of fits share."""

import numpy as np

import sabrrepro as sr
from tests.markets import BASE

STRIKES = np.linspace(0.015, 0.055, 9)
VOLS = sr.Hagan().smile(BASE, 2).black_vol(STRIKES)


def fit(**changes):
    quotes = {"strikes": STRIKES, "vols": VOLS, "forward": 0.03, "expiry": 2, "beta": 0.5}
    return sr.calibrate(**quotes | changes)


def refit(method, model, expiry, strikes, quote="black"):
    vols = getattr(method.smile(model, expiry), f"{quote}_vol")(strikes)
    known = {name: getattr(model, name) for name in ("forward", "beta", "shift", "boundary")}
    return sr.calibrate(
        strikes=strikes, vols=vols, expiry=expiry, quote=quote, method=method, **known
    )


def parameters(model):
    return np.array([model.alpha, model.rho, model.nu])


def assert_recovers(found, model, error=1e-5):
    assert found.converged
    np.testing.assert_allclose(parameters(found.model), parameters(model), rtol=error, atol=1e-7)
