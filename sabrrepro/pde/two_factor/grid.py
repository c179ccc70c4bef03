"""The two-factor model's grid: the forward's axis, with the volatility's and the time steps."""

import math
from dataclasses import dataclass

from sabrrepro.pde.equation import Equation
from sabrrepro.pde.two_factor.axis import ForwardAxis, tail_tilt

# The coarsest grid, which is only ever solved at some multiple of its nodes and steps.
COARSE_LOG_VOL_WIDTH = 0.6
COARSE_DEVIATION_WIDTH = 0.8  # In standard deviations of the log-volatility.
COARSE_STEPS = 10


@dataclass(frozen=True)
class Grid:
    """The forward's axis, the volatility's, and the steps, all at the coarsest refinement.

    The volatility's nodes are ``vol_width`` apart, in ln A over nu sqrt(T), so that they stay apart
    as nu tends to zero.
    """

    axis: ForwardAxis
    vol_below: int
    vol_above: int
    vol_width: float
    steps: int
    grading: float = 2.0  # The times are this power of equal steps.
    negligible: float = 1e-13  # A price that the solver may overlook, in widths of today's cell.

    def node_steps(self, refinement: int) -> int:
        """The work of one solve."""
        nodes = (self.axis.below + self.axis.above) * (self.vol_below + self.vol_above)
        return nodes * self.steps * refinement**3


def grid_over(axis: ForwardAxis) -> Grid:
    """Add the volatility and the steps to a forward axis."""
    return Grid(axis, *_vol_axis(axis), round(COARSE_STEPS * ridge_factor(axis.eq)))


def ridge_factor(eq: Equation) -> float:
    """Correlation narrows the density to a ridge, which needs finer volatility and time steps."""
    spread = min(eq.nu * math.sqrt(eq.expiry), 2.0)
    return 1 + 0.55 * eq.rho**2 * math.sqrt(spread / max(1 - eq.rho**2, 0.06))


def _vol_axis(axis: ForwardAxis) -> tuple[int, int, float]:
    """The coarsest nodes below and above alpha, and their spacing in deviations of ln A.

    A is frozen at both ends. Prices grow with A, so the top must cover the measure that A itself
    weights, and the ridge that leads to the forward's edge. The bottom need only be too far to
    come back from.
    """
    eq = axis.eq
    spread = max(eq.nu * math.sqrt(eq.expiry), 1e-9)
    width = min(COARSE_DEVIATION_WIDTH, COARSE_LOG_VOL_WIDTH / spread) / ridge_factor(eq)
    below = math.ceil(min(4.0, 2.3 + 1.5 / spread) / width)
    edge = axis.core * math.sinh(axis.width * (axis.above if eq.rho > 0 else axis.below))
    ridge = math.log1p(spread * abs(eq.rho) * edge / (eq.alpha * math.sqrt(eq.expiry))) / spread
    above = math.ceil(max(4.0 + tail_tilt(eq), ridge + 1 / max(spread, 1.0)) / width)
    return below, above, width
