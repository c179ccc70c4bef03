"""Barrier prices that share no code with the library's methods."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh_tridiagonal

import sabrrepro as sr
from sabrrepro.numerics.compiled import Floats

NODES, WEIGHTS = np.polynomial.legendre.leggauss(100)
REACH = 12.0  # In standard deviations.
MOST_IMAGES = 2000
MOST_WAVES, VOL_NODES = 400, 400
LARGEST_RATE, LEAST_SHARE = 40.0, 1e-7


def constant_vol_price(
    model: sr.LognormalSV | sr.SABR,
    *,
    strike: ArrayLike,
    expiry: float,
    kind: str = "call",
    lower: float | None = None,
    upper: float | None = None,
    knock: str = "out",
) -> Floats:
    """Black and Scholes's price or, for the normal model, Bachelier's. It ignores nu and kappa.

    The payoff is integrated against the Gaussian density, times the chance of a touch that the
    method of images gives. The underlying must lie between the barriers.
    """
    if isinstance(model, sr.LognormalSV):
        deviation, discount = model.sigma * math.sqrt(expiry), math.exp(-model.rate * expiry)
        mean = (model.rate - model.dividend) * expiry / deviation - deviation / 2
        top = mean + deviation + REACH

        def scaled(level: float) -> float:
            return math.log(level / model.spot) / deviation if level > 0 else -math.inf

        def level_at(x: Floats) -> Floats:
            return model.spot * np.exp(deviation * x)
    else:
        deviation, discount, mean, top = model.alpha * math.sqrt(expiry), 1.0, 0.0, REACH

        def scaled(level: float) -> float:
            return (level - model.forward) / deviation

        def level_at(x: Floats) -> Floats:
            return model.forward + deviation * x

    low = -math.inf if lower is None else scaled(lower)
    high = math.inf if upper is None else scaled(upper)
    prices = []
    for each in np.ravel(strike):
        kinks = np.unique(np.clip([-math.inf, low, scaled(each), high, top], mean - REACH, top))
        x = np.concatenate([(a + b + (b - a) * NODES) / 2 for a, b in pairwise(kinks)])
        dx = np.concatenate([(b - a) * WEIGHTS / 2 for a, b in pairwise(kinks)])
        density = np.exp(-((x - mean) ** 2) / 2) / math.sqrt(2 * math.pi)
        survival = bridge_survival(x, low, high)
        payoff = np.maximum((level_at(x) - each) * (1 if kind == "call" else -1), 0)
        prices.append((payoff * density * (survival if knock == "out" else 1 - survival)) @ dx)
    return discount * np.array(prices)


def bridge_survival(end: Floats, low: float, high: float) -> Floats:
    """The chance that a bridge of unit variance from 0 to ``end`` stays between two barriers."""
    inside, survival = (low < end) & (end < high), np.zeros(end.size)
    end = end[inside]

    def images(sources: Any) -> Floats:
        return np.exp(np.outer(sources, end) - np.square(sources)[:, None] / 2).sum(axis=0)

    if math.isinf(high - low):
        survival[inside] = 1 - images([2 * each for each in (low, high) if math.isfinite(each)])
    else:
        count = min(math.ceil(REACH / (high - low)), MOST_IMAGES)
        shifts = 2 * (high - low) * np.arange(-count, count + 1)
        survival[inside] = images(shifts) - images(2 * high + shifts)
    return survival


def uncorrelated_corridor_call(
    model: sr.SABR, *, strike: ArrayLike, expiry: float, lower: float, upper: float
) -> Floats:
    """The double knock-out call in the normal model at rho = 0, for strikes in the corridor.

    The forward is a Brownian motion on the clock of the integrated variance V. So each sine wave of
    the corridor, of wave number k, decays by the mean of exp(-k^2 V / 2).
    """
    width, strikes = upper - lower, np.ravel(strike)[:, None]
    waves = np.arange(1, MOST_WAVES + 1) * math.pi / width
    decays = np.zeros(waves.size)
    for n, wave in enumerate(waves):
        decays[n] = _variance_transform(model, expiry, wave**2 / 2)
        if decays[n] <= LEAST_SHARE * decays[0]:
            break
    payoffs = -(upper - strikes) * np.cos(waves * width) / waves
    payoffs -= np.sin(waves * (strikes - lower)) / waves**2
    return 2 / width * payoffs @ (np.sin(waves * (model.forward - lower)) * decays)


def _variance_transform(model: sr.SABR, expiry: float, rate: float) -> float:
    """The mean of exp(-rate V), from the eigenfunctions of Feynman and Kac's equation.

    With ln A = ln alpha + s x and s = nu sqrt(T), a change of measure takes the drift off x.
    """
    spread, means = model.nu * math.sqrt(expiry), []
    for count in VOL_NODES, 2 * VOL_NODES:
        x, step = np.linspace(-REACH, REACH, 2 * count + 1, retstep=True)
        killing = np.minimum(rate * model.alpha**2 * expiry * np.exp(2 * spread * x), 1e7)
        beside = np.full(x.size - 1, -0.5 / step**2)
        rates, shapes = eigh_tridiagonal(
            killing + step**-2, beside, select="v", select_range=(0, LARGEST_RATE)
        )
        tilt = np.exp(-spread * x / 2 - spread**2 / 8)
        means.append(shapes[count] @ (np.exp(-rates) * (tilt @ shapes)))
    return float(4 * means[1] - means[0]) / 3
