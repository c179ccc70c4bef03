"""The distribution function from the probability in each cell of a grid."""

import numpy as np

from sabrrepro.numerics.compiled import Floats
from sabrrepro.pde.grids import Grid

POLE_CELLS = 8


def pole_reach(grid: Grid) -> float:
    """How far from a free zero the density changes too much within a cell for boxes to serve."""
    nodes, zero = grid.nodes, int(np.searchsorted(grid.nodes, 0.0))
    if not 0 < zero < nodes.size:
        return 0.0
    return float(
        min(-nodes[max(zero - POLE_CELLS, 0)], nodes[min(zero + POLE_CELLS, nodes.size - 1)])
    )


def tail_masses(grid: Grid, masses: Floats, forward: float, levels: Floats) -> Floats:
    """The mass at or under each level below the forward, and the mass over each other one.

    These are the slopes of ``time_values``, which spreads each cell's mass over a box.
    """
    nodes, radius = grid.nodes, np.zeros(grid.nodes.size)
    radius[1:-1] = np.minimum(grid.edges[1:] - nodes[1:-1], nodes[1:-1] - nodes[:-2])
    passed = np.searchsorted(nodes, levels, "right")
    under = np.append(0.0, np.cumsum(masses))[passed]
    over = np.append(np.cumsum(masses[::-1])[::-1], 0.0)[passed]
    moved = np.zeros(levels.size)  # What the two nearest boxes carry from over a level to under it.
    for node, sign in (np.maximum(passed - 1, 0), -1), (np.minimum(passed, nodes.size - 1), 1):
        overlap = radius[node] - abs(levels - nodes[node])
        cut = overlap > 0
        moved[cut] += sign * masses[node[cut]] * (overlap[cut] / (2 * radius[node[cut]]))
    return np.where(levels < forward, under + moved, over - moved)
