"""What a fit of a study found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from quaranta.inference.posterior import Posterior

if TYPE_CHECKING:
    from quaranta.features.scenarios.result import ScenarioResult
    from quaranta.inference.predictive import Prediction


@dataclass(frozen=True, eq=False)
class Refit:
    """The mode under one assumed value of a parameter, and the scenarios run at it."""

    parameter: str
    value: float
    posterior: Posterior
    results: "Sequence[ScenarioResult]" = ()  # the baseline first


@dataclass(frozen=True, eq=False)
class FitResult:
    posterior: Posterior
    predictions: "Sequence[Prediction]" = ()  # none when the posterior was stored
    refits: Sequence[Refit] = ()
