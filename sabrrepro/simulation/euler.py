"""The Euler scheme, with the volatility stepped exactly, and with a barrier if there is one."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sabrrepro.knock_out import KnockOut
from sabrrepro.models import SABR
from sabrrepro.numerics.compiled import Floats, fused_kernel
from sabrrepro.numerics.vector_math import (
    direction,
    exp,
    log,
    rough_exp,
    rough_log,
    streams,
    uniform_pair,
)
from sabrrepro.simulation.laws import later_volatility
from sabrrepro.simulation.pace import Pace, allowed_step, default_pace
from sabrrepro.simulation.results import Moments, moments_of

BLOCK = 384  # Paths that step together, in the fastest cache.
BURST = 16  # Steps between two sweeps for paths that are done.
DEFAULT_STEPS, DEFAULT_SPREAD, DEFAULT_SHARE = 256, 0.05, 0.004
BELOW_ZERO = {"absorbing": 0.0, "reflecting": -1.0, "free": 1.0}


class Dynamics(NamedTuple):
    """A level under zero is multiplied by ``below_zero``.

    If ``logarithmic``, the level is ln S and has the drift ``carry`` - A^2 / 2.
    """

    beta: float
    rho: float
    nu: float
    below_zero: float
    barrier: float = math.inf
    logarithmic: bool = False
    carry: float = 0.0
    kappa: float = 0.0
    theta: float = 0.0


@dataclass(frozen=True)
class Euler:
    """F moves by A |F|^beta dW. A level under zero becomes 0, its mirror image, or stays."""

    largest_spread = math.inf
    chunk_steps = 2**26  # Steps of all paths in one chunk: about a third of a second.

    def check(self, model: SABR) -> None:
        """Every boundary is accepted."""

    def default_pace(self, model: SABR, horizon: float) -> Pace:
        """The constants come from the bias benchmark."""
        return default_pace(
            model,
            horizon,
            fewest_steps=DEFAULT_STEPS,
            most_spread=DEFAULT_SPREAD,
            share=DEFAULT_SHARE,
        )

    def advance(
        self,
        model: SABR,
        level: Floats,
        vol: Floats,
        duration: float,
        pace: Pace,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """The levels and volatilities ``duration`` years later."""
        if duration == 0:
            return level, vol
        dynamics = Dynamics(model.beta, model.rho, model.nu, BELOW_ZERO[model.boundary])
        level, vol, left, _ = _run(level, vol, duration, dynamics, pace, rng)
        return level, later_volatility(model.nu, vol, left, rng)


def knock_out_moments(option: KnockOut, pace: Pace, rng: np.random.Generator, size: int) -> Moments:
    """Each strike's payoff, weighted by the chance that no step's Brownian bridge hit the barrier.

    At beta = 1 the steps are in ln S, so that a constant volatility needs only one.
    """
    m, start = option.model, option.level
    dynamics = Dynamics(m.beta, m.rho, m.nu, BELOW_ZERO[m.boundary], option.barrier)
    if m.beta == 1:
        start, pace = math.log(start), Pace(pace.longest)
        dynamics = Dynamics(0.0, m.rho, m.nu, 1.0, math.log(option.barrier), True, *option.drifts)
    level, vol = np.full(size, start), np.full(size, m.alpha)
    level, _, _, weight = _run(level, vol, option.expiry, dynamics, pace, rng)
    level = np.exp(np.minimum(level, dynamics.barrier)) if m.beta == 1 else level
    parts = [moments_of(weight * np.maximum(level - strike, 0.0)) for strike in option.strikes]
    return Moments(size, np.array([p.mean for p in parts]), np.array([p.squares for p in parts]))


def _run(
    level: Floats,
    vol: Floats,
    duration: float,
    dynamics: Dynamics,
    pace: Pace,
    rng: np.random.Generator,
) -> Floats:
    """The rows are the level, the volatility, the time left, and the chance of survival."""
    paths = np.array([level, np.log(vol), np.full(level.size, duration), np.ones(level.size)])
    burst = min(pace.steps(duration), BURST)
    _march(paths, streams(rng, level.size), dynamics, pace.evened(duration), burst)
    paths[1] = np.exp(paths[1])
    return paths


@fused_kernel
def _march(paths: Floats, states: np.ndarray, dynamics: Dynamics, pace: Pace, burst: int) -> None:
    """Step every path until it is done. A new one then takes its place in the block."""
    block = np.empty((9, BLOCK + 8))  # Padded, so that its rows share no cache sets.
    stream, path = np.empty(BLOCK, np.uint64), np.empty(BLOCK, np.int64)
    moving, started = 0, 0
    while moving or started < states.size:
        while moving < BLOCK and started < states.size:
            for row in range(4):
                block[row, moving] = paths[row, started]
            stream[moving], path[moving] = states[started], started
            moving, started = moving + 1, started + 1
        for _ in range(burst):
            _step(block, stream[:moving], dynamics, pace)
        for i in range(moving - 1, -1, -1):
            absorbed = dynamics.below_zero == 0 and block[0, i] == 0
            if absorbed or not (block[2, i] > 0 and block[3, i] > 0 and math.isfinite(block[0, i])):
                moving -= 1
                for row in range(4):
                    paths[row, path[i]], block[row, i] = block[row, i], block[row, moving]
                stream[i], path[i] = stream[moving], path[moving]


@fused_kernel
def _step(block: Floats, stream: np.ndarray, dynamics: Dynamics, pace: Pace) -> None:
    """Several short loops, which the processor overlaps far better than one long one."""
    beta, rho, nu, below_zero, barrier, logarithmic, carry, kappa, theta = dynamics
    f, log_vol, rest, weight = block[0], block[1], block[2], block[3]
    z, w, local, root, moved = block[4], block[5], block[6], block[7], block[8]
    size, across = stream.size, math.sqrt((1 - rho) * (1 + rho))
    floor = 0.0 if below_zero == 0 else -math.inf  # A level that is not above it stays put.
    for i in range(size):  # These three loops are normal_pair.
        z[i], w[i], stream[i] = uniform_pair(stream[i])
    for i in range(size):
        z[i] = rough_log(z[i])
    for i in range(size):
        length, (first, second) = math.sqrt(-2 * z[i]), direction(w[i])
        z[i], w[i] = length * first, length * second

    if kappa > 0:
        _revert(log_vol[:size], theta, kappa * pace.longest / 2)
    for i in range(size):
        local[i] = log_vol[i] + beta * rough_log(abs(f[i]))
    for i in range(size):
        local[i] = rough_exp(local[i]) * (f[i] > floor)

    if pace.share < math.inf:
        for i in range(size):
            step = min(rest[i], allowed_step(pace, f[i], local[i]))
            rest[i], root[i] = rest[i] - step, math.sqrt(step)
    else:
        whole = math.sqrt(pace.longest)
        for i in range(size):
            rest[i], root[i] = max(rest[i] - pace.longest, 0.0), whole if rest[i] > 0 else 0.0

    for i in range(size):
        drift = (carry - local[i] ** 2 / 2) * root[i] if logarithmic else 0.0
        moved[i] = f[i] + root[i] * (drift + local[i] * (rho * z[i] + across * w[i]))
    if barrier < math.inf:
        for i in range(size):
            room = 2 * (barrier - f[i]) * (barrier - moved[i]) / (local[i] * root[i]) ** 2
            weight[i] *= 1 - exp(-room) if moved[i] < barrier and weight[i] > 0 else 0.0
    for i in range(size):
        f[i] = moved[i] if moved[i] > 0 else below_zero * moved[i] + 0.0
        log_vol[i] += nu * root[i] * (z[i] - nu * root[i] / 2)
    if kappa > 0:
        _revert(log_vol[:size], theta, kappa * pace.longest / 2)


@fused_kernel
def _revert(log_vol: Floats, theta: float, exponent: float) -> None:
    """Half a step of mean reversion, solved exactly."""
    kept = math.exp(-exponent)
    for i in range(log_vol.size):
        log_vol[i] = log(theta + (exp(log_vol[i]) - theta) * kept)
