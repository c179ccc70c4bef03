"""Simulation races, the gain from a second thread, and the memory of a long run."""

import math
import subprocess
import sys
import timeit
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from pyfeng import sabr_mc

import sabrrepro as sr
from benchmarks.speed import race
from sabrrepro.numerics.compiled import Floats, kernel

MODEL = sr.SABR(forward=0.05, alpha=0.4, beta=0.3, rho=0, nu=0.6)  # Case III.A of Cai et al.
TRUE_CALL = sr.ZeroCorrelation().smile(MODEL, 1).call(0.05)
LONG_RUN = f"""
import numpy as np, sabrrepro as sr
sr.MonteCarlo(n_paths={{}}).expect(sr.{MODEL}, [1, 2], lambda p: np.diff(p.forward).clip(0))
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024)
"""


def call_payoff(paths: sr.Paths) -> Floats:
    return np.maximum(paths.forward[:, 0] - 0.05, 0.0)


def our_call(n_paths: int, threads: int = 1, **settings: object) -> float:
    with ThreadPoolExecutor(threads) as pool:
        method = sr.MonteCarlo(n_paths=n_paths, seed=1, executor=pool, **settings)  # type: ignore[arg-type]
        return float(method.expect(MODEL, [1], call_payoff).value)


def pyfeng_call(name: str, n_paths: int) -> float:
    scheme = getattr(sabr_mc, name)
    pricer = scheme(sigma=MODEL.alpha, vov=MODEL.nu, rho=MODEL.rho, beta=MODEL.beta)
    pricer.configure(n_path=n_paths, dt=1.0, rn_seed=1)
    return float(np.squeeze(pricer.price(0.05, MODEL.forward, 1.0)))


@kernel
def scalar_euler_call(rng: np.random.Generator, n_paths: int, steps: int, model: Floats) -> float:
    """The loop that one would write first. It too stops at absorption."""
    forward, alpha, beta, rho, nu = model
    root, across, total = math.sqrt(1 / steps), math.sqrt(1 - rho * rho), 0.0
    for _ in range(n_paths):
        f, a = forward, alpha
        for _ in range(steps):
            z, w = rng.standard_normal(), rng.standard_normal()
            f += a * f**beta * root * (rho * z + across * w)
            a *= math.exp(nu * root * (z - nu * root / 2))
            if f <= 0:
                break
        total += max(f - forward, 0.0)
    return total / n_paths


def exact_samples() -> None:
    """One step of a year, and one call price.

    PyFENG is timed on 65,536 paths too, which stay in the cache, and on its antithetic default.
    """
    entries = [
        ("ours", 10**6),
        ("SabrMcChoiHuKwok2026", 10**6),
        ("SabrMcChoiHuKwok2026", 2**16),
        ("SabrMcCai2017Exact", 500),
    ]
    runners = [
        partial(our_call, size) if name == "ours" else partial(pyfeng_call, name, size)
        for name, size in entries
    ]
    each = np.array(race(*runners, rounds=4)) / [size for _, size in entries]
    noise = sr.MonteCarlo(n_paths=10**6, seed=1).expect(MODEL, [1], call_payoff).stderr
    print(f"\nOne exact sample, against PyFENG. The true call is {TRUE_CALL:.5f}")
    print(f"  A million independent payoffs have a standard error of {noise:.1e}")
    for (name, size), runner, time in zip(entries, runners, each, strict=True):
        print(
            f"  {name:21} {size:9,} paths, {1e9 * time:8.0f} ns each, "
            f"{time / each[0]:6.1f} times ours, error {runner() - TRUE_CALL:+.1e}"
        )


def euler_steps() -> None:
    """1,600 steps, as in the last row of the paper's Table 5."""
    parameters = np.array([MODEL.forward, MODEL.alpha, MODEL.beta, MODEL.rho, MODEL.nu])
    ours = partial(our_call, 16384, scheme="euler", max_step=1 / 1600)
    scalar = partial(scalar_euler_call, np.random.default_rng(1), 16384, 1600, parameters)
    our_time, their_time = race(ours, scalar, rounds=4)
    print(f"\nAn Euler path of 1,600 steps: ours {1e6 * our_time / 16384:.1f} µs")
    print(f"  {their_time / our_time:.1f} times as fast as a scalar numba loop")


def threads() -> None:
    """By the clock, not by CPU time."""
    print("\nTwo threads against one")
    runs = {
        "exact": partial(our_call, 2**22),
        "euler": partial(our_call, 2**18, scheme="euler", max_step=1 / 400),
    }
    for name, run in runs.items():
        times = [[timeit.timeit(partial(run, n), number=1) for n in (1, 2)] for _ in range(9)]
        one, two = np.min(times, axis=0)
        print(f"  {name}: {one / two:.2f} times as fast")


def memory() -> None:
    """A forward-starting call, each time in a new process. It needs Linux."""
    print("\nPeak memory of expect, the interpreter included")
    for n_paths in 10**7, 10**8:
        megabytes = subprocess.check_output([sys.executable, "-c", LONG_RUN.format(n_paths)])
        print(f"  {n_paths:.0e} paths: {float(megabytes):.0f} MB")


def run() -> None:
    """Print every measurement."""
    exact_samples()
    euler_steps()
    threads()
    memory()
