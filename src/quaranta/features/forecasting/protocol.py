"""This module defines what a member of the ensemble is given, and what it must return.

To add a member, write a class with the two attributes of `Forecaster`. Pass it to `forecast` or
`backtest` in `forecasters`, or add it to `default_forecasters` in `task.py`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from quaranta.features.forecasting.vintages import DataAsOf
from quaranta.observations.data import Observed

LEARNED, REGRESSION, POSTERIOR = "learned", "regression", "posterior"
DEFAULT_MEMBERS = (LEARNED, REGRESSION)


@dataclass(frozen=True, eq=False)
class ForecastInputs:
    """The inputs are all that a member may use for one date's forecast.

    Attributes:
        known: the simulation and the raw counts, as they stood on the date.
        target: the weekly counts to forecast, corrected for late reports. A gap is NaN.
        supporting: other weekly counts, corrected likewise, which end in the same week.
        draws: the number of sample paths to return.
    """

    known: DataAsOf
    target: Observed
    supporting: Sequence[Observed]
    draws: int


class Paths(NamedTuple):
    """Sample paths are one member's forecast, for the areas of the target."""

    counts: NDArray  # [draw, week ahead, area]
    growth: NDArray | None = None  # [draw, area]: of infections in the last week, in logarithms
    effect: NDArray | None = None  # as `counts`: the factor on them of measures that are new


class Forecaster(Protocol):
    """A forecaster supplies one member of the ensemble, or several that share their work.

    It is called for many dates, perhaps in other processes, so it must be picklable.
    """

    @property
    def prior_weights(self) -> Mapping[str, float]:
        """Each member's name maps to its relative weight before any forecast has been scored.

        Each default member has a weight of one.
        """

    def forecast(self, inputs: ForecastInputs, rng: np.random.Generator) -> Mapping[str, Paths]:
        """Return the paths by member. One that is left out has no weight on this date."""
