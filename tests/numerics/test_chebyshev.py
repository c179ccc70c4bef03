import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval3d

from sabrrepro.numerics import chebyshev


def test_a_smooth_function_is_interpolated():
    def function(a, b, c):
        return np.exp(a * b / 4) * np.cos(c + a / 2)

    grid = np.meshgrid(*map(chebyshev.nodes, (14, 12, 20)), indexing="ij")
    series = chebyshev.trim(chebyshev.fit(function(*grid)), 1e-12)
    points = np.random.default_rng(1).uniform(-1, 1, (3, 300))
    assert series.shape[2] < 20
    np.testing.assert_allclose(chebyshev.evaluate(series, *points), function(*points), atol=1e-10)
    np.testing.assert_allclose(chebyshev.evaluate(series, *points), chebval3d(*points, series))


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 2, 5), (2, 3, 6), (3, 4, 14)])
@pytest.mark.parametrize("count", [0, 1, chebyshev.BLOCK, 2 * chebyshev.BLOCK + 3])
def test_any_shape_of_series_is_summed_at_any_number_of_points(shape, count):
    rng = np.random.default_rng(2)
    series, points = rng.normal(size=shape), rng.uniform(-1, 1, (3, count))
    found = chebyshev.evaluate(series, *points)
    np.testing.assert_allclose(found, chebval3d(*points, series), rtol=0, atol=1e-13)
