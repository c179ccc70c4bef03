"""The coordinates of a fit, and least squares in them for a formula that is cheap and smooth."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from sabrrepro.numerics.compiled import Floats

LARGEST_RHO = 0.9999
NEAR_BOUND = 1e-3  # Of rho from its largest value, and of nu sqrt(T) from zero.
LARGEST_LOG_MOVE = 30.0
LARGEST_SPREAD = 8.0  # Of nu sqrt(T), for a method that may be slow.
MOST_STEPS = 100
BUMP = 1e-7
EXACT = 1e-9  # A relative error that leaves nothing to gain.
SETTLED = 0.01  # At a minimum, a further step changes the errors by under this share of them.


class Point(NamedTuple):
    """The three parameters that a fit finds."""

    alpha: float
    rho: float
    nu: float


class Outcome(NamedTuple):
    """Where a search ended, the size of its errors, and whether that is a minimum."""

    point: Point
    error: float
    converged: bool


def rho_at_bound(point: Point) -> bool:
    """Whether rho is as near to 1 or -1 as a search takes it."""
    return abs(point.rho) > LARGEST_RHO - NEAR_BOUND


class Coordinates:
    """Moves from ``start`` in ln alpha, the arcsine of rho, and nu sqrt(T), which have no bounds.

    A negative nu stands for the opposite rho, so a search passes smoothly through zero. The
    parameters named in ``fixed`` have no coordinate, and keep the start's values.
    """

    def __init__(self, start: Point, expiry: float, fixed: tuple[str, ...] = ()) -> None:
        self.names = [name for name in Point._fields if name not in fixed]
        self._free = [Point._fields.index(name) for name in self.names]
        self._alpha, self._root = start.alpha, math.sqrt(expiry)
        self._origin = 0.0, math.asin(start.rho / LARGEST_RHO), start.nu * self._root

    def point_at(self, moves: Sequence[float]) -> Point:
        """The parameters after these moves."""
        full = list(self._origin)
        for n, move in zip(self._free, moves, strict=True):
            full[n] += move
        log, angle, spread = full
        alpha = self._alpha * math.exp(min(max(log, -LARGEST_LOG_MOVE), LARGEST_LOG_MOVE))
        rho = LARGEST_RHO * math.sin(angle) * math.copysign(1, spread)
        return Point(alpha, rho + 0.0, abs(spread) / self._root)

    def limits(self) -> tuple[Floats, Floats]:
        """The least and greatest moves for a search that needs slopes, which vanish at the fold."""
        sizes = np.array([LARGEST_LOG_MOVE, math.acos(math.sqrt(NEAR_BOUND) / 2), LARGEST_SPREAD])
        return (-sizes - self._origin)[self._free], (sizes - self._origin)[self._free]


def search(errors: Callable[[Point], Floats], start: Point, expiry: float) -> Outcome:
    """Levenberg and Marquardt's method. Its own report of success is checked, and not trusted."""
    coordinates = Coordinates(start, expiry)
    size = len(coordinates.names)

    # leastsq asks for the errors and the slopes at its start more than once.
    @cache
    def errors_at(*x: float) -> Floats:
        return errors(coordinates.point_at(x))

    @cache
    def slopes_at(*x: float) -> Floats:
        bumped = [errors_at(*x[:n], x[n] + BUMP, *x[n + 1 :]) for n in range(size)]
        return (np.array(bumped) - errors_at(*x)) / BUMP

    moves = leastsq(
        lambda x: errors_at(*x.tolist()),
        np.zeros(size),
        Dfun=lambda x: slopes_at(*x.tolist()),
        col_deriv=True,
        full_output=True,
        ftol=1e-10,
        xtol=1e-7,
        maxfev=MOST_STEPS,
        factor=0.5,
        diag=np.ones(size),
    )[0].tolist()
    point, left, slopes = coordinates.point_at(moves), errors_at(*moves), slopes_at(*moves)
    error = math.sqrt(left @ left)
    if not math.isfinite(error + slopes.sum()):
        return Outcome(point, math.inf, False)
    return Outcome(point, error, error < EXACT or _removable(left, slopes, error) < SETTLED * error)


def _removable(errors: Floats, slopes: Floats, error: float) -> float:
    """How much of the errors a Gauss–Newton step would remove, if damped to a length under 1."""
    _, strengths, directions = np.linalg.svd(slopes, full_matrices=False)
    removed = (directions @ errors) * strengths**2 / (strengths**2 + error**2)
    return math.sqrt(removed @ removed)
