"""The fit of any method but Hagan's, from Hagan's fit and slopes, within a limit on its work."""

import math
from typing import NamedTuple

import numpy as np

from sabrrepro import bumping, work
from sabrrepro.calibration.descent import BUMP, Descent
from sabrrepro.calibration.hagan_fit import BETTER, POOR, HaganFit
from sabrrepro.calibration.quotes import Quotes
from sabrrepro.calibration.search import Coordinates, Point, rho_at_bound
from sabrrepro.calibration.trials import Trial, Trials
from sabrrepro.models import SABR
from sabrrepro.numerics.compiled import Floats

MOST_WORK = 10.0
LARGEST_START_RHO, START_SPREADS = 0.9, (0.05, 3.0)
TRUSTED_TERM = 0.25  # The c T up to which Hagan's fit is the only start.
MOST_STARTS = 3
ALIKE = 0.1  # Starts this near each other, in ln alpha and in rho, are one.


class Ending(NamedTuple):
    """Where a fit ended, the quotes that it counted there, and why it went no further."""

    trial: Trial
    counted: np.ndarray
    converged: bool
    out_of_work: bool = False


def fit_method(
    method: bumping.Method, quotes: Quotes, market: SABR, hagan: HaganFit, fixed: tuple[str, ...]
) -> Ending:
    """Search from one start after another, until a fit is good or the work runs out."""
    trials = Trials(method, quotes, market, work.Allowance(MOST_WORK))
    best: Ending | None = None
    for start in _starts(hagan, quotes.expiry, fixed):
        ending = _descend(trials, quotes, market, hagan, start, fixed)
        best = ending if best is None else _preferred(best, ending, quotes)
        if ending.out_of_work or (
            _is_sound(best) and quotes.relative_error(best.trial.errors, best.counted) < POOR
        ):
            break
    assert best is not None
    return best


def _descend(
    trials: Trials,
    quotes: Quotes,
    market: SABR,
    hagan: HaganFit,
    start: Point,
    fixed: tuple[str, ...],
) -> Ending:
    coordinates = Coordinates(start, quotes.expiry, fixed)
    try:
        first = trials.at(start)
    except work.OutOfWorkError:
        nothing = Trial(start, np.full(quotes.vols.size, np.nan), [])
        return Ending(nothing, np.zeros(quotes.vols.size, dtype=bool), False, out_of_work=True)
    slopes = _borrowed_slopes(hagan, coordinates, np.nan_to_num(first.errors) + quotes.vols)
    descent = Descent(trials.at, quotes, coordinates, first, slopes, quotes.near_the_money(market))
    try:
        descent.run()
    except work.OutOfWorkError:
        return Ending(descent.best, descent.counted, False, out_of_work=True)
    return Ending(descent.best, descent.counted, descent.converged)


def _borrowed_slopes(hagan: HaganFit, coordinates: Coordinates, vols: Floats) -> Floats:
    """The slopes of these volatilities, were they to move in proportion to Hagan's."""
    size = len(coordinates.names)
    moves = np.vstack([np.zeros(size), BUMP * np.eye(size)]).tolist()
    base, *bumped = (hagan.leading_vols(coordinates.point_at(move)) for move in moves)
    return np.transpose([(each / base - 1) * vols / BUMP for each in bumped])


def _starts(hagan: HaganFit, expiry: float, fixed: tuple[str, ...]) -> list[Point]:
    """Hagan's fit, if the expansion holds. If not, its leading term's and then its minima."""
    best = hagan.fits[0]
    if abs(hagan.time_terms(best.point)).max() < TRUSTED_TERM and not rho_at_bound(best.point):
        return [_moderate(best.point, expiry, fixed)]
    starts: list[Point] = []
    for point in hagan.rough(), *(each.point for each in hagan.fits):
        start = _moderate(point, expiry, fixed)
        if not any(_are_alike(start, other) for other in starts):
            starts.append(start)
    return starts[:MOST_STARTS]


def _moderate(point: Point, expiry: float, fixed: tuple[str, ...]) -> Point:
    """Keep a start from the bounds, where grids are slow and slopes vanish."""
    rho = float(np.clip(point.rho, -LARGEST_START_RHO, LARGEST_START_RHO))
    nu = float(np.clip(point.nu * math.sqrt(expiry), *START_SPREADS)) / math.sqrt(expiry)
    return Point(point.alpha, rho, nu)._replace(**dict.fromkeys(fixed, 0.0))


def _are_alike(one: Point, other: Point) -> bool:
    return abs(math.log(one.alpha / other.alpha)) < ALIKE and abs(one.rho - other.rho) < ALIKE


def _is_sound(ending: Ending) -> bool:
    return ending.converged and not rho_at_bound(ending.trial.point)


def _preferred(first: Ending, later: Ending, quotes: Quotes) -> Ending:
    """Compare on the quotes that both count. A sound fit yields only to a clearly better one."""
    both = first.counted & later.counted
    if np.count_nonzero(both) <= len(Point._fields) and (first.counted != later.counted).any():
        return max(first, later, key=lambda ending: np.count_nonzero(ending.counted))
    errors = [quotes.relative_error(each.trial.errors, both) for each in (first, later)]
    handicap = BETTER if _is_sound(first) else 1.0
    return later if handicap * errors[1] < errors[0] else first
