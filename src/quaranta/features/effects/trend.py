"""Whether a contrast can be told from a trend that all places share.

Two signs are read. One is in the calendar alone: a regression on the levels has less information
on a contrast once each date has an intercept of its own, and the share that is left comes from
places that differed on the same date. The other is in the posterior: the share of the contrast's
variance that goes with the shared drift over the same dates.

An effect through mobility needs both of its links told from a trend, so the weaker one counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from quaranta.arrays import Array
from quaranta.inference.effects.contrasts import Contrast, Contrasts
from quaranta.inference.effects.factors import Factor
from quaranta.inference.processes import OVERALL, levels_of, steps_of
from quaranta.observations.data import Observed

RIDGE = 1e-9  # which makes the variance of what cannot be estimated vast, and not undefined
VAST = 1e-3 / RIDGE


class Entanglement(NamedTuple):
    """How far a contrast is bound up with a shared trend. NaN stands where it does not apply."""

    within_dates: float
    with_drift: float


def entanglements(contrasts: Contrasts, observed: Sequence[Observed]) -> list[Entanglement]:
    """Measures both signs for each contrast. Places differ only as far as the counts can show."""
    people = _people_by_area(contrasts, observed)
    averaging, weights = people / people.sum(axis=1, keepdims=True), people.sum(axis=1)
    weights = weights / weights.sum()
    found: dict[Contrast, Entanglement] = {}
    for target in {each.target for each in contrasts.each}:
        factors = [f for f in contrasts.factors if f.target == target and f.estimates]
        trend, overall, within = _regression(factors, averaging, weights)
        drift = _shared_drift(contrasts, len(trend))
        for each, draws in zip(contrasts.each, contrasts.draws.T, strict=True):
            signs = np.array([_power(f, each.above) - _power(f, each.below) for f in factors])
            if signs.any() and (variance := signs @ overall @ signs) < VAST:
                mistaken = drift @ trend @ overall @ signs  # what a regression makes of the drift
                share = float(variance / (signs @ within @ signs))
                if len(each.measures) > 1:
                    share = min(share, _orders_within_dates(each, contrasts, averaging, weights))
                found[each] = Entanglement(round(share, 6), _explained(draws, mistaken))
    return [found.get(each, Entanglement(np.nan, np.nan)) for each in contrasts.each]


def _power(factor: Factor, product: Sequence[Factor]) -> float:
    """Returns the power to which a product holds a factor's direct effect, by every route."""
    routes = (route for each in product for route in each.routes if route.grade is factor)
    return (factor in product) + sum(float(r.response.mean @ r.weights) for r in routes)


def _orders_within_dates(
    contrast: Contrast, contrasts: Contrasts, averaging: Array, weights: Array
) -> float:
    """Returns the first sign for a regression on one calendar's levels alone, as mobility's is."""
    own = (contrast.measure, contrast.target)
    factors = [f for f in contrasts.factors if (f.measure, f.target) == own]
    _, overall, within = _regression(factors, averaging, weights)
    signs = np.array([(f in contrast.above) - (f in contrast.below) for f in factors])
    variance = signs @ overall @ signs
    return float(variance / (signs @ within @ signs)) if variance < VAST else 0.0


def _regression(
    factors: Sequence[Factor], averaging: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Returns the trend [date, factor], and covariances with one intercept and with one a date."""
    design = np.stack([factor.extent @ averaging.T for factor in factors], axis=-1)
    by_date = np.einsum("daf,a->df", design, weights)
    overall = _covariance(design - by_date.mean(axis=0), weights)
    within = _covariance(design - by_date[:, None], weights)
    return by_date - by_date.mean(axis=0), overall, within


def _people_by_area(contrasts: Contrasts, observed: Sequence[Observed]) -> Array:
    """Returns [area, place]: the residents of the finest areas that were fitted, or of places."""
    residents = contrasts.simulation.geography.residents
    if fitted := [list(each.areas.values()) for each in observed if each.source.fit]:
        finest = max(({tuple(places) for places in areas} for areas in fitted), key=len)
        positions = np.arange(len(residents))
        people = residents * np.array([np.isin(positions, places) for places in sorted(finest)])
    else:
        people = np.diag(residents)
    return people[people.sum(axis=1) > 0]


def _covariance(design: Array, weights: Array) -> Array:
    """Returns the covariance of a weighted regression's coefficients, for unit noise."""
    information = np.einsum("daf,a,dag->fg", design, weights, design, optimize=True) / len(design)
    return np.linalg.inv(information + RIDGE * np.eye(len(information)))


def _shared_drift(contrasts: Contrasts, days: int) -> Array:
    """Returns the logarithm [draw, date] of the drift that all places share."""
    posterior = contrasts.posterior
    if not (drift := posterior.drift):
        return np.zeros((len(posterior), days))
    if drift.fades:
        levels = posterior[levels_of(OVERALL)]
    else:
        levels = posterior[steps_of(OVERALL)].cumsum(axis=1)
    steps = drift.first + np.timedelta64(drift.days, "D") * np.arange(levels.shape[1])
    taken = np.searchsorted(steps, contrasts.simulation.dates[:days], side="right")
    return np.pad(levels, ((0, 0), (1, 0)))[:, taken]


def _explained(draws: Array, by: Array) -> float:
    """Returns the share of the draws' variance that a straight line in `by` explains."""
    if not (np.isfinite(draws).all() and np.ptp(draws) and np.ptp(by)):
        return np.nan
    return float(np.corrcoef(draws, by)[0, 1] ** 2)
