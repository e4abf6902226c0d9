"""A study's scenarios over a posterior, and how that posterior fits."""

from collections.abc import Sequence
from dataclasses import dataclass

from quaranta.features.scenarios.result import ScenarioResult, StudyResults
from quaranta.inference.posterior import Posterior
from quaranta.inference.predictive import Prediction


@dataclass(frozen=True, eq=False)
class Refit:
    """The mode under one assumed value of a parameter, and the scenarios run at it."""

    parameter: str
    value: float
    posterior: Posterior
    results: Sequence[ScenarioResult] = ()  # the baseline first


@dataclass(frozen=True, eq=False)
class FitResult:
    posterior: Posterior
    scenarios: StudyResults
    warnings: Sequence[str] = ()
    predictions: Sequence[Prediction] = ()  # none when the posterior was stored
    refits: Sequence[Refit] = ()
