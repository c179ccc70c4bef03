"""Prices and density from the two-factor model's solved grids."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from sabrrepro.accuracy import Gaps
from sabrrepro.models import SABR
from sabrrepro.numerics.compiled import Floats
from sabrrepro.pde.cell_smile import absorbed_mass
from sabrrepro.pde.two_factor.grid import Grid
from sabrrepro.pde.two_factor.solver import (
    ERROR_SHARE,
    extrapolate,
    terminal_masses,
)
from sabrrepro.smile import Smile

ASSURED_RATIO = 1e3  # The tolerance must hold for strikes up to this multiple of the forward.
OVERLAP = 5  # Nodes by which the puts' and the calls' splines run past the forward.


class Solution(NamedTuple):
    """One grid's result, as splines in the forward's coordinate.

    Each is scaled to be smooth at an absorbing zero, where puts go like K and the density like
    F^(1 - 2 beta).
    """

    refinement: int
    puts_per_level: BSpline
    calls: BSpline
    density: BSpline


def solve(grid: Grid, refinement: int) -> Solution:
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
    return Solution(
        refinement,
        make_interp_spline(u[low], puts_per_level[low], k=5),
        make_interp_spline(u[high], calls[high], k=5),
        make_interp_spline(u[1:-1], density, k=5),
    )


def _extrapolate(coarse: Solution, fine: Solution, quantity: str, u: Floats) -> Floats:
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
        grid: Grid,
        solutions: list[Solution],
        tolerance: float,
    ) -> None:
        super().__init__(method, model, expiry)
        self._grid = grid
        self._axis = axis = grid.axis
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

    def _prices(self, levels: Floats, coarse: Solution, fine: Solution) -> Floats:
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
