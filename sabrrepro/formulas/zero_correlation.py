"""The exact SABR price when forward and volatility are uncorrelated."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from sabrrepro.formulas.cev import CEVSmile
from sabrrepro.formulas.price_smile import PriceSmile
from sabrrepro.formulas.random_clock import STEADY_BELOW
from sabrrepro.formulas.unabsorbed import FreeSmile, ReflectingSmile
from sabrrepro.models import SABR, check_problem, limit_spread
from sabrrepro.numerics.compiled import Floats
from sabrrepro.numerics.half_line import half_line
from sabrrepro.numerics.rational_exp import Complexes
from sabrrepro.probability import checked_mass
from sabrrepro.smile import Smile

LEAST_POWER = 1e-14  # Stands in for 1 - beta = 0, at which the formula is a limit.
SLOPE = 0.4  # Of the contour: the oscillation and the Gaussian then both decay along it.
PATH_STEP, KERNEL_STEP = 0.05, 0.1
NEGLIGIBLE_EXPONENT = 45.0
ZERO_STRIKE = 25.0  # A value of ln(q0 / q) at which put / strike has reached the mass at zero.


@dataclass(frozen=True, kw_only=True)
class ZeroCorrelation:
    r"""The exact price at ``rho=0``, for every boundary (Antonov, Konikov and Spector).

    Let :math:`t = \nu^2 T`, :math:`\theta = 1/(2 - 2\beta)`, :math:`q = K^{1-\beta}/(1-\beta)`,
    and :math:`q_0` the same for the forward. With absorption (2013) the time value is

    .. math::

        \frac{2}{\pi}\sqrt{fK}\;\mathrm{Im} \int e^{i\theta\varphi}\,\frac{G(s)}{\sinh s}\,ds,
        \qquad \sinh^2 s = \frac{\nu^2}{\alpha^2}\,(q^2 + q_0^2 - 2 q q_0 \cos\varphi),

    .. math::

        G(s) = \frac{2 e^{-t/8}}{t\sqrt{\pi t}} \int_s^\infty
        u\,e^{-u^2/2t} \sqrt{\cosh u - \cosh s}\,du,

    as :math:`\varphi` goes from 0 to :math:`\pi` and on to :math:`\pi + i\infty`. We move that
    path into the complex plane, where the integrand hardly oscillates. The relative error is
    under 1e-8, for ``beta`` up to 1 and for ``nu`` down to 0.

    A free boundary (2015) adds the paths that have reached zero and left it again. They are worth

    .. math::

        R = \frac{2}{\pi}\sqrt{|fK|}\,\sin\theta\pi
        \int \sinh\theta\psi\,\frac{G(s)}{\sinh s}\,ds

    along :math:`\varphi = \pi + i\psi`, with :math:`q` and :math:`q_0` taken from :math:`|K|` and
    :math:`|f|`. For a strike across zero from the forward, that is the whole time value.
    Reflection adds :math:`2R` to the absorbed call, and raises the mean by :math:`2R` at
    :math:`K = 0`. Both boundaries need ``beta`` under 1/2. Their prices and densities have a
    relative error under 1e-8 too. Unless ``beta=0``, the density grows without limit towards zero.

    Examples
    --------
    >>> model = SABR(forward=0.05, alpha=0.4, beta=0.3, rho=0, nu=0.6)
    >>> round(ZeroCorrelation().smile(model, expiry=1).call(0.05), 10)
    0.0394144051
    >>> free = SABR(forward=-0.002, alpha=0.03, beta=0.25, rho=0, nu=0.4, boundary="free")
    >>> ZeroCorrelation().smile(free, expiry=5).normal_vol([-0.01, 0, 0.01]).round(6)
    array([0.008658, 0.007315, 0.008694])
    """

    _held_at_zero = ("rho",)

    def smile(self, model: SABR, expiry: float) -> Smile:
        """The smile at ``expiry`` years."""
        expiry = check_problem(self, model, expiry, reflects=True)
        spread = limit_spread(model, expiry)
        if model.rho != 0 and model.nu != 0:
            raise ValueError(
                f"ZeroCorrelation treats rho=0 only, got rho={model.rho}: use TwoFactorPDE"
            )
        if model.boundary == "free":
            return FreeSmile(self, model, expiry)
        if model.boundary == "reflecting":
            return ReflectingSmile(self, model, expiry)
        return (CEVSmile if spread < STEADY_BELOW else _ExactSmile)(self, model, expiry)


class _ExactSmile(PriceSmile):
    _arbitrage_free = True

    @property
    def mass_at_zero(self) -> float:
        """The probability of absorption."""
        mass = self._share(-ZERO_STRIKE) if self.model.beta < 1 else 0.0
        return checked_mass(mass, "use MonteCarlo")

    def _shifted_time_value(self, strikes: Floats) -> Floats:
        forward = self.model.forward + self.model.shift
        logs = max(1 - self.model.beta, LEAST_POWER) * np.log(strikes / forward)
        return np.minimum(forward, strikes) * np.array([self._share(log) for log in logs])

    def _share(self, log_ratio: float) -> float:
        """The time value over the lesser of forward and strike, given ln(q / q0)."""
        m, t = self.model, self.model.nu**2 * self.expiry
        power = max(1 - m.beta, LEAST_POWER)
        theta, q0 = 1 / (2 * power), (m.forward + m.shift) ** power / power
        if log_ratio > 150:
            return 0.0
        radius = 2 * m.nu / m.alpha * q0 * math.exp(log_ratio / 2)
        width = min(math.sqrt(t) / radius, 1 / radius, 1 / theta)  # Of the integrand, in phi.
        pole = max(abs(log_ratio), 1e-12 * width)  # sinh s vanishes at phi = i pole.

        def sinh_s(offset: Complexes) -> Complexes:
            """At phi = i (pole - offset)."""
            return radius * np.sqrt(np.sinh(offset / 2) * np.sinh(pole - offset / 2))

        def log_size(log_gap: float) -> float:
            gap = math.exp(log_gap)
            sinh = radius * math.sqrt(math.sinh(gap / 2) * math.sinh(pole - gap / 2))
            return theta * gap - math.asinh(sinh) ** 2 / (2 * t) - 2 * math.log(sinh)

        # Along the imaginary axis the integral is real, so the path may start at the saddle point.
        bounds = math.log(pole) - 40, math.log(pole)
        gap = math.exp(minimize_scalar(log_size, bounds=bounds, options={"xatol": 1e-4}).x)
        u, du = half_line(min(gap, width) / 4, 200 / theta, PATH_STEP)
        bend = np.tanh(u / math.pi)
        offset = gap + 1j * math.pi * bend - SLOPE * u
        sinh = sinh_s(offset)
        s = np.arcsinh(sinh)
        exponent = theta * offset - s * s / (2 * t)
        matters = exponent.real >= exponent[0].real - NEGLIGIBLE_EXPONENT - t / 8
        ds = radius**2 * np.sinh(pole - offset) * (1j * (1 - bend**2) - SLOPE) * du
        ds /= 4 * sinh * np.cosh(s)
        terms = (np.exp(exponent) * ds / sinh)[matters] * _scaled_kernel(s[matters], t)
        return max(2 / math.pi * float(terms.sum().imag), 0.0)


def _scaled_kernel(s: Complexes, t: float) -> Complexes:
    """G(s) exp(s^2 / 2t), as an integral over w = u - s."""
    w, dw = half_line(t / (abs(s[-1]) + math.sqrt(t)) / 2, t / 2 + 9 * math.sqrt(t), KERNEL_STEP)
    s = s[:, None]
    sinh = np.sinh(s) * np.cosh(w / 2) + np.cosh(s) * np.sinh(w / 2)
    terms = (s + w) * np.exp(-w * (2 * s + w) / (2 * t) - t / 8) * np.sqrt(sinh)
    return (
        (terms * (np.sqrt(2 * np.sinh(w / 2)) * dw)).sum(axis=1) * 2 / (t * math.sqrt(math.pi * t))
    )
