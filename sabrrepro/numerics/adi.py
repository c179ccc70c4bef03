"""Probability on a two-dimensional grid, marched by alternating direction implicit steps."""

from typing import NamedTuple

import numpy as np

from sabrrepro.numerics.compiled import Floats, kernel

THETA = 1 / 3  # The least weight at which the scheme is stable at any correlation.


class Walk(NamedTuple):
    """The rates at which one coordinate moves to the next node and to the one before.

    ``up`` and ``down`` are its diffusion, and are zero at both ends. The drift's rates add to them,
    and may be negative. An edge absorbs unless the drift leads away from it, as only y's may.
    The joint rates are this walk's factors in the rates of diagonal moves. Where the diffusion
    varies smoothly, they are the square roots of ``up`` and ``down``.
    """

    up: Floats
    down: Floats
    drift_up: Floats
    drift_down: Floats
    joint_up: Floats
    joint_down: Floats


def smooth_walk(up: Floats, down: Floats, drift_up: Floats, drift_down: Floats) -> Walk:
    """The walk of a diffusion that varies little from node to node."""
    return Walk(up, down, drift_up, drift_down, np.sqrt(up), np.sqrt(down))


@kernel
def march(x: Walk, y: Walk, rho: float, speed: Floats, start: Floats, times: Floats) -> Floats:
    """Carry the probabilities ``start[i, j]`` through ``times``; x diffuses at ``speed[j]``.

    The correlation ``rho`` joins moves of the two walks into diagonal ones, at |rho| times the
    product of their joint rates. That is a seven-point stencil, which at high correlation is far
    more accurate than the usual nine points, and stays stable on very uneven grids.

    The scheme is the modified Craig–Sneyd of in 't Hout and Welfert, of second order. With A0
    the mixed term, A1 and A2 the walks, and S the inverse of (1 - θ dt A1)(1 - θ dt A2),

        first = S dt (A0 + A1 + A2) p
        p += S [dt (A0 + A1 + A2) p + dt (A0 / 2 + (1/2 - θ)(A1 + A2)) first].

    Each operator conserves total probability, and any mean that the walks conserve.
    """
    state, change, first = start.copy(), np.empty_like(start), np.empty_like(start)
    inverse_x, inverse_y = np.empty_like(start), np.empty((y.up.size, 1))
    for n in range(1, times.size):
        dt = times[n] - times[n - 1]
        _factorise(x, THETA * dt, speed, inverse_x)
        _factorise(y, THETA * dt, np.ones(1), inverse_y)
        change[:] = 0.0
        _add_flow(x, y, rho, speed, state, dt, dt, change)
        _solve(x, y, THETA * dt, speed, inverse_x, inverse_y, change, first)
        _add_flow(x, y, rho, speed, first, (0.5 - THETA) * dt, dt / 2, change)
        _solve(x, y, THETA * dt, speed, inverse_x, inverse_y, change, first)
        state += first
    return state


@kernel
def _add_flow(
    x: Walk,
    y: Walk,
    rho: float,
    speed: Floats,
    p: Floats,
    straight: float,
    mixed: float,
    out: Floats,
) -> None:
    """Add (straight (A1 + A2) + mixed A0) p to ``out``."""
    last, size = p.shape[0] - 1, p.shape[1]
    y_up, y_down = straight * (y.up + y.drift_up), straight * (y.down + y.drift_down)
    joint_up, joint_down = np.sqrt(speed) * y.joint_up, np.sqrt(speed) * y.joint_down
    x_up, x_down = mixed * abs(rho) * x.joint_up, mixed * abs(rho) * x.joint_down
    # What each node of a row sends to the next node in y and to the one before, padded by one.
    rising, falling = np.zeros(size + 2), np.zeros(size + 2)
    for i in range(last + 1):
        left, right = max(i - 1, 0), min(i + 1, last)
        below, row, above, target = p[left], p[i], p[right], out[i]
        from_left, from_right = straight * x.up[left], straight * x.down[right]
        leaving = straight * (x.up[i] + x.down[i])
        right_in, right_out = x_up[left], x_up[i]
        left_in, left_out = x_down[right], x_down[i]
        for j in range(size):
            rightward = right_in * below[j] - right_out * row[j]
            leftward = left_in * above[j] - left_out * row[j]
            with_rise, with_fall = (leftward, rightward) if rho < 0 else (rightward, leftward)
            rising[j + 1] = y_up[j] * row[j] + joint_up[j] * with_rise
            falling[j + 1] = y_down[j] * row[j] + joint_down[j] * with_fall
        for j in range(size):
            along_x = from_left * below[j] + from_right * above[j] - leaving * row[j]
            along_y = rising[j] - rising[j + 1] + falling[j + 2] - falling[j + 1]
            target[j] += speed[j] * along_x + along_y
        if x.drift_up[left] != 0 or x.drift_down[right] != 0:
            from_left, from_right = straight * x.drift_up[left], straight * x.drift_down[right]
            leaving = straight * (x.drift_up[i] + x.drift_down[i])
            for j in range(size):
                target[j] += from_left * below[j] + from_right * above[j] - leaving * row[j]


@kernel
def _factorise(walk: Walk, step: float, speed: Floats, inverse: Floats) -> None:
    """The reciprocal pivots of 1 - step A, for many speeds at once."""
    kept = np.ones(speed.size)
    for i in range(walk.up.size):
        up, down, row = step * walk.up[i], step * walk.down[i], inverse[i]
        drift_up, drift_down = step * walk.drift_up[i], step * walk.drift_down[i]
        for j in range(speed.size):
            surplus = 1 + (down * speed[j] + drift_down) * kept[j]
            row[j] = 1 / (surplus + up * speed[j] + drift_up)
            kept[j] = surplus * row[j]


@kernel
def _solve(
    x: Walk,
    y: Walk,
    step: float,
    speed: Floats,
    inverse_x: Floats,
    inverse_y: Floats,
    source: Floats,
    out: Floats,
) -> None:
    """Put S source into ``out``. Each sweep runs across all lines at once, to keep the CPU busy."""
    rows, size = source.shape
    out[0] = source[0]
    for i in range(1, rows):
        rate, drift = step * x.up[i - 1], step * x.drift_up[i - 1]
        given, before, row, inverse = source[i], out[i - 1], out[i], inverse_x[i]
        for j in range(size):
            row[j] = (given[j] + (rate * speed[j] + drift) * before[j]) * inverse[j]
    for i in range(rows - 2, -1, -1):
        rate, drift = step * x.down[i + 1], step * x.drift_down[i + 1]
        after, row, inverse = out[i + 1], out[i], inverse_x[i]
        for j in range(size):
            row[j] += (rate * speed[j] + drift) * inverse[j] * after[j]
    for i in range(rows):
        out[i, 0] *= inverse_y[0, 0]
    for j in range(size - 1):
        rate, pivot = step * (y.up[j] + y.drift_up[j]), inverse_y[j + 1, 0]
        for i in range(rows):
            out[i, j + 1] = (out[i, j + 1] + rate * out[i, j]) * pivot
    for j in range(size - 1, 0, -1):
        rate = step * (y.down[j] + y.drift_down[j]) * inverse_y[j - 1, 0]
        for i in range(rows):
            out[i, j - 1] += rate * out[i, j]
