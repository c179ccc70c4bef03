"""The two-factor SABR model itself: the yardstick for every approximation."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, make_interp_spline

from sabrrepro import checks
from sabrrepro.accuracy import Gaps, warn
from sabrrepro.knock_out import knock_out
from sabrrepro.models import SABR, LognormalSV, check_problem
from sabrrepro.numerics.compiled import Floats
from sabrrepro.pde.barrier import barrier_prices
from sabrrepro.pde.cell_smile import absorbed_mass
from sabrrepro.pde.equation import equation_of
from sabrrepro.pde.two_factor_grid import ForwardAxis, Grid, forward_axis, grid_over
from sabrrepro.pde.two_factor_solver import (
    ERROR_SHARE,
    REFINEMENTS,
    extrapolate,
    refinements,
    terminal_masses,
)
from sabrrepro.smile import Smile

LARGEST_SPREAD = 6.0  # Of nu * sqrt(expiry).
ASSURED_RATIO = 1e3  # The tolerance must hold for strikes up to this multiple of the forward.
OVERLAP = 5  # Nodes by which the puts' and the calls' splines run past the forward.


@dataclass(frozen=True, kw_only=True)
class TwoFactorPDE:
    r"""The SABR model itself, by finite differences in the forward and its volatility.

    It solves the forward form of the pricing equation, (6) in Yang et al.,

    .. math::

        \partial_t p = \tfrac12 \partial_{FF}(A^2 F^{2\beta} p)
        + \rho\nu\,\partial_{FA}(A^2 F^\beta p) + \tfrac12 \nu^2 \partial_{AA}(A^2 p),

    so one solve gives the whole smile. Alternating direction steps run on finer and finer grids.
    Each two grids are extrapolated to zero width, and the gap between the last two extrapolations
    estimates the error. If the finest grid misses the tolerance, the method warns.

    At ``beta=1`` with ``rho > 0`` the forward is no martingale. The method then warns: its puts
    are right, and its calls follow by parity, so they exceed the expected payoff.

    Parameters
    ----------
    tolerance
        The error to aim for, as a share of the at-the-money price. The default is 2e-5 while
        :math:`\nu\sqrt T` is at most 2, and 2e-4 beyond.

    Examples
    --------
    >>> model = SABR(forward=0.05, alpha=0.4, beta=0.3, rho=0, nu=0.6)
    >>> smile = TwoFactorPDE().smile(model, expiry=1)
    >>> round(smile.call(0.05), 6), smile.error < 1e-6
    (0.039414, True)
    """

    tolerance: float | None = None

    def __post_init__(self) -> None:
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", checks.positive("tolerance", self.tolerance))

    def smile(self, model: SABR, expiry: float) -> "TwoFactorSmile":
        """The smile at ``expiry`` years, for the absorbing boundary or the normal model."""
        expiry = check_problem(self, model, expiry)
        spread = _check_reach(model, expiry)
        tolerance = self.tolerance or (2e-5 if spread <= 2 + 1e-12 else 2e-4)
        axis = forward_axis(equation_of(model, expiry))
        grid = grid_over(axis)
        solutions = [_solve(grid, refinement) for refinement in REFINEMENTS[:2]]
        for refinement in refinements(grid):
            solutions.append(_solve(grid, refinement))
            smile = TwoFactorSmile(self, model, expiry, axis, solutions[-3:], tolerance)
            share = smile.error / smile.call(model.forward)
            if share <= tolerance:
                break
        used = [each.refinement for each in solutions[-2:]]
        smile._frozen = partial(self._solve_like, grid, used, expiry)
        concerns = []
        if not share <= tolerance:
            concerns.append(
                f"The estimated error is {share:.1e} of the at-the-money price, against a "
                f"tolerance of {tolerance:g}."
            )
        if model.beta == 1 and model.rho * model.nu > 0:
            concerns.append(
                "At beta=1 and rho > 0 the forward is no martingale. Puts are right, and calls "
                "follow by parity, so they exceed the expected payoff."
            )
        if concerns:
            warn(" ".join(concerns))
        return smile

    def _solve_like(
        self, grid: Grid, used: list[int], expiry: float, model: SABR
    ) -> "TwoFactorSmile":
        """Solve a nearby model with the same nodes and steps. It has no estimate of its error."""
        grid = replace(grid, axis=grid.axis.moved_to(equation_of(model, expiry)))
        coarse, fine = (_solve(grid, refinement) for refinement in used)
        return TwoFactorSmile(self, model, expiry, grid.axis, [coarse, fine], math.inf)

    def up_and_out_call(
        self, model: SABR | LognormalSV, *, strike: ArrayLike, barrier: float, expiry: float
    ) -> float | Floats:
        """The discounted price of a call that dies if the underlying ever reaches ``barrier``.

        The barrier is an edge of the same solver, and one solve prices every strike. The
        tolerance, by default 1e-4, is relative to each price. For a price under a thousandth of
        the at-the-money one, it is relative to that thousandth.

        Examples
        --------
        >>> model = LognormalSV(spot=100, sigma=0.2, rho=-0.5, nu=0.1)
        >>> option = {"strike": 100, "barrier": 120, "expiry": 1}
        >>> round(TwoFactorPDE().up_and_out_call(model, **option), 4)
        1.1971
        """
        option = knock_out(model, strike, barrier, expiry)
        _check_reach(option.model, check_problem(self, option.model, expiry))
        return option.shaped(barrier_prices(option, self.tolerance or 1e-4))


def _check_reach(model: SABR, expiry: float) -> float:
    """Refuse what the solver cannot treat, and return nu sqrt(T)."""
    spread = model.nu * math.sqrt(expiry)
    if model.boundary == "free" and model.beta > 0:
        raise ValueError(
            f"TwoFactorPDE treats boundary='free' at beta=0 only, got beta={model.beta}: "
            "use DensityPDE or MonteCarlo"
        )
    if spread > LARGEST_SPREAD:
        raise ValueError(
            f"nu * sqrt(expiry) must be at most {LARGEST_SPREAD:g} for TwoFactorPDE, got "
            f"{spread:.4g}: use MonteCarlo, or ZeroCorrelation at rho=0"
        )
    return spread


class _Solution(NamedTuple):
    """One grid's result, as splines in the forward's coordinate.

    Each is scaled to be smooth at an absorbing zero, where puts go like K and the density like
    F^(1 - 2 beta).
    """

    refinement: int
    puts_per_level: BSpline
    calls: BSpline
    density: BSpline


def _solve(grid: Grid, refinement: int) -> _Solution:
    axis = grid.axis
    u, masses = axis.coordinates(refinement), terminal_masses(grid, refinement)
    levels, at_forward = axis.levels(u), axis.below * refinement
    gaps = np.diff(levels)
    puts = np.cumsum(np.cumsum(masses[:-1]) * gaps)
    puts_per_level = np.append(masses[0], puts / (levels[1:] - levels[0]))
    calls = np.append(np.cumsum(np.cumsum(masses[:0:-1]) * gaps[::-1])[::-1], 0.0)
    density = masses[1:-1] / (axis.core * np.cosh(u[1:-1]) * (u[1] - u[0]))
    if not axis.eq.free:
        density /= levels[1:-1] ** (1 - axis.eq.beta)
    low, high = slice(at_forward + OVERLAP + 1), slice(at_forward - OVERLAP, None)
    return _Solution(
        refinement,
        make_interp_spline(u[low], puts_per_level[low], k=5),
        make_interp_spline(u[high], calls[high], k=5),
        make_interp_spline(u[1:-1], density, k=5),
    )


def _extrapolate(coarse: _Solution, fine: _Solution, quantity: str, u: Floats) -> Floats:
    rough, better = getattr(coarse, quantity)(u), getattr(fine, quantity)(u)
    return extrapolate(rough, better, fine.refinement / coarse.refinement)


class TwoFactorSmile(Smile):
    """The :class:`~sabrrepro.Smile` of :class:`~sabrrepro.TwoFactorPDE`.

    Its accuracy is absolute, so prices far under ``error`` have few correct digits. Where
    extrapolation takes a price or the density under zero, it is zero.

    Attributes
    ----------
    error
        An estimate of the largest error of any price, in the forward's units.
    """

    def __init__(
        self,
        method: object,
        model: SABR,
        expiry: float,
        axis: ForwardAxis,
        solutions: list[_Solution],
        tolerance: float,
    ) -> None:
        super().__init__(method, model, expiry)
        self._axis = axis
        self._pair = solutions[-2], solutions[-1]
        levels = axis.levels(axis.coordinates(solutions[-1].refinement))
        self._lowest, self._highest = levels[0], levels[-1]
        before = self._prices(levels, *solutions[:2])
        prices = self._prices(levels, *self._pair)
        errors, at_the_money, size = ERROR_SHARE * abs(prices - before), prices.max(), abs(levels)
        far = size > ASSURED_RATIO * max(abs(axis.eq.forward), at_the_money)
        self._trusted = size[far & (errors > tolerance * at_the_money)].min(initial=axis.trusted)
        self.error = float(errors[size < self._trusted].max())

    @property
    def mass_at_zero(self) -> float:
        """The probability of absorption. If the grid stops short, it is NaN, with a warning."""
        edge = self._axis.coordinates(1)[:1]
        lower_mass = max(float(_extrapolate(*self._pair, "puts_per_level", edge)[0]), 0.0)
        return absorbed_mass(self.model, lower_mass, self._axis.reaches_zero)

    def _why_no_time_value(self) -> str:
        return "the price is too small for the grid to tell it from zero"

    def _prices(self, levels: Floats, coarse: _Solution, fine: _Solution) -> Floats:
        values, forward = np.zeros(levels.size), self._axis.eq.forward
        low = (levels > self._lowest) & (levels < forward)
        high = (levels >= forward) & (levels < self._highest)
        for side, quantity in (low, "puts_per_level"), (high, "calls"):
            u = self._axis.coordinate_of(levels[side])
            values[side] = _extrapolate(coarse, fine, quantity, u)
        values[low] *= levels[low] - self._lowest
        return np.maximum(values, 0.0)

    def _trusted_levels(self, points: Floats, gaps: Gaps) -> Floats:
        levels = points + self.model.shift
        gaps.mark(abs(levels) >= self._trusted, "the tail is too heavy to price so far out")
        return levels

    def _time_value(self, strikes: Floats, gaps: Gaps) -> Floats:
        return self._prices(self._trusted_levels(strikes, gaps), *self._pair)

    def _density(self, levels: Floats, gaps: Gaps) -> Floats:
        shifted, density = self._trusted_levels(levels, gaps), np.zeros(levels.size)
        inside = (shifted > self._lowest) & (shifted < self._highest)
        u = self._axis.coordinate_of(shifted[inside])
        density[inside] = np.maximum(_extrapolate(*self._pair, "density", u), 0.0)
        if not self._axis.eq.free:
            density[inside] *= shifted[inside] ** (1 - 2 * self.model.beta)
        return density
