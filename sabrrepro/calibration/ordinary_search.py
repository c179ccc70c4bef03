"""The first search of Hagan's fit, compiled.

It starts from the same shapes as ``HaganFit``, and takes Gauss–Newton steps in ln alpha, rho and
ln nu. It gives up on any smile that this does not settle.
"""

import math

import numpy as np

from sabrrepro.calibration.hagan_fit import BENDS, RHOS
from sabrrepro.formulas.hagan import hagan_vols, normal_vols
from sabrrepro.numerics.compiled import Floats, fused_kernel, kernel
from sabrrepro.numerics.log_root import times_z_over_x

START_RHOS, START_BENDS = tuple(RHOS), tuple(BENDS)
BUMP = 1e-7
MOST_STEPS = 30
LONGEST_STEP, SHORTEST_STEP = 0.5, 1e-7
SETTLED = 1e-12  # The share of the squared error that a further step may still remove.
LEAST_INDEPENDENCE = 1e-6  # The determinant of the slopes' correlations.
LARGEST_RHO = 0.99

# Whether the quotes are Black's, the shifted strikes and forward, beta, and the expiry.
Curve = tuple[bool, Floats, float, float, float]


@kernel
def search(curve: Curve, vols: Floats, weights: Floats) -> tuple[float, float, float]:
    """Alpha, rho and nu, or NaN."""
    alpha, rho, nu = _start(curve, vols, weights)
    return _descend(curve, vols, weights, alpha, rho, nu)


@kernel
def vols_of(curve: Curve, alpha: float, rho: float, nu: float) -> Floats:
    """The formula at the curve's strikes."""
    is_black, strikes, level, beta, expiry = curve
    if is_black:
        return hagan_vols(strikes, level, alpha, beta, rho, nu, expiry)
    return normal_vols(strikes, level, alpha, beta, rho, nu, expiry)


@kernel
def _product(weights: Floats, one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(weights.size):
        total += weights[i] * one[i] * other[i]
    return total


@kernel
def _less(values: Floats, others: Floats) -> Floats:
    """Subtract in place."""
    for i in range(values.size):
        values[i] -= others[i]
    return values


@fused_kernel
def _start(curve: Curve, vols: Floats, weights: Floats) -> tuple[float, float, float]:
    """The shape whose leading term fits best, at the height at which it does.

    Each shape is the smile at nu = 0 times z / x(z), so one long loop serves all of a rho's bends.
    """
    is_black, strikes, level, beta, _ = curve
    nearest, reach, normal_vol = math.inf, 0.0, 0.0
    for i in range(strikes.size):
        distance = abs(strikes[i] - level)
        reach = max(reach, distance)
        if weights[i] > 0 and distance < nearest:
            nearest, normal_vol = distance, vols[i] * level if is_black else vols[i]
    alpha, size = normal_vol / abs(level) ** beta, strikes.size
    unbent = vols_of((is_black, strikes, level, beta, 0.0), alpha, 0.0, 0.0)
    rows = np.empty((3, len(START_BENDS) * size))
    shapes, z, scratch = rows[0], rows[1], rows[2]
    for i in range(size):
        z_per_nu = _z_per_nu(is_black, strikes[i], level, beta) / alpha
        for n, bend in enumerate(START_BENDS):
            z[n * size + i] = bend * normal_vol / reach * z_per_nu
    best, most_explained = (math.nan, 0.0, 0.0), 0.0
    for rho in START_RHOS:
        for n in range(len(START_BENDS)):
            for i in range(size):
                shapes[n * size + i] = unbent[i]
        times_z_over_x(shapes, z, scratch, rho)
        for n, bend in enumerate(START_BENDS):
            shape, nu = shapes[n * size : (n + 1) * size], bend * normal_vol / reach
            overlap = _product(weights, shape, vols)
            height = overlap / _product(weights, shape, shape)
            if height * overlap > most_explained:
                best, most_explained = (height * alpha, rho, height * nu), height * overlap
    return best


@kernel
def _z_per_nu(is_black: bool, strike: float, level: float, beta: float) -> float:
    """The z of ``Hagan``, or the zeta of ``HaganNormal``, at nu = alpha."""
    if is_black:
        return math.log(level / strike) * (level * strike) ** ((1 - beta) / 2)
    return (level - strike) / (level * strike) ** (beta / 2)


@kernel
def _descend(
    curve: Curve, vols: Floats, weights: Floats, alpha: float, rho: float, nu: float
) -> tuple[float, float, float]:
    """The minimum, or NaN. A step is halved until it lowers the error."""
    errors = _less(vols_of(curve, alpha, rho, nu), vols)
    for _ in range(MOST_STEPS):
        square = _product(weights, errors, errors)
        moves, gain = _step(curve, vols, weights, errors, alpha, rho, nu)
        length = max(abs(moves[0]), abs(moves[1]), abs(moves[2]))
        if not (length < math.inf and gain >= 0):
            break
        is_last = length < SHORTEST_STEP or gain < SETTLED * square
        share = min(1.0, LONGEST_STEP / length)
        while True:
            trial = (
                alpha * math.exp(share * moves[0]),
                min(max(rho + share * moves[1], -LARGEST_RHO), LARGEST_RHO),
                nu * math.exp(share * moves[2]),
            )
            if is_last:
                return trial
            errors = _less(vols_of(curve, trial[0], trial[1], trial[2]), vols)
            if _product(weights, errors, errors) < square:
                break
            share /= 2
            if share * length < SHORTEST_STEP / 2:
                return math.nan, math.nan, math.nan
        alpha, rho, nu = trial
    return math.nan, math.nan, math.nan


@kernel
def _step(
    curve: Curve,
    vols: Floats,
    weights: Floats,
    errors: Floats,
    alpha: float,
    rho: float,
    nu: float,
) -> tuple[tuple[float, float, float], float]:
    """Gauss and Newton's step by Cramer's rule, and the fall in squared error that it predicts."""
    by_alpha = _less(_less(vols_of(curve, alpha * (1 + BUMP), rho, nu), vols), errors)
    by_rho = _less(_less(vols_of(curve, alpha, rho + BUMP, nu), vols), errors)
    by_nu = _less(_less(vols_of(curve, alpha, rho, nu * (1 + BUMP)), vols), errors)
    aa, ar = _product(weights, by_alpha, by_alpha), _product(weights, by_alpha, by_rho)
    an, rr = _product(weights, by_alpha, by_nu), _product(weights, by_rho, by_rho)
    rn, nn = _product(weights, by_rho, by_nu), _product(weights, by_nu, by_nu)
    ae, re = _product(weights, by_alpha, errors), _product(weights, by_rho, errors)
    ne = _product(weights, by_nu, errors)

    # The cofactors of the symmetric matrix of those products.
    c_aa, c_ar, c_an = rr * nn - rn * rn, an * rn - ar * nn, ar * rn - an * rr
    c_rr, c_rn, c_nn = aa * nn - an * an, ar * an - aa * rn, aa * rr - ar * ar
    determinant = aa * c_aa + ar * c_ar + an * c_an
    if not determinant > LEAST_INDEPENDENCE * aa * rr * nn:
        determinant = math.nan
    of_alpha = (c_aa * ae + c_ar * re + c_an * ne) / determinant
    of_rho = (c_ar * ae + c_rr * re + c_rn * ne) / determinant
    of_nu = (c_an * ae + c_rn * re + c_nn * ne) / determinant
    gain = of_alpha * ae + of_rho * re + of_nu * ne
    return (-BUMP * of_alpha, -BUMP * of_rho, -BUMP * of_nu), gain
