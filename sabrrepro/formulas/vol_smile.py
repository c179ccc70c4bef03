"""The smile of a method that gives an implied volatility and no price."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from sabrrepro import black_kernels
from sabrrepro.accuracy import Gaps
from sabrrepro.models import SABR
from sabrrepro.numerics.compiled import Floats
from sabrrepro.smile import Smile

# (strikes, forward, alpha, beta, rho, nu, expiry), with the shift added to the first two.
VolFormula = Callable[[Floats, float, float, float, float, float, float], Floats]

# The share of the smile's own length scale by which strikes are bumped for the density. With
# five points, truncation and rounding then both come to about 1e-10.
BUMP = 2e-3


class VolSmile(Smile):
    """Prices and density from a volatility formula. A subclass says which model quotes it."""

    def __init__(self, method: object, model: SABR, expiry: float, formula: VolFormula) -> None:
        super().__init__(method, model, expiry)
        self._formula = formula
        self._forward = model.forward + model.shift

    @abstractmethod
    def _quoted_time_value(self, forward: Floats, strikes: Floats, deviation: Floats) -> Floats:
        """The time value in the quoting model."""

    @abstractmethod
    def _quoted_density(self, levels: Floats, s: Floats, slope: Floats, bend: Floats) -> Floats:
        """The second derivative of the price, from the deviation and its derivatives in strike."""

    def _formula_at(self, shifted: Floats) -> Floats:
        m = self.model
        return self._formula(shifted, self._forward, m.alpha, m.beta, m.rho, m.nu, self.expiry)

    def _vol(self, strikes: Floats, gaps: Gaps) -> Floats:
        """The formula, and zero beyond the boundary, where options have no time value."""
        vol = self._formula_at(strikes + self.model.shift)
        vol[~self._reachable(strikes)] = 0.0
        gaps.mark(
            ~((vol >= 0) & (vol < math.inf)),
            "the expansion breaks down and gives the volatility {}, so use DensityPDE",
            vol,
        )
        return vol

    def _quoted_vol(self, strikes: Floats, gaps: Gaps) -> Floats:
        self._mark_unreachable(strikes, gaps)
        return self._vol(strikes, gaps)

    def _time_value(self, strikes: Floats, gaps: Gaps) -> Floats:
        deviation = self._vol(strikes, gaps) * math.sqrt(self.expiry)
        forward = np.full(strikes.size, self._forward)
        return self._quoted_time_value(forward, strikes + self.model.shift, deviation)

    def _density(self, levels: Floats, gaps: Gaps) -> Floats:
        m, root_time = self.model, math.sqrt(self.expiry)
        vol = self._vol(levels, gaps)
        alive = (vol > 0) & (vol < math.inf)
        shifted, s = levels[alive] + m.shift, vol[alive] * root_time
        normal_vol = m.alpha * abs(self._forward) ** m.beta
        scale = abs(shifted - self._forward) + normal_vol / max(m.nu, 1 / root_time)
        bump = BUMP * (scale if m.boundary == "free" else np.minimum(scale, shifted))
        far_left, left, right, far_right = (
            self._formula_at(shifted + n * bump) * root_time - s for n in (-2, -1, 1, 2)
        )
        density = np.zeros(levels.size)
        with np.errstate(all="ignore"):
            slope = (8 * (right - left) - (far_right - far_left)) / (12 * bump)
            bend = (16 * (right + left) - (far_right + far_left)) / (12 * bump) / bump
            density[alive] = self._quoted_density(shifted, s, slope, bend)
        gaps.mark(~np.isfinite(density), "the expansion overflows, so use DensityPDE")
        return density


class BlackVolSmile(VolSmile):
    """A smile quoted in Black volatility."""

    def _black_vol(self, strikes: Floats, gaps: Gaps) -> Floats:
        return self._quoted_vol(strikes, gaps)

    def _quoted_time_value(self, forward: Floats, strikes: Floats, deviation: Floats) -> Floats:
        return black_kernels.black_time_value(forward, strikes, deviation)

    def _quoted_density(self, levels: Floats, s: Floats, slope: Floats, bend: Floats) -> Floats:
        d1 = np.log(self._forward / levels) / s + s / 2
        d2, skew = d1 - s, levels * slope
        correction = 1 + 2 * d1 * skew + d1 * d2 * skew**2 + levels**2 * s * bend
        return np.exp(-(d2**2) / 2) / (black_kernels.ROOT_TWO_PI * levels * s) * correction


class NormalVolSmile(VolSmile):
    """A smile quoted in Bachelier volatility."""

    def _normal_vol(self, strikes: Floats, gaps: Gaps) -> Floats:
        return self._quoted_vol(strikes, gaps)

    def _quoted_time_value(self, forward: Floats, strikes: Floats, deviation: Floats) -> Floats:
        return black_kernels.bachelier_time_value(forward, strikes, deviation)

    def _quoted_density(self, levels: Floats, s: Floats, slope: Floats, bend: Floats) -> Floats:
        d = (self._forward - levels) / s
        correction = (1 + d * slope) ** 2 + s * bend
        return np.exp(-(d**2) / 2) / (black_kernels.ROOT_TWO_PI * s) * correction
