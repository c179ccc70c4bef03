"""The accuracy and the time of barrier prices, on random markets."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import cycle, product
from typing import Any

import numpy as np

import sabrrepro as sr
from benchmarks.barrier_references import constant_vol_price
from sabrrepro.numerics.compiled import Floats
from sabrrepro.reproduce import cpu_time

Model = sr.SABR | sr.LognormalSV
SIDES = ("upper",), ("lower",), ("lower", "upper")
FAMILY = list(product(("out", "in"), ("call", "put"), SIDES))
STRIKES = np.array([0.0, -3, -2, -1, 1, 2, 3])  # In standard deviations, with the money first.


def random_options(count: int, seed: int) -> Iterator[tuple[Model, Any]]:
    """Both models by turns, with barriers from 0.03 to 4 standard deviations away."""
    rng = np.random.default_rng(seed)
    for n in range(count):
        expiry, sigma = np.exp(rng.uniform(np.log([1 / 52, 0.03]), np.log([10, 0.8])))
        rho, nu = rng.uniform(-0.9, 0.9), rng.uniform(0, 1.5) / math.sqrt(expiry)
        rate, dividend = rng.uniform(-0.01, 0.08, 2)
        beta, kappa = rng.choice([0, 0.97, rng.random()]), rng.choice([0, rng.uniform(0, 5)])
        deviation = min(sigma * math.sqrt(expiry), 1.0)
        barrier = math.exp(deviation * math.exp(rng.uniform(math.log(0.03), math.log(4))))
        strikes = [0.0, math.exp(-2 * deviation), math.exp(-deviation), 1.0, (1 + barrier) / 2]
        model = (
            sr.SABR(forward=1, alpha=sigma, beta=beta, rho=rho, nu=nu)
            if n % 2
            else sr.LognormalSV(
                spot=1,
                sigma=sigma,
                rho=rho,
                nu=nu,
                kappa=kappa,
                theta=sigma * rng.uniform(0.3, 2),
                rate=rate,
                dividend=dividend,
            )
        )
        yield model, {"strike": strikes, "barrier": barrier, "expiry": expiry}


def random_family(count: int, seed: int) -> Iterator[tuple[Model, Any]]:
    """The same markets, with each of the twelve kinds of contract on both models by turns."""
    rng = np.random.default_rng([seed, 1])
    contracts = cycle(contract for contract in FAMILY for _ in range(2))
    for model, option in random_options(count, seed):
        knock, kind, sides = next(contracts)
        sigma = model.alpha if isinstance(model, sr.SABR) else model.sigma
        deviation = min(sigma * math.sqrt(option["expiry"]), 1.0)
        # Two near barriers would leave nothing of a knock-out, so one of a pair keeps away.
        least = rng.permutation([0.03, 0.7 if len(sides) == 2 else 0.03])
        down, up = deviation * np.exp(rng.uniform(np.log(least), math.log(4)))
        barriers = {"lower": math.exp(-down), "upper": math.exp(up)}
        terms = {"strike": np.exp(deviation * STRIKES), "expiry": option["expiry"]}
        yield model, terms | {"kind": kind, "knock": knock} | {s: barriers[s] for s in sides}


def flat_family(count: int, seed: int) -> Iterator[tuple[Model, Any]]:
    """Those contracts at a constant volatility, with the normal model in place of SABR."""
    for model, option in random_family(count, seed):
        if isinstance(model, sr.SABR):
            yield replace(model, nu=0, beta=0, boundary="free"), option
        else:
            yield replace(model, nu=0, kappa=0), option


def zero_family(count: int, seed: int) -> Iterator[tuple[Model, Any]]:
    """The contracts with the free and the reflecting boundary by turns, and zero in reach."""
    rng = np.random.default_rng(seed)
    for n in range(count):
        knock, kind, sides = FAMILY[n // 2 % len(FAMILY)]
        forward, beta = rng.uniform(0.05, 1.5), rng.uniform(0, 0.45)
        rho, nu = rng.uniform(-0.7, 0.7), rng.uniform(0, 1)
        boundary = "reflecting" if n % 2 else "free"
        model = sr.SABR(forward=forward, alpha=1, beta=beta, rho=rho, nu=nu, boundary=boundary)
        lower = forward * rng.uniform(0, 0.9) if n % 2 else forward - rng.uniform(0.1, 2.5)
        barriers = {"lower": lower, "upper": forward + rng.uniform(1, 3)}
        terms = {"strike": forward + STRIKES, "expiry": 1, "kind": kind, "knock": knock}
        yield model, terms | {side: barriers[side] for side in sides}


def relative_error(prices: Floats, true: Floats, model: Model, option: Any) -> float:
    """The worst error, as a share of the price or of a thousandth of the at-the-money one."""
    at_the_money = true[0]
    if option["knock"] == "in":  # The plain option's: a barrier at the money has been touched.
        plain = option | {"strike": option["strike"][0], "lower": None}
        plain["upper"] = option["strike"][0]
        at_the_money = sr.TwoFactorPDE(tolerance=1e-2).barrier_price(model, **plain)
    return float((abs(prices - true) / np.maximum(true, max(1e-3 * at_the_money, 1e-12))).max())


def _report(title: str, cases: Iterator[tuple[Model, Any]], truth: Callable[..., Floats]) -> None:
    errors, times, missed, no_martingale = [], [], 0, 0
    for model, option in cases:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sr.AccuracyWarning)
            start = time.process_time()
            prices = sr.TwoFactorPDE().barrier_price(model, **option)
            times.append(time.process_time() - start)
            missed += any("no martingale" not in str(each.message)[:80] for each in caught)
            no_martingale += any("no martingale" in str(each.message) for each in caught)
            errors.append(relative_error(prices, truth(model, **option), model, option))
    print(
        f"{len(errors)} {title}: {missed} warnings of accuracy, {no_martingale} of no martingale\n"
        f"  relative error: median {np.median(errors):.0e}, worst {max(errors):.1e}\n"
        f"  time: median {1e3 * np.median(times):.0f} ms, worst {max(times[1:]):.2f} s",
        flush=True,
    )


def _report_bias(title: str, cases: Iterator[tuple[Model, Any]]) -> None:
    """The simulation's distance from the solver, at the money, where it is sure of a price."""
    shares, scores = [], []
    simulation = sr.MonteCarlo(scheme="euler", n_paths=200_000, seed=1, progress=False)
    for model, option in cases:
        terms = option | {"strike": option["strike"][0]}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sr.AccuracyWarning)
            true = sr.TwoFactorPDE(tolerance=1e-3).barrier_price(model, **terms)
        with warnings.catch_warnings(action="ignore"):  # It warns of the bias that we measure.
            value, stderr = simulation.barrier_price(model, **terms)
        if not caught and 0 < stderr < 0.02 * value:
            shares.append(abs(value / true - 1))
            scores.append(abs(value - true) / stderr)
    print(
        f"MonteCarlo on {len(shares)} {title}: {sum(score > 3 for score in scores)} over three "
        f"standard errors off; gap median {np.median(shares):.1%}, worst {max(shares):.1%}",
        flush=True,
    )


def run_family() -> None:
    """Print the errors of calls and puts, up, down and double, out and in."""
    strict = sr.TwoFactorPDE(tolerance=1e-5).barrier_price
    _report("at a constant volatility, against images", flat_family(240, 1), constant_vol_price)
    _report_bias("on both models", random_family(48, 2))
    _report_bias("with a free or reflecting zero", zero_family(48, 3))
    _report("with a free or reflecting zero, against a stricter solve", zero_family(48, 3), strict)
    _report("on both models, likewise", random_family(48, 2), strict)


def run() -> None:
    """Print TwoFactorPDE's error against a solve ten times as strict, and the expansion's time."""
    errors, times, missed = [], [], 0
    for model, option in random_options(100, seed=2013):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sr.AccuracyWarning)
            start = time.process_time()
            prices = np.asarray(sr.TwoFactorPDE().up_and_out_call(model, **option))
            times.append(time.process_time() - start)
            missed += len(caught)
            true = np.asarray(sr.TwoFactorPDE(tolerance=1e-5).up_and_out_call(model, **option))
        errors.append((abs(prices - true) / np.maximum(true, 1e-3 * true[3])).max())
    print(
        f"\nTwoFactorPDE on 100 up-and-out calls: {missed} warnings\n"
        f"  relative error: median {np.median(errors):.0e}, worst {max(errors):.1e}\n"
        f"  time: median {1e3 * np.median(times):.0f} ms, worst {max(times[1:]):.2f} s"
    )
    run_family()
    model = sr.LognormalSV(spot=100, sigma=0.2, rho=-0.5, nu=0.2, kappa=0.2, theta=0.25, rate=0.05)
    for order in range(3):
        price = partial(sr.BarrierExpansion(order=order).up_and_out_call, model)
        seconds = cpu_time(partial(price, strike=100, barrier=130, expiry=1))
        print(f"BarrierExpansion(order={order}): {1e3 * seconds:.2f} ms")
