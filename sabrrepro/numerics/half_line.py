"""Trapezoidal rules from zero, for integrands that change on many scales.

Above ``lowest`` the nodes are evenly spread in the logarithm. Under it they close in on zero
double exponentially, down to 1e-13 of it.
"""

import math

import numpy as np

from sabrrepro.numerics.compiled import Floats, kernel


@kernel
def half_line(lowest: float, highest: float, step: float) -> tuple[Floats, Floats]:
    """Nodes and weights from 0 to ``highest``."""
    logs, slopes = _spacing(math.log(highest / lowest), step)
    nodes = lowest * np.exp(logs)
    return nodes, nodes * slopes * step


@kernel
def log_half_line(log_lowest: float, log_highest: float, step: float) -> tuple[Floats, Floats]:
    """The same rule with its ends, nodes and weights as logarithms, so that none overflows."""
    logs, slopes = _spacing(log_highest - log_lowest, step)
    log_nodes = log_lowest + logs
    return log_nodes, log_nodes + np.log(slopes * step)


@kernel
def _spacing(span: float, step: float) -> tuple[Floats, Floats]:
    """ln(node / lowest), and its derivative in the evenly spaced variable."""
    even = np.arange(-3.3, span + 0.3, step)
    crowding = np.exp(-even)
    return even - crowding, 1 + crowding
