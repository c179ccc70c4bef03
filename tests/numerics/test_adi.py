import numpy as np
import pytest

from sabrrepro.numerics import adi


@pytest.mark.parametrize("rho", [-0.9, 0, 0.5])
def test_two_brownian_motions_get_their_covariance(rho):
    nodes = np.linspace(-8, 8, 81)
    rates = np.pad(np.full(79, 1 / (2 * 0.2**2)), 1)
    start = np.outer(np.arange(81) == 40, np.arange(81) == 40).astype(float)
    walk, times = adi.smooth_walk(rates, rates, 0 * rates, 0 * rates), np.linspace(0, 1, 41) ** 2
    masses = adi.march(walk, walk, rho, np.full(81, 0.25), start, times)
    moments = (
        masses.sum(),
        nodes**2 @ masses.sum(1),
        nodes**2 @ masses.sum(0),
        nodes @ masses @ nodes,
    )
    np.testing.assert_allclose(moments, [1, 0.25, 1, 0.5 * rho], atol=1e-10)
