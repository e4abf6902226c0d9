"""What an outcome keeps of the fit behind it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from quaranta.inference.posterior import Posterior

if TYPE_CHECKING:
    from quaranta.inference.predictive import Prediction
    from quaranta.study.results.outcome import Result


@dataclass(frozen=True, eq=False)
class Refit:
    """The mode under one assumed value of a parameter, and the scenarios run at it."""

    parameter: str
    value: float
    posterior: Posterior
    results: "Sequence[Result]" = ()  # the baseline first


@dataclass(frozen=True, eq=False)
class Fitted:
    posterior: Posterior
    predictions: "Sequence[Prediction]" = ()  # none when the posterior was stored
    refits: Sequence[Refit] = ()
