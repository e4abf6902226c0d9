"""This module makes the `regression` member: a total, divided among the areas."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from quaranta.features.forecasting.members.counts import last_totals, since_the_first, without_gaps
from quaranta.features.forecasting.members.regression.shares import divided_among_areas
from quaranta.features.forecasting.members.regression.total import regression_totals
from quaranta.features.forecasting.protocol import REGRESSION, ForecastInputs, Paths


class Regression:
    """This forecaster supplies the `regression` member."""

    @property
    def prior_weights(self) -> Mapping[str, float]:
        return {REGRESSION: 1.0}

    def forecast(self, inputs: ForecastInputs, rng: np.random.Generator) -> Mapping[str, Paths]:
        counts, supporting = inputs.target.counts, [each.counts for each in inputs.supporting]
        return {REGRESSION: Paths(regression_paths(counts, rng, inputs.draws, supporting))}


def regression_paths(
    counts: NDArray, rng: np.random.Generator, draws: int, supporting: Sequence[NDArray] = ()
) -> NDArray:
    """Draw paths [draw, week ahead, area] from counts [week, area], which have NaN for gaps."""
    counts = since_the_first(counts)
    filled, seen = without_gaps(counts), np.isfinite(counts)
    others = [last_totals(each, len(counts)) for each in supporting]
    totals = regression_totals(filled.sum(axis=1), seen.any(axis=1), others, rng, draws)
    return divided_among_areas(totals, filled, seen, rng)
