"""The two-factor model's grid: in the forward, the volatility and time."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import boxcox, inv_boxcox

from sabrrepro.numerics.compiled import Floats
from sabrrepro.pde import resolution
from sabrrepro.pde.equation import Equation, levels_at

# The coarsest grid, which is only ever solved at some multiple of its nodes and steps.
COARSE_WIDTH = 0.22  # In the sinh coordinate of the forward.
COARSE_LOG_VOL_WIDTH = 0.6
COARSE_DEVIATION_WIDTH = 0.8  # In standard deviations of the log-volatility.
COARSE_STEPS = 10
TRUSTED_SHARE = 1e-2  # Of what the one-factor grid trusts, whose far cells are much finer.


@dataclass(frozen=True)
class ForwardAxis:
    """Levels of forward + shift at equal steps of u, where the CEV distance is ``core`` sinh(u).

    The distance is the integral of dF / F^beta from the forward. Its tails are as heavy as the
    volatility's, which the sinh follows, and it is cut off to put a node on an absorbing zero.
    """

    eq: Equation
    core: float
    width: float
    below: int
    above: int
    reaches_zero: bool
    trusted: float
    offset: float = 0.0  # Of the nodes in u, where the forward is not to be one of them.

    def coordinates(self, refinement: int) -> Floats:
        """u at each node of a grid that is ``refinement`` times as fine as the coarsest."""
        steps = np.arange(-self.below * refinement, self.above * refinement + 1, dtype=float)
        return self.offset + steps * (self.width / refinement)

    def levels(self, u: Floats) -> Floats:
        """The level at each of a grid's coordinates."""
        f, power, distance = self.eq.forward, 1 - self.eq.beta, self.core * np.sinh(u)
        if self.eq.free:
            return f + distance
        levels = f * inv_boxcox(distance / f**power, power)
        levels[0] = 0.0 if self.reaches_zero else levels[0]
        return levels

    def moved_to(self, eq: Equation) -> "ForwardAxis":
        """As many nodes on each side of a nearby forward, with the lowest at the same level."""
        if eq.free:
            return replace(self, eq=eq)
        lowest = distance_to(eq, self.levels(self.coordinates(1))[:1])[0]
        return replace(self, eq=eq, width=math.asinh(-lowest / self.core) / self.below)

    def coordinate_of(self, levels: Floats) -> Floats:
        """The inverse of :meth:`levels`."""
        return np.arcsinh(distance_to(self.eq, levels) / self.core)


def distance_to(eq: Equation, levels: Floats) -> Floats:
    """The CEV distance from the forward."""
    if eq.free:
        return levels - eq.forward
    return eq.forward ** (1 - eq.beta) * boxcox(levels / eq.forward, 1 - eq.beta)


def forward_axis(eq: Equation) -> ForwardAxis:
    """Cover what the effective equation covers, with its correlation and without."""
    versions = [eq, eq._replace(rho=0.0)]
    spans = [resolution.automatic_span(each) for each in versions]
    ends = np.concatenate(
        [levels_at(e, np.array([-s.below, s.above])) for e, s in zip(versions, spans, strict=True)]
    )
    reaches_zero = any(span.reaches_zero for span in spans)
    lowest, highest = distance_to(eq, np.array([0.0 if reaches_zero else ends.min(), ends.max()]))
    core = min(eq.alpha / math.hypot(eq.expiry**-0.5, eq.nu), -lowest)
    below, above = math.asinh(-lowest / core), math.asinh(highest / core)
    nodes_below = math.ceil(below / COARSE_WIDTH)
    width = below / nodes_below
    trusted = TRUSTED_SHARE * min(span.trusted for span in spans)
    return ForwardAxis(
        eq, core, width, nodes_below, math.ceil(above / width), reaches_zero, trusted
    )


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

    def node_steps(self, refinement: int) -> int:
        """The work of one solve."""
        nodes = (self.axis.below + self.axis.above) * (self.vol_below + self.vol_above)
        return nodes * self.steps * refinement**3


def grid_over(axis: ForwardAxis) -> Grid:
    """Add the volatility and the steps to a forward axis."""
    return Grid(axis, *_vol_axis(axis), round(COARSE_STEPS * _ridge_factor(axis.eq)))


def _ridge_factor(eq: Equation) -> float:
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
    width = min(COARSE_DEVIATION_WIDTH, COARSE_LOG_VOL_WIDTH / spread) / _ridge_factor(eq)
    below = math.ceil(min(4.0, 2.3 + 1.5 / spread) / width)
    edge = axis.core * math.sinh(axis.width * (axis.above if eq.rho > 0 else axis.below))
    ridge = math.log1p(spread * abs(eq.rho) * edge / (eq.alpha * math.sqrt(eq.expiry))) / spread
    above = math.ceil(max(4.0 + spread / 2, ridge + 1 / max(spread, 1.0)) / width)
    return below, above, width
