"""What the fit of any other method takes from Hagan's: where to start, and the first slopes."""

import math

import numpy as np

from sabrrepro.calibration.controls import Controls
from sabrrepro.calibration.hagan_fit import POOR, HaganFit
from sabrrepro.calibration.search import Coordinates, Point
from sabrrepro.numerics.compiled import Floats

TRUSTED_TERM = 0.25  # The c T up to which Hagan's formula is near the model.
LARGEST_RHO = 0.9
SPREADS, NEUTRAL_SPREADS = (0.05, 3.0), (0.5, 1.5)  # The least and greatest nu sqrt(T).
MOST_STARTS = 3
ALIKE = 0.1  # Starts this near each other, in ln alpha and in rho, are one.
BUMP = 1e-6


def starts_for(hagan: HaganFit, controls: Controls, expiry: float) -> list[Point]:
    """Hagan's fit, if it can be trusted. If not, a start with no skew, and then Hagan's minima.

    The user's start comes before them all.
    """

    def moderate(point: Point, spreads: tuple[float, float]) -> Point:
        """Keep from the bounds, where grids are slow and slopes vanish."""
        rho = float(np.clip(point.rho, -LARGEST_RHO, LARGEST_RHO))
        nu = float(np.clip(point.nu * math.sqrt(expiry), *spreads)) / math.sqrt(expiry)
        beta = controls.market.beta if controls.fits_beta and point.beta is None else point.beta
        return controls.imposed_on(Point(point.alpha, rho, nu, beta))

    minima = [moderate(each.point, SPREADS) for each in hagan.fits]
    given = [moderate(first, SPREADS)] if (first := controls.first_point()) else []
    if is_trusted(hagan, controls):
        return given + minima[:1]
    starts = [moderate(hagan.rough()._replace(rho=0.0), NEUTRAL_SPREADS)]
    for start in minima:
        if not any(_are_alike(start, other) for other in starts):
            starts.append(start)
    return given + starts[:MOST_STARTS]


def borrowed_slopes(hagan: HaganFit, coordinates: Coordinates, vols: Floats) -> Floats:
    """The slopes of these volatilities, were they to move in proportion to Hagan's."""
    size = len(coordinates.names)
    moves = np.vstack([np.zeros(size), BUMP * np.eye(size)]).tolist()
    base, *bumped = (hagan.leading_vols(coordinates.point_at(move)) for move in moves)
    return np.transpose([(each / base - 1) * vols / BUMP for each in bumped])


def is_trusted(hagan: HaganFit, controls: Controls) -> bool:
    """The formula knows nothing of reflection, whose smile jumps at the forward."""
    best, reflects = hagan.fits[0], controls.market.boundary == "reflecting"
    if controls.rho_at_bound(best.point) or (reflects and best.error > POOR):
        return False
    return bool(abs(hagan.time_terms(best.point)).max() < TRUSTED_TERM)


def _are_alike(one: Point, other: Point) -> bool:
    return abs(math.log(one.alpha / other.alpha)) < ALIKE and abs(one.rho - other.rho) < ALIKE
