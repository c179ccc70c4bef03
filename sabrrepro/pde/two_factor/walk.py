r"""The rates at which the forward moves between nodes, at a unit volatility.

Away from zero they are the usual second differences. At a free or reflecting zero the local
variance :math:`|F|^{2\beta}` vanishes, yet the forward moves on, so it cannot be sampled at the
nodes. Each node instead gets the time that the forward spends around it, its *speed measure*

.. math::

    m_i = \int h_i(F)\,|F|^{-2\beta}\,dF,

where the hat :math:`h_i` falls from 1 at the node to 0 at its neighbours. It then moves to a
neighbour at the rate :math:`1 / (2 m_i\,\mathrm{gap})`. That is exact for 1, :math:`F` and
:math:`|F|^{2 - 2\beta}`, the first three terms of any price at zero.
"""

import math

import numpy as np
from scipy.special import hyp2f1

from sabrrepro.numerics.compiled import Floats
from sabrrepro.numerics.walks import Walk, smooth_walk
from sabrrepro.pde.two_factor.axis import ForwardAxis, signed_power


def forward_walk(axis: ForwardAxis, u: Floats, carry: float) -> Walk:
    """The walk on an axis's nodes. Only a lognormal forward has a carry."""
    levels = axis.levels(u)
    if axis.is_singular(levels):
        return _singular_walk(levels, axis.eq.beta, axis.reflects)
    gaps, local = np.diff(levels), abs(levels[1:-1]) ** axis.eq.beta
    weights = local / (axis.core * np.cosh(u[1:-1]) * (u[2:] - u[:-2]))
    drift = drift_rates(carry * levels[1:-1], gaps[:-1], gaps[1:])
    walk = smooth_walk(
        *(np.pad(each, 1) for each in (weights / gaps[1:], weights / gaps[:-1], *drift))
    )
    # A heavy tail takes value to the top node, whose level cannot grow. Its mass grows instead.
    walk.drift_up[-1] = -carry
    return walk


def drift_rates(drift: Floats, below: Floats, above: Floats) -> tuple[Floats, Floats]:
    """Central differences between nodes these distances away: a mean, and no variance."""
    return drift * (below / above) / (below + above), -drift * (above / below) / (below + above)


def speed_measure(levels: Floats, beta: float) -> tuple[Floats, Floats]:
    """The parts of each node's m that lie below it and above it. No cell may straddle zero."""
    gaps, far = np.diff(levels), np.maximum(abs(levels[:-1]), abs(levels[1:]))
    flat, share = gaps * far ** (-2 * beta) / 2, np.minimum(gaps / far, 1.0)
    outer, inner = flat * hyp2f1(2 * beta, 1, 3, share), flat * hyp2f1(2 * beta, 2, 3, share)
    positive = levels[1:] > 0
    below, above = np.where(positive, outer, inner), np.where(positive, inner, outer)
    return np.append(0.0, below), np.append(above, 0.0)


def _singular_walk(levels: Floats, beta: float, reflects: bool) -> Walk:
    """The correlation's term is weighted by the hats too, which gives the joint rates.

    They hold a cell's integral of |F|^(-beta) times the slope of the price, over its mean slope.
    At a free zero the slope is about constant. At a reflecting one it is that of F^(2 - 2 beta).
    """
    gaps, power = np.diff(levels), 1 - beta
    if reflects:
        integrals = 2 * power * np.diff(levels ** (2 - 3 * beta)) / (2 - 3 * beta)
        lengths = integrals * (gaps / np.diff(levels ** (2 * power)))
    else:
        lengths = np.diff(signed_power(levels, power)) / power
    frequency = 1 / (2 * np.add(*speed_measure(levels, beta)))
    frequency[-1] = 0.0
    if not reflects:
        frequency[0] = 0.0

    def up_and_down(per_cell: Floats) -> tuple[Floats, Floats]:
        return frequency * np.append(per_cell, 0.0), frequency * np.append(0.0, per_cell)

    still = np.zeros(levels.size)
    return Walk(*up_and_down(1 / gaps), still, still, *up_and_down(math.sqrt(2) * lengths / gaps))
