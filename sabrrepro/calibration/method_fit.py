"""The fit of any method but Hagan's, from Hagan's fit and slopes, within a limit on its work."""

import math
from collections.abc import Callable
from functools import partial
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

MOST_WORK, DRAFT_WORK = 10.0, 4.0  # For the whole fit, and for the part of it that drafts may take.
DRAFT_DEVIATIONS = 3.5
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
    drafted: bool = False  # Whether the errors are only those of the method's draft.


def fit_method(
    method: bumping.Method, quotes: Quotes, market: SABR, hagan: HaganFit, fixed: tuple[str, ...]
) -> Ending:
    """Search by the method's draft, if it has one that reaches the quotes, and then by itself."""
    allowance = work.Allowance(MOST_WORK * bumping.effort(method))
    trials = Trials(method.smile, quotes, market, allowance)
    draft = bumping.draft(method)
    if draft is None or quotes.deviations(market)[quotes.weights > 0].max() > DRAFT_DEVIATIONS:
        return _search(trials, quotes, market, hagan, fixed)[0]

    for_drafts = work.Allowance(DRAFT_WORK)
    drafts = Trials(draft, quotes, market, for_drafts)
    drafted, descent = _search(drafts, quotes, market, hagan, fixed)
    allowance.left -= DRAFT_WORK - for_drafts.left
    if descent is None or (drafted.counted != (quotes.weights > 0)).any():
        return _search(trials, quotes, market, hagan, fixed)[0]
    ending = _run(descent, partial(descent.continue_with, trials.at))
    if ending.trial is drafted.trial:
        return drafted._replace(converged=False, out_of_work=True, drafted=True)
    return ending


def _search(
    trials: Trials, quotes: Quotes, market: SABR, hagan: HaganFit, fixed: tuple[str, ...]
) -> tuple[Ending, Descent | None]:
    """Descend from one start after another, until a fit is good or the work runs out."""
    starts, size = _starts(hagan, quotes.expiry, fixed), quotes.vols.size
    nothing = Trial(starts[0], np.full(size, np.nan), [])
    best, best_descent = Ending(nothing, np.zeros(size, dtype=bool), False, out_of_work=True), None
    for start in starts:
        try:
            first = trials.at(start)
        except work.OutOfWorkError:
            break
        coordinates = Coordinates(start, quotes.expiry, fixed)
        slopes = _borrowed_slopes(hagan, coordinates, quotes.vols + np.nan_to_num(first.errors))
        needed = quotes.near_the_money(market)
        descent = Descent(trials.at, quotes, coordinates, first, slopes, needed)
        ending = _run(descent, descent.run)
        if best_descent is None or _is_better(ending, best, quotes):
            best, best_descent = ending, descent
        good = _is_sound(best) and quotes.relative_error(best.trial.errors, best.counted) < POOR
        if good or ending.out_of_work:
            break
    return best, best_descent


def _run(descent: Descent, steps: Callable[[], None]) -> Ending:
    try:
        steps()
    except work.OutOfWorkError:
        return Ending(descent.best, descent.counted, descent.converged, out_of_work=True)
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


def _is_better(later: Ending, first: Ending, quotes: Quotes) -> bool:
    """Compare on the quotes that both count. A sound fit yields only to a clearly better one."""
    both = first.counted & later.counted
    if np.count_nonzero(both) <= len(Point._fields) and (first.counted != later.counted).any():
        return bool(later.counted.sum() > first.counted.sum())
    errors = [quotes.relative_error(each.trial.errors, both) for each in (first, later)]
    handicap = BETTER if _is_sound(first) else 1.0
    return handicap * errors[1] < errors[0]
