"""The Euler scheme, with the volatility stepped exactly, and with barriers if there are any."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sabrrepro.knock_out import BarrierOption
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
from sabrrepro.simulation.bridge import watch
from sabrrepro.simulation.laws import later_volatility
from sabrrepro.simulation.pace import Pace, allowed_step, default_pace
from sabrrepro.simulation.results import Moments, moments_of

BLOCK = 384  # Paths that step together, in the fastest cache.
BURST = 16  # Steps between two sweeps for paths that are done.
DEFAULT_STEPS, DEFAULT_SPREAD, DEFAULT_SHARE = 256, 0.05, 0.004
# The rows of a block: each path's state, and then what one step works in.
LEVEL, LOG_VOL, TIME_LEFT, SURVIVAL, VOL_SHOCK, OWN_SHOCK, LOCAL_VOL, ROOT_STEP, MOVED = range(9)
STATE_ROWS, ROWS = SURVIVAL + 1, MOVED + 1
BELOW_ZERO = {"absorbing": 0.0, "reflecting": -1.0, "free": 1.0}


class Dynamics(NamedTuple):
    """A level under zero is multiplied by ``below_zero``.

    A path that has surely touched a barrier stops, unless it is to ``knock_in``.
    If ``logarithmic``, the level is ln S and has the drift ``carry`` - A^2 / 2.
    """

    beta: float
    rho: float
    nu: float
    below_zero: float
    lower: float = -math.inf
    upper: float = math.inf
    knock_in: bool = False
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


def barrier_moments(
    option: BarrierOption, pace: Pace, rng: np.random.Generator, size: int
) -> Moments:
    """Each strike's payoff, weighted by the chance that the steps' Brownian bridges let it be paid.

    At beta = 1 the steps are in ln S, so that a constant volatility needs only one.
    """
    dynamics, start = _watched_dynamics(option), option.level
    if dynamics.logarithmic:
        start, pace = math.log(start), Pace(pace.longest)
    level, vol = np.full(size, start), np.full(size, option.model.alpha)
    level, _, _, survival = _run(level, vol, option.expiry, dynamics, pace, rng)
    if dynamics.logarithmic:
        level = np.exp(level if option.knock_in else np.minimum(level, dynamics.upper))
    weight = 1 - survival if option.knock_in else survival
    payoffs = (np.maximum(option.sign * (level - strike), 0.0) for strike in option.strikes)
    parts = [moments_of(weight * payoff) for payoff in payoffs]
    return Moments(size, np.array([p.mean for p in parts]), np.array([p.squares for p in parts]))


def _watched_dynamics(option: BarrierOption) -> Dynamics:
    model, lower, upper = option.model, option.lower, option.upper
    if model.boundary == "reflecting" and lower == -math.inf:
        lower = -upper  # A step is watched before it is mirrored.
    if model.beta < 1:
        below_zero = BELOW_ZERO[model.boundary]
        return Dynamics(model.beta, model.rho, model.nu, below_zero, lower, upper, option.knock_in)
    lower, upper = math.log(lower) if lower > 0 else -math.inf, math.log(upper)
    return Dynamics(
        0.0, model.rho, model.nu, 1.0, lower, upper, option.knock_in, True, *option.drifts
    )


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
    paths[LOG_VOL] = np.exp(paths[LOG_VOL])
    return paths


@fused_kernel
def _march(paths: Floats, states: np.ndarray, dynamics: Dynamics, pace: Pace, burst: int) -> None:
    """Step every path until it is done. A new one then takes its place in the block."""
    block = np.empty((ROWS, BLOCK + 8))  # Padded, so that its rows share no cache sets.
    stream, path = np.empty(BLOCK, np.uint64), np.empty(BLOCK, np.int64)
    moving, started = 0, 0
    while moving or started < states.size:
        while moving < BLOCK and started < states.size:
            for row in range(STATE_ROWS):
                block[row, moving] = paths[row, started]
            stream[moving], path[moving] = states[started], started
            moving, started = moving + 1, started + 1
        for _ in range(burst):
            _step(block, stream[:moving], dynamics, pace)
        for i in range(moving - 1, -1, -1):
            absorbed = dynamics.below_zero == 0 and block[LEVEL, i] == 0
            may_pay = dynamics.knock_in or block[SURVIVAL, i] > 0
            running = block[TIME_LEFT, i] > 0 and math.isfinite(block[LEVEL, i])
            if absorbed or not (may_pay and running):
                moving -= 1
                for row in range(STATE_ROWS):
                    paths[row, path[i]], block[row, i] = block[row, i], block[row, moving]
                stream[i], path[i] = stream[moving], path[moving]


@fused_kernel
def _step(block: Floats, stream: np.ndarray, dynamics: Dynamics, pace: Pace) -> None:
    """Several short loops, which the processor overlaps far better than one long one."""
    beta, rho, nu, below_zero, lower, upper, _, logarithmic, carry, kappa, theta = dynamics
    f, log_vol, rest, weight = block[LEVEL], block[LOG_VOL], block[TIME_LEFT], block[SURVIVAL]
    z, w = block[VOL_SHOCK], block[OWN_SHOCK]
    local, root, moved = block[LOCAL_VOL], block[ROOT_STEP], block[MOVED]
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
    if lower > -math.inf or upper < math.inf:
        variance = w  # That row is now free.
        for i in range(size):
            variance[i] = (local[i] * root[i]) ** 2
        watch(weight[:size], f, moved, variance, lower, upper)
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
