"""How far a wing of the two-factor model should reach, and the grid that gets it there.

Distances are in *deviations*: the z of the effective equation, over the root of the expiry.
"""

import math
from typing import NamedTuple

import numpy as np

from sabrrepro.numerics.compiled import Floats
from sabrrepro.pde import resolution
from sabrrepro.pde.equation import Equation, levels_at, z_at
from sabrrepro.pde.two_factor.axis import (
    COARSE_WIDTH,
    ForwardAxis,
    axis_over,
    distance_to,
    levels_within,
    tail_tilt,
)
from sabrrepro.pde.two_factor.grid import Grid, grid_over, ridge_factor

GOAL = 5.5  # At the default tolerance.
GOAL_PER_DECADE = 2.0  # Of a stricter tolerance.
FURTHEST_GOAL = 14.0
THIN_TAIL = 4.0  # How much further to go where the skew packs many deviations into few strikes.
EDGE_MARGIN, VOL_MARGIN = 2.5, 3.0
# The edge takes at most the share 2 K / edge of a price, however heavy the tail.
EDGE_RATIO = 1e5
FURTHEST_RATIO = 1e8  # Of a goal to the forward, either way.
CELL_WIDTH, STEPS = 2.0, 1.5  # On the coarsest grid: over the deviations, and times their 1.5th.
BUDGET = 1e8  # Node steps in one solve, about a second. It triples with each decade of tolerance.
LARGEST_BUDGET = 1e9


class Plan(NamedTuple):
    """A grid for the strikes above the forward (``sign`` 1) or under it (-1), out to a level."""

    grid: Grid
    sign: int
    goal: float
    budget: float


def can_reach_further(decades: float) -> bool:
    """Whether a still stricter tolerance would move the goal."""
    return GOAL + GOAL_PER_DECADE * decades < FURTHEST_GOAL


def plan_wing(main: Grid, sign: int, deviation: float, reflects: bool, decades: float) -> Plan:
    """The furthest goal that the budget allows, at a tolerance so many decades under the default.

    ``deviation`` is the normal volatility at the money times the root of the expiry. The goal
    covers as many of those too, in the forward or in its logarithm, since quotes are counted so.
    """
    eq = main.axis.eq._replace(forward=main.axis.forward)
    wanted = min(GOAL + GOAL_PER_DECADE * decades, FURTHEST_GOAL)
    quoted = [eq.forward + sign * wanted * deviation]
    if eq.forward > 0:
        quoted.append(eq.forward * math.exp(sign * min(wanted * deviation / eq.forward, 20.0)))
    floor = -math.inf if eq.free and not reflects else 0.0
    furthest = max(abs(z_at(eq, max(each, floor))) for each in quoted) / math.sqrt(eq.expiry)
    spread = eq.nu * math.sqrt(eq.expiry)
    deviations = max(wanted + spread / 4, min(furthest, wanted + THIN_TAIL))
    budget = min(BUDGET * 3**decades, LARGEST_BUDGET)
    while True:
        grid, goal = _grid(main, eq, sign, deviations, reflects)
        if grid.node_steps(4) <= budget or deviations < 3:
            return Plan(grid, sign, goal, budget)
        deviations *= 0.95


def _grid(
    main: Grid, eq: Equation, sign: int, deviations: float, reflects: bool
) -> tuple[Grid, float]:
    """The grid for a goal so many deviations away, and the goal's level."""
    root_time, outer = math.sqrt(eq.expiry), (sign + 1) // 2
    goal = float(levels_at(eq, np.array([sign * deviations * root_time]))[0])
    edge = float(levels_within(eq, deviations + EDGE_MARGIN + tail_tilt(eq))[outer])
    if reflects:
        goal = max(goal, 0.0)
    elif not eq.free and sign > 0:
        goal = min(goal, eq.forward * FURTHEST_RATIO)
        edge = min(edge, goal * EDGE_RATIO)
    elif not eq.free and eq.beta > resolution.HIGHEST_BETA_TO_ZERO:
        goal = max(goal, eq.forward / FURTHEST_RATIO)
        edge = max(edge, goal / EDGE_RATIO)
    ends = main.axis.levels(main.axis.coordinates(1))[[0, -1]]
    ends[outer] = edge
    deviations = min(max(abs(z_at(eq, goal)) / root_time, 3.0), deviations)
    axis = _axis(eq, ends, goal, CELL_WIDTH / deviations, reflects)
    steps = math.ceil(STEPS * deviations**1.5 * ridge_factor(eq))
    return Grid(axis, *_vol_axis(axis, deviations), max(steps, main.steps)), goal


def _axis(eq: Equation, ends: Floats, goal: float, cell: float, reflects: bool) -> ForwardAxis:
    """Cells of at most ``cell`` deviations all the way to the goal."""
    root_time = math.sqrt(eq.expiry)
    path = np.linspace(0, 1, 200) ** 3 * distance_to(eq, np.array(goal))
    core = 1 / math.hypot(1 / max(abs(path[-1]), eq.alpha * root_time), eq.nu / eq.alpha)
    if not eq.free and ends[0] == 0:
        core = min(core, -distance_to(eq, ends)[0] / COARSE_WIDTH)
    # The volatility on the likeliest path to each distance.
    vol = np.hypot(eq.nu * path + eq.rho * eq.alpha, eq.alpha * math.sqrt(max(1 - eq.rho**2, 0.06)))
    width = min(cell * root_time * (vol / np.hypot(core, path)).min(), COARSE_WIDTH)
    return axis_over(eq, ends, core, width, reflects=reflects)


def _vol_axis(axis: ForwardAxis, deviations: float) -> tuple[int, int, float]:
    """As in the main grid, with room for how far the likeliest path takes the volatility."""
    eq, usual = axis.eq, grid_over(axis)
    spread = max(eq.nu * math.sqrt(eq.expiry), 1e-9)
    width = min(usual.vol_width, CELL_WIDTH / deviations)
    fall = min(abs(eq.rho) * deviations, -math.log(max(1 - eq.rho**2, 1e-3)) / (2 * spread))
    rise = deviations * min(abs(eq.rho) + spread * deviations / 2, 1.0)
    below = usual.vol_below * usual.vol_width + fall
    above = max(usual.vol_above * usual.vol_width, rise + VOL_MARGIN + tail_tilt(eq))
    return math.ceil(below / width), math.ceil(above / width), width
