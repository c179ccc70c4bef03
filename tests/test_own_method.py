"""A user's own method needs only ``smile``."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy.stats import norm

import sabrrepro as sr
from tests.markets import BASE

STRIKES = np.array([0.015, 0.025, 0.03, 0.04, 0.055])


class Forwarding:
    """Hands on the smile of one of ours."""

    def __init__(self, inner):
        self.inner = inner

    def smile(self, model, expiry):
        return self.inner.smile(model, expiry)


class OwnSmile:
    """A smile that shares no code with ours but the formula for its volatility."""

    def __init__(self, model, expiry):
        self.model, self.expiry = model, expiry

    def black_vol(self, strike):
        return sr.Obloj().smile(self.model, self.expiry).black_vol(strike)

    def call(self, strike):
        width = self.black_vol(strike) * np.sqrt(self.expiry)
        d1 = np.log(self.model.forward / strike) / width + width / 2
        return self.model.forward * norm.cdf(d1) - strike * norm.cdf(d1 - width)

    def put(self, strike):
        return self.call(strike) + strike - self.model.forward


class FromScratch:
    def smile(self, model, expiry):
        return OwnSmile(model, expiry)


PAIRS = [
    (Forwarding(sr.Obloj()), sr.Obloj()),
    (Forwarding(sr.DensityPDE()), sr.DensityPDE()),
    (FromScratch(), sr.Obloj()),
]


@pytest.mark.parametrize(("own", "ours"), PAIRS)
def test_it_has_greeks(own, ours):
    found, expected = (sr.greeks(m, BASE, strike=STRIKES, expiry=2) for m in (own, ours))
    np.testing.assert_allclose(astuple(found), astuple(expected), rtol=1e-7)


@pytest.mark.parametrize(("own", "ours"), PAIRS)
def test_it_can_be_fitted(own, ours):
    vols = ours.smile(BASE, 2).black_vol(STRIKES)
    fit = sr.calibrate(strikes=STRIKES, vols=vols, forward=0.03, expiry=2, beta=0.5, method=own)
    assert fit.converged
    assert astuple(fit.model)[:5] == pytest.approx(astuple(BASE)[:5], rel=1e-4)
