"""The two-factor model with the free boundary, by a second solver that imports none of the first.

Its generator is A² (|F|^(2β) ∂FF / 2 + ρν |F|^β ∂FA + ν² ∂AA / 2). Like ``TwoFactorPDE``, it
averages each power of |F| around a node under the measure |F|^(-2β) dF. Its grids are its own, and
it solves for both directions at once by sparse LU, where the library alternates between them.
"""

import math
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

# The coarsest grid, which the others refine.
STRIDE, VOL_NODES_PER_DEVIATION, STEPS = 0.1, 3, 10
DEVIATIONS = 5
ROOT_TWO = math.sqrt(2)


def time_values(model, expiry, strikes):
    """Out-of-the-money prices, extrapolated from two grids. The forward must not be near zero."""
    coarse, fine = (on_one_grid(model, expiry, strikes, refinement) for refinement in (2, 4))
    return (4 * fine - coarse) / 3


def on_one_grid(model, expiry, strikes, refinement):
    """Straight lines between the nodes' prices, less the sag that the density gives."""
    levels = nodes(model, expiry, refinement)
    masses = law(model, expiry, levels, refinement)
    side = np.where(strikes < model.forward, -1, 1)[:, None]
    straight = np.maximum(side * (levels - strikes[:, None]), 0) @ masses
    curve = partial(twice_integrated, power=2 * model.beta)
    sag = np.interp(strikes, levels, curve(levels)) - curve(strikes)
    smooth_density = masses[1:-1] / against_hats(levels, 2 * model.beta)
    return straight - sag * np.interp(strikes, levels[1:-1], smooth_density)


def nodes(model, expiry, refinement):
    """In y = sgn(F) |F|^(1 - β) they lie at start + move * sinh(u), and one is at zero."""
    power = 1 - model.beta
    start = math.copysign(abs(model.forward) ** power, model.forward)
    move = power * model.alpha * math.sqrt(expiry)
    to_zero = math.asinh(abs(start) / move)
    stride = to_zero / round(to_zero / STRIDE)
    reach = math.asinh(DEVIATIONS) + 3 * model.nu * math.sqrt(expiry)
    side = math.ceil(reach / stride) * refinement
    y = start + move * np.sinh(np.arange(-side, side + 1) * stride / refinement)
    return np.sign(y) * abs(y) ** (1 / power)


def twice_integrated(levels, power):
    """A function whose second derivative is |F|^-power."""
    return abs(levels) ** (2 - power) / ((1 - power) * (2 - power))


def against_hats(levels, power):
    """The integral of |F|^-power against each inner node's hat function."""
    return np.diff(np.diff(twice_integrated(levels, power)) / np.diff(levels))


def exchange(down, up):
    """The generator that moves each inner node to its neighbours at these rates."""
    down, up = np.pad(down, 1), np.pad(up, 1)
    return sparse.diags_array([down[1:], -(down + up), up[:-1]], offsets=[-1, 0, 1])


def generator(model, levels, log_vols):
    gaps, measure = np.diff(levels), against_hats(levels, 2 * model.beta)
    diffusion = exchange(1 / (2 * measure * gaps[:-1]), 1 / (2 * measure * gaps[1:]))
    slope = against_hats(levels, model.beta) / measure / (gaps[1:] + gaps[:-1])
    # The volatility is alpha exp(nu x), where x is a Brownian motion with the drift -nu / 2.
    width, vols = log_vols[1] - log_vols[0], model.alpha * np.exp(model.nu * log_vols)
    half = np.full(log_vols.size - 2, 1 / (2 * width))
    vol_slope, vol_diffusion = exchange(-half, half), exchange(half / width, half / width)
    return (
        sparse.kron(diffusion, sparse.diags_array(vols**2))
        + model.rho * sparse.kron(exchange(-slope, slope), sparse.diags_array(vols) @ vol_slope)
        + sparse.kron(sparse.eye_array(levels.size), vol_diffusion - model.nu / 2 * vol_slope)
    )


def law(model, expiry, levels, refinement):
    """The probability at each level, by Lawson–Swayne steps that share one factorisation."""
    steps, side = STEPS * refinement, DEVIATIONS * VOL_NODES_PER_DEVIATION * refinement
    log_vols = np.linspace(-1, 1, 2 * side + 1) * DEVIATIONS * math.sqrt(expiry)
    rates = generator(model, levels, log_vols)
    short = (1 - ROOT_TWO / 2) * expiry / steps
    system = sparse.eye_array(rates.shape[0]) - short * rates.T
    solve = splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve
    masses = np.zeros(rates.shape[0])
    masses[masses.size // 2] = 1.0  # Today's forward and volatility are the middle nodes.
    for _ in range(steps):
        first = solve(masses)
        second = solve(first)
        masses = second + ROOT_TWO * (second - first)
    return masses.reshape(levels.size, -1).sum(axis=1)
