"""The two-factor model with the free boundary, which Table 2 of Le Floc'h and Kennedy refers to."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sabrrepro import checks
from sabrrepro.accuracy import Gaps, warn
from sabrrepro.models import SABR, check_problem
from sabrrepro.numerics.compiled import Floats
from sabrrepro.pde.equation import Equation, equation_of
from sabrrepro.smile import Smile

LARGEST_SPREAD = 1.5  # Of nu * sqrt(expiry).
LARGEST_RATIO = 1e3  # Of the forward to its move, beyond which integrals across cells lose digits.
# The coarsest grid, which the others refine.
STRIDE, VOL_NODES_PER_DEVIATION, STEPS = 0.1, 3, 10
REFINEMENTS = (1, 2, 4)
DEVIATIONS = 5
ROOT_TWO = math.sqrt(2)


@dataclass(frozen=True, kw_only=True)
class FreeBoundaryReference:
    r"""The two-factor model (9), (10) and (13), of which Table 2's reference is a simulation.

    This is not that simulation, which the paper takes from Antonov et al. and does not describe.
    It solves the model's own equation, whose generator is

    .. math::

        A^2 \left(\tfrac12 |F|^{2\beta} \partial_{FF} + \rho\nu |F|^\beta \partial_{FA}
        + \tfrac12 \nu^2 \partial_{AA}\right).

    Each power of :math:`|F|` is averaged over a node's neighbourhood under the measure
    :math:`|F|^{-2\beta} dF`, which takes the singularity at zero in exactly. Three grids are
    extrapolated in pairs, and the gap between the two results is the smile's ``error``. A smile
    takes a second or two, and :math:`\nu\sqrt T` may be up to 1.5.

    Parameters
    ----------
    tolerance
        The method warns if ``error`` is over this share of the at-the-money price.

    Examples
    --------
    >>> model = SABR(forward=1, alpha=0.6, beta=0.25, rho=-0.3, nu=0.3, boundary="free")
    >>> round(FreeBoundaryReference().smile(model, expiry=3).normal_vol(1), 4)
    0.5843
    """

    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        object.__setattr__(self, "tolerance", checks.positive("tolerance", self.tolerance))

    def smile(self, model: SABR, expiry: float) -> "ReferenceSmile":
        """The smile at ``expiry`` years, for the free boundary."""
        expiry = check_problem(self, model, expiry)
        if model.boundary != "free":
            raise ValueError(
                f"FreeBoundaryReference needs boundary='free', got {model.boundary!r}: "
                "use TwoFactorPDE"
            )
        if (spread := model.nu * math.sqrt(expiry)) > LARGEST_SPREAD:
            raise ValueError(
                f"nu * sqrt(expiry) must be at most {LARGEST_SPREAD}, got {spread:.4g}: "
                "use MonteCarlo with scheme='euler'"
            )
        eq = equation_of(model, expiry)
        if abs(_start(eq)) > LARGEST_RATIO * _move(eq):
            raise ValueError(
                f"alpha={model.alpha} and expiry={expiry} leave the forward far from zero: use "
                "TwoFactorPDE with boundary='absorbing'"
            )
        smile = self._solve(expiry, _layout(eq), model)
        if not (share := smile.error / smile.call(model.forward)) <= self.tolerance:
            warn(
                f"The estimated error is {share:.1e} of the at-the-money price, against a "
                f"tolerance of {self.tolerance:g}."
            )
        return smile

    def _pricer_near(self, smile: "ReferenceSmile") -> Callable[[SABR], "ReferenceSmile"]:
        layout = _layout(equation_of(smile.model, smile.expiry))
        return partial(self._solve, smile.expiry, layout)

    def _solve(self, expiry: float, layout: "Layout", model: SABR) -> "ReferenceSmile":
        eq = equation_of(model, expiry)
        laws = [_law(eq, layout, refinement) for refinement in REFINEMENTS]
        return ReferenceSmile(self, model, expiry, laws)


class Layout(NamedTuple):
    """The coarsest grid's strides from the forward: to zero, if that is a node, and to each end."""

    to_zero: int
    to_end: int


class Law(NamedTuple):
    """The probability at each of one grid's levels."""

    levels: Floats
    masses: Floats
    beta: float

    def smooth_density(self, at: Floats) -> Floats:
        """The density times |F|^(2 beta)."""
        values = self.masses[1:-1] / _against_hats(self.levels, 2 * self.beta)
        return np.interp(at, self.levels, np.pad(values, 1))

    def time_values(self, forward: float, strikes: Floats) -> Floats:
        """Straight lines between the nodes, less the sag that the density gives."""
        levels, gaps = self.levels, np.diff(self.levels)
        puts = np.append(0.0, np.cumsum(np.cumsum(self.masses)[:-1] * gaps))
        calls = np.append(np.cumsum(np.cumsum(self.masses[::-1])[:-1] * gaps[::-1])[::-1], 0.0)
        line = partial(np.interp, strikes, levels)
        curve = partial(_twice_integrated, power=2 * self.beta)
        sag = line(curve(levels)) - curve(strikes.clip(levels[0], levels[-1]))
        straight = np.where(strikes < forward, line(puts), line(calls))
        return straight - sag * self.smooth_density(strikes)


class ReferenceSmile(Smile):
    """Extrapolates the last two grids. ``error`` is its largest gap to the first two's result."""

    def __init__(self, method: object, model: SABR, expiry: float, laws: list[Law]) -> None:
        super().__init__(method, model, expiry)
        self._laws, self._forward = laws[1:], model.forward + model.shift
        first, second, third = (law.time_values(self._forward, laws[0].levels) for law in laws)
        self.error = float(abs(_extrapolated(second, third) - _extrapolated(first, second)).max())

    @property
    def mass_at_zero(self) -> float:
        """Nothing is absorbed."""
        return 0.0

    def _why_no_time_value(self) -> str:
        return "the grid holds no probability beyond this strike"

    def _time_value(self, strikes: Floats, gaps: Gaps) -> Floats:
        shifted = strikes + self.model.shift
        return _extrapolated(*(law.time_values(self._forward, shifted) for law in self._laws))

    def _density(self, levels: Floats, gaps: Gaps) -> Floats:
        shifted = levels + self.model.shift
        smooth = _extrapolated(*(law.smooth_density(shifted) for law in self._laws))
        return smooth / abs(shifted) ** (2 * self.model.beta)


def _extrapolated(coarse: Floats, fine: Floats) -> Floats:
    return (4 * fine - coarse) / 3


def _start(eq: Equation) -> float:
    """The forward in the coordinate sgn(F) |F|^(1 - beta), whose volatility is (1 - beta) A."""
    return math.copysign(abs(eq.forward) ** (1 - eq.beta), eq.forward)


def _move(eq: Equation) -> float:
    """A standard deviation in that coordinate."""
    return (1 - eq.beta) * eq.alpha * math.sqrt(eq.expiry)


def _layout(eq: Equation) -> Layout:
    """Nodes lie at start + move * sinh(u), with equal strides in u."""
    to_zero = math.asinh(abs(_start(eq)) / _move(eq))
    count = round(to_zero / STRIDE)
    reach = math.asinh(DEVIATIONS) + 3 * eq.nu * math.sqrt(eq.expiry)
    return Layout(count, math.ceil(reach / (to_zero / count if count else STRIDE)))


def _levels(eq: Equation, layout: Layout, refinement: int) -> Floats:
    start, move, side = _start(eq), _move(eq), layout.to_end * refinement
    stride = math.asinh(abs(start) / move) / layout.to_zero if layout.to_zero else STRIDE
    nodes = start + move * np.sinh(np.arange(-side, side + 1) * stride / refinement)
    return np.sign(nodes) * abs(nodes) ** (1 / (1 - eq.beta))


def _twice_integrated(levels: Floats, power: float) -> Floats:
    """A function whose second derivative is |F|^-power."""
    return abs(levels) ** (2 - power) / ((1 - power) * (2 - power))


def _against_hats(levels: Floats, power: float) -> Floats:
    """The integral of |F|^-power against each inner node's hat function."""
    return np.diff(np.diff(_twice_integrated(levels, power)) / np.diff(levels))


def _exchange(down: Floats, up: Floats) -> sparse.dia_array:
    """The generator that moves each inner node to its neighbours at these rates."""
    down, up = np.pad(down, 1), np.pad(up, 1)
    return sparse.diags_array([down[1:], -(down + up), up[:-1]], offsets=[-1, 0, 1])


def _generator(eq: Equation, levels: Floats, log_vols: Floats) -> sparse.csr_array:
    gaps, measure = np.diff(levels), _against_hats(levels, 2 * eq.beta)
    diffusion = _exchange(1 / (2 * measure * gaps[:-1]), 1 / (2 * measure * gaps[1:]))
    slope = _against_hats(levels, eq.beta) / measure / (gaps[1:] + gaps[:-1])
    # The volatility is alpha exp(nu x), where x is a Brownian motion with the drift -nu / 2.
    width, vols = log_vols[1] - log_vols[0], eq.alpha * np.exp(eq.nu * log_vols)
    half = np.full(log_vols.size - 2, 1 / (2 * width))
    vol_slope, vol_diffusion = _exchange(-half, half), _exchange(half / width, half / width)
    return (
        sparse.kron(diffusion, sparse.diags_array(vols**2))
        + eq.rho * sparse.kron(_exchange(-slope, slope), sparse.diags_array(vols) @ vol_slope)
        + sparse.kron(sparse.eye_array(levels.size), vol_diffusion - eq.nu / 2 * vol_slope)
    )


def _law(eq: Equation, layout: Layout, refinement: int) -> Law:
    """Lawson–Swayne steps, which all share one factorisation."""
    levels, steps = _levels(eq, layout, refinement), STEPS * refinement
    side = DEVIATIONS * VOL_NODES_PER_DEVIATION * refinement
    log_vols = np.linspace(-1, 1, 2 * side + 1) * DEVIATIONS * math.sqrt(eq.expiry)
    generator = _generator(eq, levels, log_vols)
    short = (1 - ROOT_TWO / 2) * eq.expiry / steps
    system = sparse.eye_array(generator.shape[0]) - short * generator.T
    solve = splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve
    masses = np.zeros(generator.shape[0])
    masses[masses.size // 2] = 1.0  # Today's forward and volatility are the middle nodes.
    for _ in range(steps):
        first = solve(masses)
        second = solve(first)
        masses = second + ROOT_TWO * (second - first)
    return Law(levels, masses.reshape(levels.size, -1).sum(axis=1), eq.beta)
