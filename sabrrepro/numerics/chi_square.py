"""The noncentral chi-square distribution, by the methods of Yang et al. and Cai et al.

They are here as those chapters' subjects. Prices use SciPy's function.
"""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy.special import gammainc, ndtr, xlog1py

from sabrrepro.numerics.compiled import Floats, kernel

SWITCH, TWO_PART_SWITCH = 100.0, 500.0
DING_TOLERANCE = 1e-7
NEGLIGIBLE_WEIGHT, TWO_TERMS = 1e-18, 1e-8
UNDERFLOW_FROM = 1200.0  # Of x or the noncentrality: exp(-600) is near the least double.
LARGEST_NONCENTRALITY = 1e6  # Beyond it the series is slow, and loses digits.
KAPPA_SERIES_BELOW = 0.01
KAPPA_SERIES = [0.0, *(1 / (n * (n - 1)) for n in range(3, 11))]
LEAST_GAP = 1e-7  # Of |s - 1| in theta, which is smooth there while its terms cancel.


def gamma_series(x: ArrayLike, degrees: ArrayLike, noncentrality: ArrayLike) -> Floats:
    """(D.1) of Yang et al.: a Poisson mixture of incomplete gamma functions.

    The sum starts at the largest weight and runs both ways by recurrence. A noncentrality over a
    million gives NaN.
    """
    point, shape, mean = (
        np.array(each, dtype=float) / 2 for each in np.broadcast_arrays(x, degrees, noncentrality)
    )
    too_large = mean > LARGEST_NONCENTRALITY / 2
    mean = np.where(too_large, 0.0, mean)
    at_mode = np.asarray(gammainc(shape + np.floor(mean), point))
    flat = (each.flatten() for each in (point, shape, mean, at_mode))
    sums = _sum_from_mode(*flat).reshape(at_mode.shape)
    # Next to zero the terms at the largest weight underflow, and the first two are the whole sum.
    near = point * mean < TWO_TERMS
    point, shape, mean = point[near], shape[near], mean[near]
    sums[near] = np.exp(-mean) * (gammainc(shape, point) + mean * gammainc(shape + 1, point))
    return np.where(too_large, np.nan, sums)


@kernel
def _sum_from_mode(point: Floats, shape: Floats, mean: Floats, at_mode: Floats) -> Floats:
    sums = np.zeros(point.size)
    for i in range(point.size):
        if point[i] <= 0:
            continue
        mode = math.floor(mean[i])
        first = shape[i] + mode
        # The gamma function falls by this term as its shape rises by one.
        first_term = math.exp(first * math.log(point[i]) - point[i] - math.lgamma(first + 1))
        total, weights = at_mode[i], 1.0
        weight, gamma, term, n = 1.0, at_mode[i], first_term, mode
        while weight > NEGLIGIBLE_WEIGHT:
            n += 1
            weight, gamma = weight * (mean[i] / n), gamma - term
            term *= point[i] / (shape[i] + n)
            total, weights = total + weight * gamma, weights + weight
        weight, gamma, term, n = 1.0, at_mode[i], first_term, mode
        while n > 0 and weight > NEGLIGIBLE_WEIGHT:
            term *= (shape[i] + n) / point[i]
            weight, gamma = weight * (n / mean[i]), gamma + term
            total, weights = total + weight * gamma, weights + weight
            n -= 1
        sums[i] = total / weights
    return sums


def sankaran(x: ArrayLike, degrees: ArrayLike, noncentrality: ArrayLike) -> Floats:
    """The approximation of Sankaran (1963), in which a power of the variable is normal.

    This is appendix D.2 for the arguments themselves: as printed it holds for twice them.
    """
    k, y = np.asarray(degrees, dtype=float), np.asarray(noncentrality, dtype=float)
    h = 1 - 2 / 3 * (k + y) * (k + 3 * y) / (k + 2 * y) ** 2
    p, m = (k + 2 * y) / (k + y) ** 2, (h - 1) * (1 - 3 * h)
    centre = 1 - h * p * (1 - h + (2 - h) * m * p / 2)
    return ndtr(((np.asarray(x) / (k + y)) ** h - centre) / (h * np.sqrt(2 * p * (1 + m * p))))


def switched(x: ArrayLike, degrees: ArrayLike, noncentrality: ArrayLike) -> Floats:
    """The advice of appendix D.3: the series, until x or the noncentrality passes 100."""
    x, degrees, noncentrality = np.broadcast_arrays(x, degrees, noncentrality)
    values = np.array(sankaran(x, degrees, noncentrality))
    small = np.maximum(x, noncentrality) <= SWITCH
    values[small] = gamma_series(x[small], degrees[small], noncentrality[small])
    return values


def ding(x: Floats, degrees: float, noncentrality: Floats) -> Floats:
    """The series (19) of Cai et al., after Ding (1992), summed until its bound is under 1e-7.

    Each term comes from the one before, and from an argument of 1,200 the first is about to
    underflow. There the same double sum is taken from its largest weight, by :func:`gamma_series`.
    """
    values, safe = np.empty(x.size), np.maximum(x, noncentrality) < UNDERFLOW_FROM
    values[safe] = _sum_from_zero(x[safe], degrees, noncentrality[safe])
    if not safe.all():
        values[~safe] = gamma_series(x[~safe], degrees, noncentrality[~safe])
    return values


@kernel
def _sum_from_zero(x: Floats, degrees: float, noncentrality: Floats) -> Floats:
    sums = np.zeros(x.size)
    for i in range(x.size):
        half, mean, shape = x[i] / 2, noncentrality[i] / 2, degrees / 2
        term = math.exp(shape * math.log(half) - half - math.lgamma(shape + 1))
        weight = weights = math.exp(-mean)
        sums[i], n = weights * term, 1
        while term * half > DING_TOLERANCE * (shape + n - half):
            term, weight = term * half / (shape + n), weight * mean / n
            weights += weight
            sums[i], n = sums[i] + weights * term, n + 1
    return sums


def penev_raykov(x: Floats, degrees: float, noncentrality: Floats) -> Floats:
    """The approximation of Penev and Raykov (2000), as section 3.3 of Cai et al. prints it.

    Its sign is wrong between the median and the mean. At the mean, where s is 1, it jumps, and
    is given as 1/2.
    """
    m = noncentrality / degrees
    with np.errstate(all="ignore"):
        ratio = x / degrees
        s = ratio / (1 / 2 + np.hypot(1 / 2, np.sqrt(ratio) * np.sqrt(m)))
        bend = _kappa(1 - s)
        square = degrees * (s - 1) ** 2 * (1 / (2 * s) + m - bend / s)
        square += 2 * _theta(np.where(abs(s - 1) < LEAST_GAP, 1 + LEAST_GAP, s), m) / degrees
        square -= np.log(1 / s - 2 * bend / (s * (1 + 2 * m * s)))
    return ndtr(np.sign(s - 1) * np.sqrt(np.maximum(square, 0.0)))


def _kappa(u: Floats) -> Floats:
    """[(1 - u) ln(1 - u) + u - u^2 / 2] / u^2, by its Taylor series where that cancels."""
    direct = (xlog1py(1 - u, -u) + u - u * u / 2) / (u * u)
    return np.where(abs(u) < KAPPA_SERIES_BELOW, polyval(u, KAPPA_SERIES), direct)


def _theta(s: Floats, m: Floats) -> Floats:
    """The last correction in the square of the normal score."""
    two, three, bend = 1 + 2 * m * s, 1 + 3 * m * s, _kappa(1 - s)
    eta = ((1 - s) * two - 2 * bend) / (two - 2 * bend)
    theta = -3 / 2 * (1 + 4 * m * s) / two**2 + 5 / 3 * three**2 / two**3
    theta += 2 * three / ((s - 1) * two**2)
    return theta + (3 * eta - (1 + 2 * _kappa(eta)) * eta**2 / 2) / ((s - 1) ** 2 * two)


def two_part(x: Floats, degrees: float, noncentrality: Floats) -> Floats:
    """The strategy of Cai et al.: Ding's series, until x or the noncentrality reaches 500."""
    values, small = np.empty(x.size), np.maximum(x, noncentrality) < TWO_PART_SWITCH
    values[small] = ding(x[small], degrees, noncentrality[small])
    values[~small] = penev_raykov(x[~small], degrees, noncentrality[~small])
    return values
