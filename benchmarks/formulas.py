"""Races of the closed forms on long arrays, against PyFENG and QuantLib."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import mpmath
import numpy as np
import pyfeng
import QuantLib as ql

import sabrrepro as sr
from benchmarks.speed import MARKETS, race
from sabrrepro.numerics.compiled import Floats

MODEL, EXPIRY = MARKETS["2 years"]
CHECKED = 50  # Strikes at which a formula is compared with 40-digit arithmetic.


def report(
    title: str, size: int, runners: dict[str, Callable[[], object]], true: Floats, every: int = 1
) -> None:
    """Print each runner's time for one strike, and its largest relative error."""
    print(f"\n{title}")
    times = race(*runners.values(), rounds=5)
    for (name, runner), time in zip(runners.items(), times, strict=True):
        error = abs(np.asarray(runner())[::every] / true - 1).max()
        print(f"  {name:8} {1e9 * time / size:7.1f} ns, {time / times[0]:5.2f} x ours, {error:.0e}")


def exact_hagan(strike: float) -> float:
    f, a, b, rho, nu = map(
        mpmath.mpf, (MODEL.forward, MODEL.alpha, MODEL.beta, MODEL.rho, MODEL.nu)
    )
    log, a = mpmath.log(f / strike), a * (f * strike) ** ((b - 1) / 2)
    z, square = nu * log / a, ((1 - b) * log) ** 2
    x = mpmath.log((mpmath.sqrt(1 - 2 * rho * z + z * z) + z - rho) / (1 - rho))
    time = ((1 - b) ** 2 * a * a + 6 * rho * b * nu * a + (2 - 3 * rho**2) * nu**2) / 24
    return float(a * z / x * (1 + time * EXPIRY) / (1 + square / 24 + square**2 / 1920))


def hagan(size: int = 10**6) -> None:
    strikes, m = MODEL.forward * np.linspace(0.3, 3, size), MODEL
    theirs = pyfeng.SabrHagan2002(m.alpha, vov=m.nu, rho=m.rho, beta=m.beta)
    runners = {
        "ours": partial(sr.Hagan().smile(m, EXPIRY).black_vol, strikes),
        "PyFENG": partial(theirs.vol_for_price, strikes, m.forward, EXPIRY),
    }
    true = np.array([exact_hagan(strike) for strike in strikes[:: size // CHECKED]])
    report("Hagan volatilities", size, dict(runners), true, size // CHECKED)

    def quantlib() -> list[float]:
        return [ql.sabrVolatility(0.04, m.forward, EXPIRY, m.alpha, m.beta, m.nu, m.rho)]

    def ours() -> list[object]:
        return [sr.Hagan().smile(m, EXPIRY).black_vol(0.04)]

    single = {"ours": ours, "QuantLib": quantlib}
    report("One Hagan volatility, from a new smile", 1, dict(single), np.array([exact_hagan(0.04)]))


def implied_vols(size: int = 10**5) -> None:
    """Out-of-the-money calls, up to four standard deviations."""
    rng = np.random.default_rng(1)
    vols = rng.uniform(0.05, 1, size)
    strikes = np.exp(vols * rng.uniform(0, 4, size))
    prices = sr.black_price(forward=1.0, strike=strikes, expiry=1.0, vol=vols)
    runners = {
        "ours": partial(
            sr.black_implied_vol, price=prices, forward=1.0, strike=strikes, expiry=1.0
        ),
        "PyFENG": partial(pyfeng.Bsm(0.2).impvol, prices, strikes, 1.0, 1.0),
    }
    report("Black implied volatilities", size, dict(runners), vols)


def exact_cev(strike: float) -> float:
    """At beta = 1/2, by integrating the density."""
    f, rate = mpmath.mpf(MODEL.forward), 2 / (mpmath.mpf(MODEL.alpha) ** 2 * EXPIRY)

    def paid(level: float) -> float:
        bessel = mpmath.besseli(1, 2 * rate * mpmath.sqrt(f * level))
        return (
            (level - strike)
            * rate
            * mpmath.sqrt(f / level)
            * mpmath.exp(-rate * (f + level))
            * bessel
        )

    return float(mpmath.quad(paid, [strike + gap for gap in (0, 0.01, 0.04, 0.3)]))


def cev(size: int = 10**5) -> None:
    strikes, m = MODEL.forward * np.linspace(0.5, 2, size), replace(MODEL, nu=0)
    runners = {
        "ours": partial(sr.CEV().smile(m, EXPIRY).call, strikes),
        "PyFENG": partial(pyfeng.Cev(m.alpha, beta=m.beta).price, strikes, m.forward, EXPIRY),
    }
    true = np.array([exact_cev(strike) for strike in strikes[:: size // 10]])
    report("CEV calls", size, dict(runners), true, size // 10)


def run() -> None:
    """Print every race."""
    mpmath.mp.dps = 40
    hagan()
    implied_vols()
    cev()
