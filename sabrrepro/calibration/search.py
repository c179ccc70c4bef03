"""Least squares over alpha, rho and nu, in coordinates that have no bounds."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from sabrrepro.numerics.compiled import Floats

LARGEST_RHO = 0.9999
LARGEST_LOG_MOVE = 30.0
MOST_STEPS = 100


class Point(NamedTuple):
    """The three parameters that a fit finds."""

    alpha: float
    rho: float
    nu: float


class Outcome(NamedTuple):
    """Where a search ended, and the size of its errors."""

    point: Point
    error: float
    converged: bool


def search(
    errors: Callable[[Point], Floats],
    start: Point,
    expiry: float,
    *,
    bump: float,
    fixed: tuple[str, ...] = (),
) -> Outcome:
    """Levenberg and Marquardt's method, with ``fixed`` parameters at zero.

    The coordinates are ln alpha, the arcsine of rho, and nu sqrt(T). A negative nu stands for the
    opposite rho, so the search passes smoothly through zero. ``bump`` must be well above the
    errors' own noise.
    """
    root, free = math.sqrt(expiry), [n for n, name in enumerate(Point._fields) if name not in fixed]
    origin = 0.0, math.asin(start.rho / LARGEST_RHO), start.nu * root

    def point_at(x: Sequence[float]) -> Point:
        full = [0.0, 0.0, 0.0]
        for n, move in zip(free, x, strict=True):
            full[n] = origin[n] + move
        log, angle, spread = full
        alpha = start.alpha * math.exp(min(max(log, -LARGEST_LOG_MOVE), LARGEST_LOG_MOVE))
        rho = LARGEST_RHO * math.sin(angle) * math.copysign(1, spread)
        return Point(alpha, rho + 0.0, abs(spread) / root)

    # leastsq asks for the errors and the slopes at its start more than once.
    @cache
    def errors_at(*x: float) -> Floats:
        return errors(point_at(x))

    @cache
    def slopes_at(*x: float) -> Floats:
        bumped = [errors_at(*x[:n], x[n] + bump, *x[n + 1 :]) for n in range(len(x))]
        return (np.array(bumped) - errors_at(*x)) / bump

    x, _, report, _, status = leastsq(
        lambda x: errors_at(*x.tolist()),
        np.zeros(len(free)),
        Dfun=lambda x: slopes_at(*x.tolist()),
        col_deriv=True,
        full_output=True,
        ftol=1e-10,
        xtol=1e-7,
        maxfev=MOST_STEPS,
        factor=0.5,
        diag=np.ones(len(free)),
    )
    return Outcome(point_at(x.tolist()), float(np.linalg.norm(report["fvec"])), status != 5)
