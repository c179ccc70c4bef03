"""The shares of the true model's volatilities that are wrong, and that are withheld."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import roots_legendre

import sabrrepro as sr
from benchmarks.accuracy import Market
from benchmarks.two_factor import random_markets, unabsorbed_markets
from benchmarks.wings import HEADING, row
from sabrrepro.numerics.compiled import Floats

NEAREST_ZERO, FURTHEST = 1e-8, 1e3  # Times the forward, with absorption.


def by_integral(market: Market, strikes: tuple[float, ...]) -> Floats:
    """Time values with no correlation, at the strikes that the solver undertakes to price."""
    smile, points = sr.ZeroCorrelation().smile(*market), np.array(strikes)
    forward, values = market[0].forward, np.full(points.size, np.nan)
    known = np.ones(points.size, dtype=bool)
    if market[0].boundary == "absorbing":
        known = (points >= forward * NEAREST_ZERO) & (points <= forward * FURTHEST)
    low, high = known & (points < forward), known & (points >= forward)
    values[low], values[high] = smile.put(points[low]), smile.call(points[high])
    return values


def by_normal_law(market: Market, strikes: tuple[float, ...]) -> Floats:
    """Time values of the normal model, by the exact law of Choi, Liu and Seo (2019).

    Given the final volatility and a radius, the forward is uniform in an angle, over which the
    payoff has a closed integral. A put is the call of the mirrored model.
    """
    model, expiry = market
    spread, (z, z_weights, radius, weights) = model.nu * math.sqrt(expiry), _nodes()
    z = (spread * z - spread**2 / 2)[:, None]
    arm = np.cosh(np.hypot(spread * radius, z)) - np.cosh(z)
    arm = np.sqrt((1 - model.rho**2) * 2 * np.exp(z) * arm)
    values = []
    for moneyness in np.subtract(strikes, model.forward) * model.nu / model.alpha:
        centre = model.rho * math.copysign(1, moneyness) * np.expm1(z) - abs(moneyness)
        angle = np.arccos(np.clip(-centre / arm, -1, 1))
        values.append(z_weights @ (centre * angle + arm * np.sin(angle)) @ weights / np.pi)
    return model.alpha / model.nu * np.array(values)


@cache
def _nodes() -> tuple[Floats, Floats, Floats, Floats]:
    """For a standard normal variable, and for the radius of two."""
    z = np.linspace(-14, 14, 281)
    radius, weights = roots_legendre(400)
    radius = 7 * (radius + 1)
    z_weights = np.exp(-(z**2) / 2) * (z[1] - z[0]) / math.sqrt(2 * math.pi)
    return z, z_weights, radius, 7 * weights * radius * np.exp(-(radius**2) / 2)


def normal_markets(count: int, least_rho: float, most_rho: float, seed: int) -> list[Market]:
    """Normal models with nu sqrt(T) from 0.1 to 1.5, and a correlation of either sign."""
    rng, base = np.random.default_rng(seed), sr.SABR(forward=0.03, alpha=0.01, beta=0, rho=0, nu=0)
    rhos = rng.uniform(least_rho, most_rho, count) * rng.choice([-1, 1], count)
    pairs = zip(rhos, rng.uniform(0.1, 1.5, count), strict=True)
    return [(replace(base, rho=rho, nu=nu, boundary="free"), 1.0) for rho, nu in pairs]


def run(count: int = 20) -> None:
    """Print a row for each kind of market and depth."""
    print(f"\nTwoFactorPDE's volatilities in {count} markets of each kind\n{HEADING}")
    absorbing = list(random_markets(count, 0, 2, seed=2013))
    kinds = {
        "absorbing, rho 0": (absorbing, by_integral),
        "free and reflecting, rho 0": (list(unabsorbed_markets(count, 0, 2015)), by_integral),
        "normal, |rho| under 0.7": (normal_markets(count, 0, 0.7, 2019), by_normal_law),
        "normal, |rho| 0.7 to 0.9": (normal_markets(count, 0.7, 0.9, 2019), by_normal_law),
    }
    for deviations in 5, 10:
        for kind, (markets, reference) in kinds.items():
            row(kind, sr.TwoFactorPDE(), markets, reference, deviations)
    row("absorbing, tolerance 1e-6", sr.TwoFactorPDE(tolerance=1e-6), absorbing, by_integral, 7.5)
