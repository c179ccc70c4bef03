"""The time schemes by name, with what the defaults need to know of each."""

from collections.abc import Callable
from typing import NamedTuple

from sabrrepro.numerics.compiled import Floats
from sabrrepro.pde import schemes
from sabrrepro.pde.schemes import Chain


class Scheme(NamedTuple):
    """A way to march (chain, state, step, steps), and the steps it needs on an easy problem."""

    march: Callable[[Chain, Floats, float, int], Floats]
    steps: int
    damps: bool = True
    exact_at_one_growth_rate: bool = False
    noise: float = 1e-14  # A negative probability this small is a zero.
    cost: float = 4e-8  # Generously, the seconds that one cell takes for one step.


SCHEMES = {
    "implicit-euler": Scheme(schemes.implicit_euler, 6000),
    "crank-nicolson": Scheme(schemes.crank_nicolson, 40, damps=False),
    "rannacher": Scheme(schemes.rannacher, 80),
    "bdf2": Scheme(schemes.bdf2, 80),
    "richardson": Scheme(schemes.richardson, 60, cost=6e-8),
    "lmg2": Scheme(schemes.lmg2, 60, cost=6e-8),
    "lmg3": Scheme(schemes.lmg3, 30, cost=9e-8),
    "lawson-swayne": Scheme(schemes.lawson_swayne, 24),
    "tr-bdf2": Scheme(schemes.tr_bdf2, 24, cost=5e-8),
    "bathe": Scheme(schemes.bathe, 16, cost=7e-8),
    "exponential": Scheme(
        schemes.exponential, 14, exact_at_one_growth_rate=True, noise=2e-13, cost=2e-7
    ),
}
