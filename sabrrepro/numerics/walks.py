"""A diffusion in one coordinate, as a walk between the nodes of a grid."""

from typing import NamedTuple

import numpy as np

from sabrrepro.numerics.compiled import Floats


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
