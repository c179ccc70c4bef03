"""Up-and-out calls from the two-factor solver, with the barrier as the grid's upper edge."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import exprel

from sabrrepro.accuracy import warn
from sabrrepro.knock_out import KnockOut
from sabrrepro.numerics.compiled import Floats
from sabrrepro.pde.equation import Equation, equation_of
from sabrrepro.pde.two_factor.grid import (
    COARSE_WIDTH,
    ForwardAxis,
    Grid,
    distance_to,
    forward_axis,
    grid_over,
)
from sabrrepro.pde.two_factor.solver import (
    ERROR_SHARE,
    REFINEMENTS,
    extrapolate,
    refinements,
    terminal_masses,
)

SMALL_PRICE = 1e-3  # Of the at-the-money price. Under it the tolerance is absolute.
NO_PRICE = 1e-9  # Of the underlying's standard deviation. Likewise, if that is the larger.
LEAST_CORE = 0.01  # The grid bunches to fit a near barrier, down to this share of its usual core.
LAYER_CELLS = 6.0
MOST_DRIFT = 30.0  # In standard deviations. The work grows as its square.
REVERTING_REACH = 1.6  # Mean reversion gives the volatility more tries at the grid's top.


@dataclass(frozen=True)
class Layout:
    """An option on its grid. It is priced in units that grow by ``growth`` up to expiry."""

    option: KnockOut
    grid: Grid
    growth: float

    def prices(self, refinement: int, eq: Equation, kappa: float) -> Floats:
        """Undiscounted prices on one grid, with the at-the-money one appended."""
        option, drifts = self.option, self.option.drifts._replace(kappa=kappa)
        at_the_money = option.level * math.exp(min(drifts.carry * option.expiry, 0.0))
        masses = terminal_masses(self.grid, refinement, eq, drifts)
        strikes = np.append(option.strikes, at_the_money)
        return self.growth * _calls(self.grid.axis, refinement, masses[:-1], strikes)


def barrier_prices(option: KnockOut, tolerance: float) -> Floats:
    """Undiscounted prices, refined until the estimated relative error meets the tolerance."""
    if (layout := lay_out(option)) is None:
        return np.zeros(option.strikes.size)
    dynamics = equation_of(option.model, option.expiry), option.drifts.kappa
    deviation = option.model.alpha * abs(option.level) ** option.model.beta * option.expiry**0.5
    first, last = REFINEMENTS[:2]
    found = layout.prices(last, *dynamics)
    prices = extrapolate(layout.prices(first, *dynamics), found, last / first)
    for refinement in refinements(layout.grid):
        rough, found = found, layout.prices(refinement, *dynamics)
        before, prices, last = prices, extrapolate(rough, found, refinement / last), refinement
        scale = np.maximum(prices, max(SMALL_PRICE * prices[-1], NO_PRICE * deviation))
        if (error := (ERROR_SHARE * abs(prices - before) / scale).max()) <= tolerance:
            break
    else:
        warn(
            f"The estimated relative error is {error:.1e}, against a tolerance of {tolerance:g}. "
            "Pass a larger tolerance to accept it, or use MonteCarlo."
        )
    return np.maximum(prices[:-1], 0.0)


def lay_out(option: KnockOut) -> Layout | None:
    """None if nothing survives. A barrier out of reach lets the carry go into the units."""
    if not option.strikes.size:
        return None
    growth = math.exp(option.drifts.carry * option.expiry)
    axis = forward_axis(_steady_equation(option))
    lowest, highest = axis.levels(axis.coordinates(1)[[0, -1]])
    if option.barrier < lowest * growth:
        return None
    if option.barrier <= highest * max(growth, 1):
        return Layout(option, _grid(option), 1.0)
    still = option.drifts._replace(carry=0.0)
    option = replace(option, drifts=still, strikes=option.strikes / growth, barrier=highest)
    return Layout(option, _grid(option), growth)


def _grid(option: KnockOut) -> Grid:
    """A grid with one edge on the barrier, or as far out as the underlying can get."""
    eq, drifts = _steady_equation(option), option.drifts
    axis, drift = forward_axis(eq), drifts.carry * option.expiry
    deviations = abs(drift) / (eq.alpha * math.sqrt(eq.expiry))
    if deviations > MOST_DRIFT:
        raise ValueError(
            f"(rate - dividend) * expiry must be at most {MOST_DRIFT:g} standard deviations for a "
            f"barrier in reach of the grid, got {deviations:.4g}: use MonteCarlo"
        )
    ends = axis.core * np.sinh(axis.coordinates(1)[[0, -1]]) + sorted([drift, 0.0])
    to_barrier = min(float(distance_to(eq, np.array(option.barrier))), ends[1])
    usual = math.hypot(axis.core, drift)
    core = max(min(usual, to_barrier), LEAST_CORE * usual)
    low, high = math.asinh(ends[0] / core), math.asinh(to_barrier / core)
    # With negative correlation, paths reach the barrier at a low volatility, in a thin layer.
    layer = LAYER_CELLS * max(-eq.rho, 0.0) * min(eq.nu * math.sqrt(eq.expiry), 1.5)
    cells = math.ceil((high - low) / COARSE_WIDTH * math.hypot(1, deviations, layer))
    fitted = replace(axis, core=core, width=(high - low) / cells, below=0, above=cells, offset=low)

    grid, reversion = grid_over(axis), drifts.kappa * eq.expiry
    reach = REVERTING_REACH if reversion * drifts.theta > 0 else 1.0
    return Grid(
        fitted,
        grid.vol_below,
        math.ceil(reach * grid.vol_above),
        grid.vol_width * _reversion_factor(option),
        math.ceil(grid.steps * math.sqrt(1 + deviations**2 + reversion / 4)),
    )


def _calls(axis: ForwardAxis, refinement: int, masses: Floats, strikes: Floats) -> Floats:
    """Calls on the surviving masses. Near the lower edge they come from puts, which are smooth."""
    u = axis.coordinates(refinement)
    levels = axis.levels(u)
    gaps = np.diff(levels)
    calls = np.append(np.cumsum(np.cumsum(masses[:0:-1]) * gaps[-2::-1])[::-1], [0.0, 0.0])
    puts = np.cumsum(np.cumsum(masses) * gaps)
    puts_per_level = np.append(masses[0], puts / (levels[1:] - levels[0]))

    held = strikes.clip(levels[0], levels[-1])
    with np.errstate(divide="ignore"):
        at = axis.coordinate_of(held).clip(u[0], u[-1])
    by_puts = make_interp_spline(u, puts_per_level, k=5)(at) * (held - levels[0])
    by_puts += calls[0] - masses.sum() * (strikes - levels[0])
    return np.where(at < u[0] / 2, by_puts, make_interp_spline(u, calls, k=5)(at))


def _steady_equation(option: KnockOut) -> Equation:
    """A model with no mean reversion that spreads as far, from which the grid is laid out."""
    eq = equation_of(option.model, option.expiry)
    if not option.drifts.kappa:
        return eq
    times = np.linspace(0, 1, 400) ** 2 * eq.expiry
    variance = np.average(option.drifts.mean_vol(eq.alpha, times) ** 2, weights=np.gradient(times))
    return eq._replace(alpha=math.sqrt(variance), nu=eq.nu * _reversion_factor(option))


def _reversion_factor(option: KnockOut) -> float:
    """The widest that ln A spreads around its mean, over nu sqrt(T)."""
    drifts, start, variance, widest = option.drifts, option.model.alpha, 0.0, 0.0
    if drifts.kappa * drifts.theta == 0:
        return 1.0
    step = option.expiry / 100
    for mean in drifts.mean_vol(start, step * (np.arange(100) + 0.5)):
        decay = 2 * drifts.kappa * drifts.theta / mean * step
        variance = variance * math.exp(-decay) + step * exprel(-decay)
        widest = max(widest, variance)
    return math.sqrt(widest / option.expiry)
