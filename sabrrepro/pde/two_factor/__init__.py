"""The two-factor SABR model itself: the yardstick for every approximation."""

from sabrrepro.pde.two_factor.method import TwoFactorPDE
from sabrrepro.pde.two_factor.smile import TwoFactorSmile

__all__ = ["TwoFactorPDE", "TwoFactorSmile"]
