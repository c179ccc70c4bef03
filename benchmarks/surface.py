"""How a surface's time and memory grow from 1,000 smiles to 10,000."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import sabrrepro as sr
from sabrrepro.numerics.compiled import Floats
from sabrrepro.reproduce import cpu_time

TENORS = np.geomspace(1, 30, 20)
RATIOS = np.array([0.5, 0.625, 0.75, 0.875, 1, 1.25, 1.5, 1.75, 2])


def cube(smiles: int) -> dict[str, Floats]:
    """Nine Black volatilities a smile, with 0.3% of noise, from 3 months to 30 years."""
    rng, parts = np.random.default_rng(1), []
    for expiry in np.geomspace(0.25, 30, smiles // TENORS.size):
        for tenor in TENORS:
            forward = 0.03 + 1e-4 * (expiry + tenor)
            alpha, rho = 0.04 * (expiry * tenor) ** -0.05, -0.3 + 0.05 * np.log(tenor)
            model = sr.SABR(forward=forward, alpha=alpha, beta=0.5, rho=rho, nu=0.5 * expiry**-0.4)
            vols = sr.Hagan().smile(model, expiry).black_vol(forward * RATIOS)
            vols *= 1 + 0.003 * rng.standard_normal(vols.size)
            parts.append(np.broadcast_arrays(expiry, tenor, forward, forward * RATIOS, vols))
    return dict(zip(("expiry", "tenor", "forward", "strike", "vol"), np.hstack(parts), strict=True))


def jobs(smiles: int) -> dict[str, Callable[..., Any]]:
    fit = partial(sr.calibrate_surface, cube(smiles), beta=0.5, progress=False)
    frame = fit().to_frame()
    return {
        "calibrate_surface": fit,
        "fit and to_frame": lambda: fit().to_frame(),
        "from_frame": partial(sr.Surface.from_frame, frame),
    }


def peak_bytes(job: Callable[[], object]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run() -> None:
    """Print the time and the peak memory for 1,000 smiles, and their ratios for 10,000."""
    print("\nA cube by Hagan's formula: 1,000 smiles, and ten times as many")
    few, many = jobs(1000), jobs(10_000)
    for name in few:
        both = few[name], many[name]
        short, long = (cpu_time(job, repeat=2) for job in both)
        small, large = map(peak_bytes, both)
        print(
            f"  {name:18} {1e3 * short:6.0f} ms x {long / short:4.1f}, "
            f"{small / 1e6:5.1f} MB x {large / small:4.1f}"
        )
    one_by_one = partial(few["calibrate_surface"], exact_atm=True)
    print(f"  With exact_atm, which takes no compiled path: {cpu_time(one_by_one, repeat=1):.1f} s")
