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
    tail_tilt,
)
from sabrrepro.pde.two_factor.grid import Grid, grid_over, ridge_factor

GOAL = 5.5  # At the default tolerance.
GOAL_PER_DECADE = 2.0  # Of a stricter tolerance.
FURTHEST_GOAL = 14.0
THIN_TAIL = 4.0  # How much further to go where the skew packs many deviations into few strikes.
EDGE_MARGIN, VOL_MARGIN = 2.0, 2.0  # Past the goal.
BEHIND = 3.0  # The least room on the other side of the forward.
# The edge takes at most the share 2 K / edge of a price, however heavy the tail.
EDGE_RATIO = 1e5
FURTHEST_RATIO = 1e8  # Of a goal to the forward, either way.
# The coarsest grid for a goal d deviations out: cells are these over d, and steps this times d^1.5.
CELL_WIDTH, VOL_CELL_WIDTH, STEPS = 1.5, 1.15, 1.7
BUDGET = 2e8  # Node steps in one solve, about two seconds. Each decade of tolerance triples it.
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
    covers as many of those too where it can, in the forward and in its logarithm, since quotes are
    counted so.
    """
    eq = main.axis.eq._replace(forward=main.axis.forward)
    wanted = min(GOAL + GOAL_PER_DECADE * decades, FURTHEST_GOAL)
    quoted = [eq.forward + sign * wanted * deviation]
    if eq.forward > 0:
        quoted.append(eq.forward * math.exp(sign * min(wanted * deviation / eq.forward, 20.0)))
    floor = -math.inf if eq.free and not reflects else 0.0
    needed = [abs(z_at(eq, max(each, floor))) / math.sqrt(eq.expiry) for each in quoted]
    most = wanted + THIN_TAIL
    furthest = max((each for each in needed if each <= most), default=most)
    deviations = max(wanted + tail_tilt(eq) / 2, furthest)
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
    goal, ends = _goal_and_ends(eq, sign, deviations, reflects)
    deviations = min(max(abs(z_at(eq, goal)) / math.sqrt(eq.expiry), 3.0), deviations)
    axis = _axis(eq, ends, goal, CELL_WIDTH / deviations, reflects)
    # Against the correlation, the likeliest path crosses the density's ridge, and steeply so.
    steepness = 1 / max(1 - eq.rho**2, 0.1) if eq.rho * eq.nu * sign < 0 else 1.0
    steps = math.ceil(STEPS * deviations**1.5 * ridge_factor(eq) * steepness)
    vol_axis = _vol_axis(axis, deviations, steepness)
    # The price at the goal is about exp(-d^2 / 2). Its square leaves room for a thinner tail.
    negligible = main.negligible * math.exp(-(deviations**2))
    return Grid(axis, *vol_axis, max(steps, main.steps), negligible=negligible), goal


def _goal_and_ends(
    eq: Equation, sign: int, deviations: float, reflects: bool
) -> tuple[float, Floats]:
    """The goal's level, and the grid's lowest and highest.

    A path that touches the edge behind the forward, and then comes back to the goal, is about as
    likely as its mirror image in that edge. So the image must end as far out as the edge ahead.
    """
    normal = eq._replace(forward=0.0, beta=0.0, free=True)  # Its levels are distances.
    z = sign * math.sqrt(eq.expiry) * np.array([deviations, deviations + EDGE_MARGIN, -BEHIND])
    to_goal = levels_at(normal, z)[0]
    z[1] += sign * math.sqrt(eq.expiry) * tail_tilt(eq)
    ahead, behind = abs(levels_at(normal._replace(rho=min(max(eq.rho, -0.9), 0.9)), z)[1:])
    ahead = max(ahead, 1.2 * abs(to_goal))
    behind = max(behind, (ahead - abs(to_goal)) / 2)
    distances = np.array([to_goal, sign * ahead, -sign * behind])
    goal, edge, back = levels_at(eq._replace(alpha=1.0, nu=0.0), distances)
    if eq.free:
        return max(goal, 0.0) if reflects else goal, np.sort([edge, back])
    f, to_zero = eq.forward, eq.beta <= resolution.HIGHEST_BETA_TO_ZERO
    if sign > 0:
        goal = min(goal, f * FURTHEST_RATIO)
        lowest, highest = back, min(edge, goal * EDGE_RATIO)
    else:
        goal = goal if to_zero else max(goal, f / FURTHEST_RATIO)
        lowest, highest = edge, min(back, f * FURTHEST_RATIO * EDGE_RATIO)
    floor = 0.0 if to_zero else f / (FURTHEST_RATIO * EDGE_RATIO)
    return goal, np.array([max(lowest, floor), highest])


def _axis(eq: Equation, ends: Floats, goal: float, cell: float, reflects: bool) -> ForwardAxis:
    """Cells of at most ``cell`` deviations all the way to the goal."""
    root_time = math.sqrt(eq.expiry)
    path = np.linspace(0, 1, 200) ** 3 * distance_to(eq, np.array(goal))
    core = 1 / math.hypot(1 / max(abs(path[-1]), eq.alpha * root_time), eq.nu / eq.alpha)
    if not eq.free and ends[0] == 0:
        core = min(core, -distance_to(eq, ends)[0] / COARSE_WIDTH)
    # About the volatility on the likeliest path to each distance.
    vol = np.hypot(eq.nu * path + eq.rho * eq.alpha, eq.alpha * math.sqrt(max(1 - eq.rho**2, 0.6)))
    width = min(cell * root_time * (vol / np.hypot(core, path)).min(), COARSE_WIDTH)
    return axis_over(eq, ends, core, width, reflects=reflects)


def _vol_axis(axis: ForwardAxis, deviations: float, steepness: float) -> tuple[int, int, float]:
    """As in the main grid, with room for how far the likeliest path takes the volatility."""
    eq, usual = axis.eq, grid_over(axis)
    spread = max(eq.nu * math.sqrt(eq.expiry), 1e-9)
    fall = min(abs(eq.rho) * deviations, -math.log(max(1 - eq.rho**2, 1e-3)) / (2 * spread))
    rise = deviations * min(abs(eq.rho) + spread * deviations / 2, 1.0)
    width = min(usual.vol_width, VOL_CELL_WIDTH / rise / steepness ** (1 / 3))
    below = usual.vol_below * usual.vol_width + fall
    above = max(usual.vol_above * usual.vol_width, rise + VOL_MARGIN + tail_tilt(eq))
    return math.ceil(below / width), math.ceil(above / width), width
