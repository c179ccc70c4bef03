"""Hagan's fit of many ordinary smiles at once, without the cost of ``calibrate`` for each.

A smile is ordinary if ``calibrate`` would accept its quotes with no doubt, search once, and have
nothing to say of the result. The tests of that here are stricter than its own. Every other smile
is left for it, so it alone gives errors and warnings.
"""

from typing import Any, NamedTuple

import numpy as np

from sabrrepro import checks
from sabrrepro.calibration import units
from sabrrepro.calibration.diagnosis import POOR_ERROR
from sabrrepro.calibration.hagan_fit import LARGE_TERM, POOR, WILD_SPREAD
from sabrrepro.calibration.quotes import STAGE
from sabrrepro.calibration.surfaces.batch_search import LARGEST_RHO, search_all
from sabrrepro.calibration.surfaces.nodes import Node
from sabrrepro.models import SABR
from sabrrepro.numerics.compiled import Floats

UNKNOWNS = 3
PLAIN_OPTIONS = {"beta", "quote", "method", "shift", "boundary"}
LEAST_SPREAD = 0.01  # Of nu sqrt(T).
LEAST_TERM = -0.03  # A c T under -1/31 brings a second alpha near enough to be searched for.
ROOM = 0.99  # Keeps a result off a threshold, where rounding could decide.


class Batch(NamedTuple):
    """Smiles in rows. Forwards and expiries are columns, and a weight of 1 is the third largest."""

    forwards: Floats
    expiries: Floats
    strikes: Floats
    vols: Floats
    weights: Floats


def market_for(options: dict[str, Any]) -> SABR | None:
    """A model with the beta, shift and boundary of every fit, if the options are plain enough."""
    given = {name: value for name, value in options.items() if value is not None}
    if "beta" not in given or not given.keys() <= PLAIN_OPTIONS:
        return None
    shared = {name: options[name] for name in ("beta", "shift", "boundary") if name in options}
    market = SABR(forward=checks.LARGEST, alpha=1, rho=0, nu=0, **shared)
    is_normal_model = market.boundary == "free" and market.beta == 0 and given["quote"] == "normal"
    return market if market.boundary == "absorbing" or is_normal_model else None


def fit_ordinary(nodes: list[Node], market: SABR, quote: str) -> list[Node]:
    """The nodes in their order, with a fit for each that is ordinary."""
    by_size: dict[int, list[int]] = {}
    for position, node in enumerate(nodes):
        if node.strikes.size >= UNKNOWNS and not node.note:
            by_size.setdefault(node.strikes.size, []).append(position)
    results = list(nodes)
    for positions in by_size.values():
        with np.errstate(all="ignore"):
            fitted = _fit_alike([nodes[position] for position in positions], market, quote)
        for n, node in fitted.items():
            results[positions[n]] = node
    return results


def _fit_alike(nodes: list[Node], market: SABR, quote: str) -> dict[int, Node]:
    batch = _batch_of(nodes)
    plain = np.flatnonzero(_is_valid(batch, market) & _has_plain_units(batch, market, quote))
    batch = Batch(*(array[plain] for array in batch))
    points, vols, terms = search_all(
        quote == "black",
        market.beta,
        batch.forwards[:, 0] + market.shift,
        batch.expiries.flatten(),
        batch.strikes + market.shift,
        batch.vols,
        batch.weights,
    )
    residuals = vols - batch.vols
    squares = (batch.weights * residuals**2).sum(axis=1)
    errors = np.sqrt(squares / np.minimum(batch.weights, 1).sum(axis=1)) / batch.vols.mean(axis=1)
    is_final = _is_final(batch, market, quote, points, terms, errors)
    rmses = np.sqrt(squares / batch.weights.sum(axis=1)).tolist()

    fitted, parameters = {}, points.tolist()
    for row, n in zip(np.flatnonzero(is_final).tolist(), plain[is_final].tolist(), strict=True):
        node = nodes[n]
        fitted[n] = Node(
            expiry=node.expiry,
            tenor=node.tenor,
            forward=node.forward,
            strikes=node.strikes,
            vols=node.vols,
            weights=node.weights,
            fixed=("beta",),
            model=_model(market, node.forward, *parameters[row]),
            residuals=residuals[row],
            rmse=rmses[row],
            converged=True,
        )
    return fitted


def _batch_of(nodes: list[Node]) -> Batch:
    vols = np.array([node.vols for node in nodes])
    weights = np.ones(vols.shape)
    if nodes[0].weights is not None:
        weights = np.array([node.weights for node in nodes])
        weights /= abs(np.sort(weights)[:, [-UNKNOWNS]])
    return Batch(
        forwards=np.array([node.forward for node in nodes])[:, None],
        expiries=np.array([node.expiry for node in nodes])[:, None],
        strikes=np.array([node.strikes for node in nodes]),
        vols=vols,
        weights=weights,
    )


def _is_valid(batch: Batch, market: SABR) -> np.ndarray:
    """Whole and in range, with no repeated strike and no heavy weight. NaN fails every test."""
    holds = (batch.vols > 1 / checks.LARGEST) & (batch.vols < checks.LARGEST)
    holds &= (batch.weights >= 0) & (batch.weights < STAGE)
    holds &= (batch.expiries > 1 / checks.LARGEST) & (batch.expiries <= units.LONG_EXPIRY)
    holds &= abs(batch.strikes) < checks.LARGEST
    if market.boundary != "free":
        holds &= batch.strikes + market.shift > 1 / checks.LARGEST
    holds[:, 1:] &= np.diff(np.sort(batch.strikes)) > 0
    return np.asarray(holds.all(axis=1))


def _has_plain_units(batch: Batch, market: SABR, quote: str) -> np.ndarray:
    """None of the signs that ``units.doubt_about`` looks for in the quotes."""
    forwards, expiries, strikes = batch.forwards[:, 0], batch.expiries[:, 0], batch.strikes
    lowest, highest, middle = strikes.min(axis=1), strikes.max(axis=1), np.median(strikes, axis=1)
    levels, reach = abs(forwards + market.shift), abs(strikes).max(axis=1)
    holds = (lowest <= forwards) & (forwards <= highest)
    holds &= (lowest > 0) | (reach < units.FAR_RATIO * np.maximum(levels, units.LEAST_RATE_UNIT))
    unlike_offsets = abs(middle) > units.NEAR_ZERO * reach
    holds &= (lowest > 0) | unlike_offsets | (abs(forwards - middle) < units.OFF_CENTRE * reach)

    if quote == "black":
        unit = np.ones(levels.size)
        distances = np.log((strikes + market.shift) / (batch.forwards + market.shift))
        is_price = levels > units.HIGHEST_RATE
        holds &= is_price | (batch.vols.max(axis=1) > units.LEAST_BLACK_VOL_OF_A_RATE)
        holds &= (market.shift <= units.HIGHEST_RATE) | (reach > units.HIGHEST_RATE)
    else:
        unit, distances = np.maximum(levels, units.LEAST_RATE_UNIT), strikes - batch.forwards
    holds &= batch.vols.min(axis=1) < units.SUSPECT / 2 * unit
    deviations = np.median(abs(distances) / batch.vols, axis=1) / np.sqrt(expiries)
    return holds & (deviations < ROOM * units.FAR_MEDIAN / np.where(expiries < 1, 1, 4))


def _is_final(
    batch: Batch, market: SABR, quote: str, points: Floats, terms: Floats, errors: Floats
) -> np.ndarray:
    """Clear of every bound, and with no sign of a second minimum."""
    _, rho, nu = points.T
    expiries = batch.expiries[:, 0]
    spreads = nu * np.sqrt(expiries)
    holds = (abs(rho) < ROOM * LARGEST_RHO) & (spreads > LEAST_SPREAD) & (spreads < WILD_SPREAD)
    holds &= (errors < ROOM * POOR_ERROR) & (terms[:, -1] > LEAST_TERM) & (terms.min(axis=1) > -1)
    holds &= spreads * (1 + terms[:, :-1].min(axis=1)) < ROOM * units.LARGEST_SPREAD
    if 0 < market.beta < 1:
        highest_vols = batch.vols.max(axis=1)
        if quote == "normal":
            highest_vols /= batch.forwards[:, 0] + market.shift
        variances = (highest_vols**2 + nu**2) * expiries
        holds &= abs(terms).max(axis=1) < ROOM * LARGE_TERM
        holds &= (errors < ROOM * POOR) | (variances < ROOM * LARGE_TERM)
    return holds & (points[:, 0] > 1 / checks.LARGEST) & (points.max(axis=1) < checks.LARGEST)


def _model(market: SABR, forward: float, alpha: float, rho: float, nu: float) -> SABR:
    """``replace`` without its checks, which have been made, and cost as much as the fit."""
    model = object.__new__(SABR)
    vars(model).update(vars(market), forward=forward, alpha=alpha, rho=rho, nu=nu)
    return model
