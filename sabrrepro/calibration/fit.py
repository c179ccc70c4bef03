"""``calibrate``, and what it returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sabrrepro import bumping, work
from sabrrepro.accuracy import warn
from sabrrepro.calibration import at_the_money, diagnosis, units
from sabrrepro.calibration.controlled_fit import ControlledFit
from sabrrepro.calibration.controls import Controls, checked_controls
from sabrrepro.calibration.hagan_fit import HaganFit
from sabrrepro.calibration.method_fit import Ending, fit_method
from sabrrepro.calibration.quotes import Quotes, checked_quotes
from sabrrepro.calibration.trials import Trials, model_at, solve
from sabrrepro.formulas.hagan import Hagan, HaganNormal
from sabrrepro.models import SABR
from sabrrepro.numerics.compiled import Floats

LAST_WORK = 3.0  # For meeting atm_vol, after the search.


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """The result of :func:`calibrate`.

    Attributes
    ----------
    model
        The fitted :class:`SABR`.
    residuals
        Its volatilities less the quotes, in their order and units. NaN for a quote that is
        missing, or that the method could not price.
    rmse
        The root of the weighted mean of the other residuals' squares.
    converged
        True if no small change lowers the error. False if the search failed, stopped at a bound
        or at its limit on work, or if the units are plainly wrong. A warning then says which.
    """

    model: SABR
    residuals: Floats
    rmse: float
    converged: bool

    def __repr__(self) -> str:
        found = f"alpha={self.model.alpha:.4g}, rho={self.model.rho:.4g}, nu={self.model.nu:.4g}"
        return f"<Fit {found}: rmse {self.rmse:.2g}{'' if self.converged else ', not converged'}>"


def calibrate(
    *,
    strikes: ArrayLike,
    vols: ArrayLike,
    forward: float,
    expiry: float,
    beta: float | None,
    quote: str = "black",
    shift: float = 0.0,
    boundary: str = "absorbing",
    weights: ArrayLike | None = None,
    method: bumping.Method | None = None,
    atm_vol: float | None = None,
    fixed: Mapping[str, float] | None = None,
    start: SABR | None = None,
    quote_shift: float | None = None,
) -> Fit:
    """Fit ``alpha``, ``rho`` and ``nu`` to one expiry's volatilities, by least squares.

    It needs no start. Hagan's formula can fit with two values of ``alpha``. The smaller is taken,
    unless the larger has under half its error. Any other method starts from that fit.

    The work is limited by a count, so a fit ends within seconds and always at the same point. A
    quote so far out that the method has no volatility there is left out, and a warning names it.
    Input that looks to be in the wrong units draws a warning too.

    Parameters
    ----------
    strikes, vols
        Lists, arrays or pandas columns, matched by position, in any order and with repeats.
        Volatilities are decimals. A NaN or a mask leaves that quote out, with a warning.
    forward, shift, boundary
        As in :class:`SABR`. They stay fixed.
    beta
        So does a number. None fits it too, and either end of its range counts as converged. One
        smile seldom fixes it well: see :attr:`Fit.stderr`.
    expiry
        In years.
    quote
        ``"black"``, which is shifted if there is a shift, or ``"normal"``.
    weights
        The weight of each squared error. By default all are equal.
    method
        Any method but :class:`MonteCarlo`. The default is :class:`Hagan` for Black quotes and
        :class:`HaganNormal` for normal ones. A parameter that the method lacks is set to zero.
    atm_vol
        The volatility at the forward, of the same kind as ``vols``. Alpha is solved to meet it:
        to rounding by a formula, and to 1e-5 of itself by a grid. The rest is least squares.
    fixed
        Parameters to hold, such as ``{"rho": -0.3}``. With ``nu`` held at zero, so is ``rho``.
    start
        A model to search from, such as yesterday's. The minimum next to it is taken, unless the
        usual search finds one with under half its error. ``fixed`` and ``beta`` override it.
    quote_shift
        The shift of Black quotes, if it is not the model's. Residuals are in the quotes' terms.

    Examples
    --------
    >>> quotes = {"strikes": [0.015, 0.03, 0.055], "vols": [0.3570, 0.2361, 0.2177]}
    >>> model = calibrate(**quotes, forward=0.03, expiry=2, beta=0.5).model
    >>> round(model.alpha, 3), round(model.rho, 2), round(model.nu, 2)
    (0.04, -0.3, 0.45)
    """
    usual = Hagan() if quote == "black" else HaganNormal()
    method = usual if method is None else method
    bumping.check_deterministic(method)
    controls = checked_controls(
        method,
        forward=forward,
        beta=beta,
        shift=shift,
        boundary=boundary,
        fixed=fixed,
        atm_vol=atm_vol,
        start=start,
    )
    market, needed = controls.market, max(controls.left_to_quotes, 1)
    quotes = checked_quotes(strikes, vols, weights, expiry, quote, market, needed, quote_shift)
    units.refuse_absurd_vols(quotes, market)

    with np.errstate(all="ignore"):  # A search may try parameters that overflow.
        hagan = HaganFit(quotes, market)
        is_plain = controls.is_plain and not quotes.has_other_shift(market)
        ending = _search(method, method == usual, quotes, controls, hagan if is_plain else None)
        error = quotes.relative_error(ending.trial.errors, ending.counted)
        if not is_plain and quotes.strikes.min() <= 0:  # What was held is no sign of offsets.
            error = min(error, hagan.fits[0].error)
        if doubt := units.doubt_about(quotes, market, hagan, error):
            warn(doubt.message)
        return _reported(ending, quotes, controls, doubt)


def _search(
    method: bumping.Method,
    is_hagan: bool,
    quotes: Quotes,
    controls: Controls,
    plain: HaganFit | None,
) -> Ending:
    """Fit Hagan's formula, then the method if it is another, and last meet ``atm_vol``."""
    weight = at_the_money.FORMULA_WEIGHT if is_hagan else at_the_money.GRID_WEIGHT
    market, quotes = controls.market, at_the_money.with_the_money(quotes, controls, weight)
    hagan = plain or ControlledFit(quotes, controls)
    if is_hagan:
        best = hagan.fits[0]
        trial = solve(method.smile, quotes, market, best.point)
        counted = (quotes.weights > 0) & ~np.isnan(trial.errors)
        whole = bool(counted[quotes.weights > 0].all())
        ending = Ending(trial, counted, best.converged and whole)
    else:
        ending = fit_method(method, quotes, controls, hagan)
    if controls.atm_vol is None:
        return ending
    trials = Trials(
        method.smile, quotes, market, work.Allowance(LAST_WORK * bumping.effort(method))
    )
    aim = at_the_money.COSTLY_AIM if bumping.draft(method) else at_the_money.AIM
    return at_the_money.met(ending, trials.at, controls.atm_vol, aim)


def _reported(ending: Ending, quotes: Quotes, controls: Controls, doubt: units.Doubt | None) -> Fit:
    """Make the result, and give one warning of all that is amiss with it."""
    point, errors, _ = ending.trial
    fault, remedy = diagnosis.failure(ending, quotes, controls)
    remedy = "check the units first" if doubt else remedy
    verdict = [f"The fit {fault}: {remedy}."] if fault else []
    if concerns := verdict + diagnosis.caveats(ending, quotes):
        warn(" ".join(concerns))
    residuals = np.full(quotes.present.size, np.nan)
    residuals[quotes.present] = np.where(ending.counted | (quotes.weights == 0), errors, np.nan)
    weights = quotes.weights[ending.counted]
    return Fit(
        model=model_at(controls.market, point),
        residuals=residuals,
        rmse=math.sqrt(weights @ errors[ending.counted] ** 2 / weights.sum()),
        converged=not (fault or (doubt and doubt.grave)),
    )
