"""Signs that quotes are in the wrong units, each with its likely cause.

The thresholds leave room for real markets: Black volatilities of 600% on rates near zero, one-month
strikes 17 deviations out, and currencies with a nu of 9.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sabrrepro.calibration.hagan_fit import FAR_BETTER, HaganFit
from sabrrepro.calibration.quotes import Quotes
from sabrrepro.models import SABR

# Multiples of a volatility's natural unit at which it is suspect, and at which it is refused.
SUSPECT, ABSURD = 3.0, 10.0
LEAST_RATE_UNIT, HIGHEST_RATE = 0.02, 0.25
LEAST_BLACK_VOL_OF_A_RATE, HIGHEST_NORMAL_VOL_OF_A_RATE = 0.02, 0.1
FAR_RATIO = 20.0  # Of strikes to the forward.
# In standard deviations: of the nearest strike, of the median one, and of the furthest.
FAR_NEAREST, FAR_MEDIAN, NEAR_FURTHEST = 5.0, 40.0, 0.1
# The forward's distance from the middle of strikes that centre on zero, as a share of their reach.
OFF_CENTRE, FAR_OFF_CENTRE = 0.15, 0.6
LARGEST_PER_CENT_OFFSET = 10.0
LONG_EXPIRY, ABSURD_EXPIRY = 60.0, 100.0
LARGEST_SPREAD = 7.0  # Of the nu sqrt(T) that the smile's curvature shows.


class Doubt(NamedTuple):
    """A warning. If it is ``grave``, no fit to such quotes counts as converged."""

    message: str
    grave: bool = False


def refuse_absurd_vols(quotes: Quotes, market: SABR) -> None:
    """Raise for volatilities that cannot be decimals."""
    if (lowest := quotes.vols.min()) > ABSURD * _vol_unit(quotes, market):
        raise ValueError(
            f"vols must be decimals, not per cent or basis points, got {lowest:g}: "
            + _vol_advice(quotes)
        )


def doubt_about(quotes: Quotes, market: SABR, hagan: HaganFit) -> Doubt | None:
    """The likeliest mistake. One often sets off the signs of others, which are not reported."""
    return (
        _absurd_expiry(quotes)
        or _wrong_vols(quotes, market)
        or _far_strikes(quotes, market)
        or _offsets(quotes, market, hagan)
        or _large_shift(quotes, market)
        or _long_expiry(quotes, hagan)
    )


def _vol_unit(quotes: Quotes, market: SABR) -> float:
    if quotes.quote == "black":
        return 1.0
    levels = np.append(quotes.strikes, market.forward) + market.shift
    return max(abs(levels).max(), LEAST_RATE_UNIT)


def _vol_advice(quotes: Quotes) -> str:
    advice = "write 23.6% as 0.236, and 54 basis points as 0.0054"
    if quotes.quote == "normal":
        advice += ", and pass Black volatilities with quote='black'"
    return advice


def _wrong_vols(quotes: Quotes, market: SABR) -> Doubt | None:
    lowest, highest, unit = quotes.vols.min(), quotes.vols.max(), _vol_unit(quotes, market)
    is_rate = abs(market.forward + market.shift) < HIGHEST_RATE
    wild_rate = is_rate and lowest > max(HIGHEST_NORMAL_VOL_OF_A_RATE, SUSPECT / 2 * unit)
    if lowest > SUSPECT * unit or (quotes.quote == "normal" and wild_rate):
        return Doubt(
            f"The vols, from {lowest:g} up, look like per cent or basis points: "
            f"{_vol_advice(quotes)}."
        )
    if quotes.quote == "black" and is_rate and highest < LEAST_BLACK_VOL_OF_A_RATE:
        return Doubt(f"The vols, up to {highest:g}, look like normal ones: pass quote='normal'.")
    return None


def _span(quotes: Quotes) -> str:
    return f"The strikes, from {quotes.strikes.min():g} to {quotes.strikes.max():g},"


def _far_strikes(quotes: Quotes, market: SABR) -> Doubt | None:
    level, sizes = abs(market.forward + market.shift), abs(quotes.strikes + market.shift)
    deviations = quotes.deviations(market)
    out_of_scale = sizes.min() > FAR_RATIO * max(level, LEAST_RATE_UNIT / 4)
    out_of_scale |= level > FAR_RATIO * sizes.max()
    far_out = deviations.max() > FAR_MEDIAN and np.median(deviations) > FAR_MEDIAN
    huge = abs(quotes.strikes).max() > FAR_RATIO * max(level, LEAST_RATE_UNIT)
    huge &= quotes.strikes.min() <= 0 and deviations.max() > FAR_NEAREST
    if not (out_of_scale or far_out or huge or deviations.min() > FAR_NEAREST):
        return None
    grave = bool(far_out or huge or (out_of_scale and deviations.min() > 1))
    far = f"{_span(quotes)} are far from the forward {market.forward:g}"
    if huge:
        in_per_cent = abs(quotes.strikes).max() < LARGEST_PER_CENT_OFFSET
        unit, divisor = ("per cent", "100") if in_per_cent else ("basis points", "10_000")
        return Doubt(
            f"{far}, and look like offsets from it in {unit}: strikes must have its units, so "
            f"pass forward + offsets / {divisor}.",
            grave,
        )
    if quotes.strikes.min() < market.forward < quotes.strikes.max():
        other = ", and pass Black ones with quote='black'" if quotes.quote == "normal" else ""
        return Doubt(
            f"{far}, by {np.median(deviations):.0f} standard deviations: check that they have its "
            f"units, that the vols do too and are not in per cent or basis points{other}.",
            grave,
        )
    return Doubt(
        f"{far}: check that they have its units, with neither in per cent or basis points, and "
        "are not offsets from it or ratios to it.",
        grave,
    )


def _offsets(quotes: Quotes, market: SABR, hagan: HaganFit) -> Doubt | None:
    """Strikes that centre on zero and not on the forward.

    A grid of fixed strikes for rates near zero does so too. It is let pass if it fits far better
    as it stands than as offsets.
    """
    strikes, forward = quotes.strikes, market.forward
    if not strikes.min() <= 0 <= strikes.max():
        return None
    middle, reach = np.median(np.unique(strikes)), abs(strikes).max()
    beyond = not strikes.min() < forward < strikes.max()
    mirrored = np.isclose(strikes[strikes < 0, None], -strikes, rtol=1e-6, atol=0).any()
    centred = mirrored and 2 * abs(middle) < abs(forward - middle) > OFF_CENTRE * reach
    if not (centred or (beyond and abs(forward) > OFF_CENTRE * reach and forward * middle >= 0)):
        return None
    moved = replace(quotes, strikes=strikes + forward)
    unbounded = market.boundary == "free" and quotes.quote == "normal"
    possible = unbounded or moved.strikes.min() + market.shift > 0
    if not possible or FAR_BETTER * hagan.fits[0].error < HaganFit(moved, market).fits[0].error:
        return None
    return Doubt(
        f"{_span(quotes)} lie about zero and not about the forward {forward:g}, so they look like "
        "offsets from it: if they are, pass forward + offsets.",
        grave=bool(centred and abs(forward - middle) > FAR_OFF_CENTRE * reach),
    )


def _large_shift(quotes: Quotes, market: SABR) -> Doubt | None:
    large = market.shift > HIGHEST_RATE > abs(quotes.strikes).max()
    if large and quotes.quote == "black" and quotes.deviations(market).max() < NEAR_FURTHEST:
        return Doubt(f"The shift {market.shift:g} looks like per cent: write 3% as 0.03.")
    return None


def _in_days(quotes: Quotes) -> str:
    return (
        f"The expiry {quotes.expiry:g} looks like days or months: it must be in years, so divide "
        "days by 365 and months by 12"
    )


def _absurd_expiry(quotes: Quotes) -> Doubt | None:
    return Doubt(f"{_in_days(quotes)}.", grave=True) if quotes.expiry > ABSURD_EXPIRY else None


def _long_expiry(quotes: Quotes, hagan: HaganFit) -> Doubt | None:
    """A short expiry's smile curves far more than any long one's."""
    if quotes.expiry > LONG_EXPIRY:
        return Doubt(f"{_in_days(quotes)}.")
    point = hagan.fits[0].point
    spread = point.nu * math.sqrt(quotes.expiry) * (1 + hagan.time_terms(point).min())
    if quotes.expiry > 1 and spread > LARGEST_SPREAD:
        return Doubt(f"{_in_days(quotes)}. The smile curves too much for so many years.")
    return None
