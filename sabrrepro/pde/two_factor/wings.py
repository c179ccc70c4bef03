r"""Prices far from the money, to the few digits that a volatility needs.

The main grid's accuracy is absolute, so its small prices have no correct digits. Past a *seam* on
each side, a second solve takes over. A price :math:`d` deviations out is about
:math:`e^{-d^2/2}`, and the error of its logarithm goes like :math:`d^4 h^2` in the cells and
:math:`d^6 / N^2` in the steps. So that solve has even cells, sized for its goal, and it is the
logarithms that are extrapolated. An error :math:`e` in one is about :math:`e / d^2` in the
volatility. The grid depends on the model, the side and the tolerance, and never on a strike.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.ndimage import maximum_filter1d

from sabrrepro.numerics.compiled import Floats
from sabrrepro.pde.two_factor.axis import ForwardAxis
from sabrrepro.pde.two_factor.solution import node_prices, put_scale
from sabrrepro.pde.two_factor.solver import ERROR_SHARE, REFINEMENTS, extrapolate
from sabrrepro.pde.two_factor.wing_grid import Plan

# Estimated errors, relative to the volatility: where a wing takes over, and what it must keep to.
SEAM_VOL_ERROR, WING_VOL_ERROR = 5e-4, 8e-4
LEAST_SHARE = 2e-4  # Of the price at the money. Under it, the main grid's edges begin to tell.
EDGE_CELLS = 2  # The coarse cells next to an edge that the model does not have.
EDGE_ERROR = 3e-6  # The edges' part in the relative error of any price.
PADDING = 6  # Nodes by which a spline runs past the stretch in which it is used.


class Side(NamedTuple):
    """Points from the forward outwards, with each price's share and its relative error.

    The share is of the price at the money. Where zero stops the forward, puts are first divided by
    the way that they vanish there, since a Black volatility depends on what is left.
    """

    u: Floats
    shares: Floats
    errors: Floats

    @classmethod
    def of(cls, u: Floats, shares: Floats, errors: Floats, near: int) -> "Side":
        """An estimate may pass through zero by chance, so take the largest of the points near."""
        errors = np.where((shares > 0) & np.isfinite(errors), errors, 1.0)
        return cls(u, shares, maximum_filter1d(errors, 2 * near + 1, mode="nearest") + EDGE_ERROR)

    def error_at(self, u: Floats) -> Floats:
        """The relative error between the points."""
        order = np.argsort(self.u)
        return np.interp(u, self.u[order], self.errors[order])

    def vol_errors(self) -> Floats:
        """About what the errors make of the volatility."""
        return self.errors / (1 - 1.5 * np.log(self.shares.clip(1e-300, 1.0)))


def find_seam(axis: ForwardAxis, main: Side, sign: int) -> float | None:
    """Where the main grid stops being good for a volatility, or None if it is good to the end."""
    poor = (main.shares < LEAST_SHARE) | (main.vol_errors() > SEAM_VOL_ERROR)
    if sign > 0 or not axis.reaches_zero:
        poor |= abs(main.u - main.u[-1]) < EDGE_CELLS * axis.width
    return float(main.u[poor.argmax()]) if poor.any() else None


class _Logs(NamedTuple):
    """One solve's log prices, which are known out to the coordinate ``end``."""

    refinement: int
    spline: BSpline
    end: float


@dataclass(frozen=True)
class Wing:
    """One side's prices, out to the level ``reach``."""

    axis: ForwardAxis
    sign: int
    pair: tuple[_Logs, _Logs]
    side: Side
    reach: float

    def prices(self, levels: Floats) -> Floats:
        """Calls above the forward, or puts under it."""
        scale = put_scale(self.axis, levels) if self.sign < 0 else 1.0
        return scale * np.exp(_extrapolated(*self.pair, self.axis.coordinate_of(levels)))

    def errors(self, levels: Floats) -> Floats:
        """Their relative errors."""
        return self.side.error_at(self.axis.coordinate_of(levels))


class Wings:
    """The solves of one side, each made when a strike first needs it, and then kept.

    Every refinement of every plan may give a wing that reaches further than those before it. The
    order is fixed, so a strike's value does not depend on which were asked earlier.
    """

    def __init__(self, plans: list[Plan], first: float, price_error: float) -> None:
        """Wings start at the level ``first``, and keep their prices within ``price_error``."""
        self._plans, self._first, self._price_error = plans, first, price_error
        self._solves: dict[tuple[int, int], _Logs | None] = {}
        self._wings: dict[tuple[int, int], Wing | None] = {}
        sign = plans[0].sign
        self.goal = sign * max(sign * plan.goal for plan in plans)

    def __iter__(self) -> Iterator[Wing]:
        reach = self._first
        for tier, plan in enumerate(self._plans):
            for last in range(2, len(REFINEMENTS)):
                reached = plan.sign * (reach - plan.goal) >= 0
                if reached or plan.grid.node_steps(REFINEMENTS[last]) > plan.budget:
                    break
                wing = self._wing(tier, last)
                if wing is not None and plan.sign * (wing.reach - reach) > 0:
                    reach = wing.reach
                    yield wing

    def _wing(self, tier: int, last: int) -> Wing | None:
        if (tier, last) not in self._wings:
            solves = [self._solve(tier, each) for each in REFINEMENTS[last - 2 : last + 1]]
            found = [each for each in solves if each is not None]
            judged = _judge(self._plans[tier], found, self._first, self._price_error)
            self._wings[tier, last] = judged
        return self._wings[tier, last]

    def _solve(self, tier: int, refinement: int) -> _Logs | None:
        if (tier, refinement) not in self._solves:
            self._solves[tier, refinement] = _log_prices(self._plans[tier], refinement)
        return self._solves[tier, refinement]


def _log_prices(plan: Plan, refinement: int) -> _Logs | None:
    """A spline from the forward to the goal, or as far as the grid's prices stay positive."""
    grid, sign = plan.grid, plan.sign
    nodes, goal = node_prices(grid, refinement), float(grid.axis.coordinate_of(np.array(plan.goal)))
    u, prices = nodes.u[::sign], (nodes.calls if sign > 0 else nodes.scaled_puts)[::sign]
    padding = PADDING * grid.axis.width / refinement
    near = (sign * u > -padding) & (sign * (u - goal) < padding)
    near[-1] = False  # The edge has no price of its own.
    u, prices = u[near], prices[near]
    count = int(np.append((prices > 0) & np.isfinite(prices), False).argmin())
    if count <= PADDING:
        return None
    spline = make_interp_spline(u[:count][::sign], np.log(prices[:count])[::sign], k=5)
    return _Logs(refinement, spline, goal if count == u.size else u[count - PADDING])


def _extrapolated(coarse: _Logs, fine: _Logs, u: Floats) -> Floats:
    return extrapolate(coarse.spline(u), fine.spline(u), fine.refinement / coarse.refinement)


def _judge(plan: Plan, solves: list[_Logs], first: float, price_error: float) -> Wing | None:
    """The wing that three solves give: from the level ``first``, for as long as they agree."""
    if len(solves) < 3:
        return None
    axis, sign, pair = plan.grid.axis, plan.sign, (solves[1], solves[2])
    start, goal = (float(axis.coordinate_of(np.array(level))) for level in (first, plan.goal))
    end = sign * min(sign * goal, *(sign * each.end for each in solves))
    if sign * (end - start) <= 0:
        return None
    cell = 2 * solves[2].refinement  # Points between the nodes show the splines' errors too.
    u = np.linspace(start, end, math.ceil(abs(end - start) / axis.width * cell) + 1)
    logs = _extrapolated(*pair, u)
    errors = ERROR_SHARE * abs(logs - _extrapolated(solves[0], solves[1], u))
    levels = axis.levels(np.append(axis.coordinates(1)[0], u))[1:]
    if end == goal:  # Rounding must not move it, least of all past zero.
        levels[-1] = plan.goal
    scale = put_scale(axis, levels) if sign < 0 else np.ones(u.size)
    with np.errstate(over="ignore", invalid="ignore"):
        shares = np.exp(logs - _extrapolated(*pair, np.zeros(1)))
        if sign < 0 and axis.eq.free and not axis.reflects:
            shares *= scale / put_scale(axis, np.array([axis.forward]))
        misses_price = ~(errors * scale * np.exp(logs) <= price_error)
    side = Side.of(u, shares, errors, cell // 2)
    good = int(np.append((side.vol_errors() <= WING_VOL_ERROR) & ~misses_price, False).argmin())
    if good < 2:
        return None
    return Wing(axis, sign, pair, side, float(levels[good - 1]))
