"""The table of estimated effects, each with what it rests on."""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np
import pandas as pd

from quaranta.engine.simulation import Simulation
from quaranta.features.effects.trend import Entanglement, entanglements
from quaranta.inference.effects import constants
from quaranta.inference.effects.contrasts import Contrast, Contrasts
from quaranta.inference.effects.placebos import Placebo, kept_with
from quaranta.inference.posterior import INTERVAL, Posterior
from quaranta.inference.priors import Drift, Unknown
from quaranta.observations.data import Observed
from quaranta.study.study import Study

COLUMNS = [
    *("measure", "level", "against", "target", "value", "lower", "upper"),
    *("basis", "prior_share", *Entanglement._fields),
]


class Basis(StrEnum):
    """What an estimate rests on. The first that applies is given."""

    ASSUMED = "assumed"
    PRIOR_ONLY = "prior only"
    FAILED = "failed a placebo check"
    TREND = "not told from a trend"
    MOSTLY_PRIOR = "mostly prior"
    COUNTS = "counts"


def effects(
    posterior: Posterior, fitted: Study | Simulation, unknowns: Sequence[Unknown | Drift] = ()
) -> pd.DataFrame:
    """Tabulates the ratio of factors for each pair of levels, as effects.csv does.

    The columns are `measure`, `level`, `against`, `target`, `value`, `lower` and `upper` (a 95 %
    interval), then `basis`, `prior_share`, `within_dates` and `with_drift`.

    Args:
        fitted: the study or the simulation that was fitted.
        unknowns: with a simulation, those of the fit, from whose priors `prior_share` comes.
    """
    observed: Sequence[Observed] = ()
    if isinstance(fitted, Study):
        unknowns, observed = fitted.baseline.unknowns, fitted.observed
        fitted = fitted.baseline.simulation
    contrasts = Contrasts.of(posterior, fitted)
    return effects_table(contrasts, unknowns, observed, kept_with(posterior) or ())


def effects_table(
    contrasts: Contrasts,
    unknowns: Sequence[Unknown | Drift],
    observed: Sequence[Observed],
    placebos: Sequence[Placebo],
) -> pd.DataFrame:
    failed = {placebo.measure for placebo in placebos if not placebo.passed}
    with np.errstate(invalid="ignore"):
        lower, upper = np.quantile(np.exp(contrasts.draws), INTERVAL, axis=0)
    numbers = np.column_stack([np.exp(contrasts.centre), lower, upper])
    shares, trends = contrasts.prior_shares(unknowns), entanglements(contrasts, observed)
    rows = [
        (
            *(each.measure, each.level, each.against, each.target, *interval),
            *(_basis(each, bool(each.measures & failed), share, trend).value, share, *trend),
        )
        for each, interval, share, trend in zip(
            contrasts.each, numbers, shares, trends, strict=True
        )
        if np.isfinite(interval).all()  # nothing has a ratio to a factor of zero
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def _basis(contrast: Contrast, failed: bool, prior_share: float, trend: Entanglement) -> Basis:
    if not contrast.estimated:
        return Basis.ASSUMED
    if not all(factor.occurred for factor in contrast.estimated):
        return Basis.PRIOR_ONLY
    if failed:
        return Basis.FAILED
    if (
        trend.within_dates < constants.LEAST_WITHIN_DATES
        or trend.with_drift > constants.MOST_WITH_DRIFT
    ):
        return Basis.TREND
    return Basis.MOSTLY_PRIOR if prior_share > constants.MOSTLY_PRIOR else Basis.COUNTS
