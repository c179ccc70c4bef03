"""The low-bias scheme of Chen, Oosterlee and van der Weide (2012)."""

from sabrrepro.numerics.compiled import Floats, fused_kernel
from sabrrepro.simulation.laws import unit_lognormal
from sabrrepro.simulation.piecewise import Piecewise


def mean_variance(score: Floats, rise_score: Floats, spread: Floats, last: float = 1 / 3) -> Floats:
    """Step 2: I is lognormal, with a mean and a variance that are expanded in s = spread^2.

    With w = x + s/2, the variance is s/3 and the mean is

        1 + w + (2w^2 - s/2)/3 + (w^3 - ws)/3 + (2w^4/3 - 3w^2 s/2 + ``last`` s^2)/5.

    The Taylor series of the exact mean has 1/3 for ``last``. Other software has 2.
    """
    mean = _mean(rise_score, spread, last)
    return mean * unit_lognormal((spread / mean) ** 2 / 3, score)


@fused_kernel
def _mean(rise_score: Floats, spread: Floats, last: float) -> Floats:
    s = spread * spread
    w = spread * rise_score + s / 2
    series = 1 - s / 3 + w * (2 / 3 - 0.3 * s + w * (1 / 3 + w * 2 / 15))
    return 1 - s / 6 + last * s * s / 5 + w * series


# Beyond this spread the expanded mean can be negative.
LOW_BIAS = Piecewise(mean_variance=mean_variance, largest_spread=1.35)
