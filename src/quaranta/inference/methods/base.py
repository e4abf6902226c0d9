"""The interface of a fitting method: it is given a `FitProblem`, and returns a `Sample`.

`Fitter` does all that methods have in common. It reads the observations and compiles the log
posterior beforehand, and afterwards it turns the sample into a `Posterior`.
"""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from quaranta import limits
from quaranta.errors import Problems, unknown
from quaranta.inference import tuning
from quaranta.inference.fit_problem import FitProblem
from quaranta.inference.methods import DEFAULT_METHOD, METHODS
from quaranta.inference.posterior import Posterior
from quaranta.jobs.workers import Workers


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The user's options for one fit. A method ignores those that it has no use for.

    Attributes:
        method: `nuts` samples the posterior with four chains. `map` finds its mode and draws from
            the normal distribution that fits there. `bootstrap` finds the mode of resampled data,
            repeatedly. `particle` samples the posterior of the stochastic model.
        seed: the source of all randomness. The same seed must give the same sample.
        draws: how many in all. By default 1,000 (up to 8,000 if the chains need them), 1,000, 200
            and 2,000 (up to 16,000) for the four methods.
        warmup: the steps of each Markov chain before its draws. `particle` takes three such rounds.
        particles: those of the method `particle`. By default, as many as it needs, up to 4,096.
        acceptance: the rate to which a sampler tunes its steps. Raise it if draws diverge.
        start_from: an earlier fit, from whose mode the search starts.
        workers: the cores or the cluster over which work may be spread.
    """

    method: str = DEFAULT_METHOD
    seed: int = 0
    draws: int | None = None
    warmup: int = tuning.WARMUP
    particles: int | None = None
    acceptance: float = tuning.ACCEPTANCE
    start_from: Posterior | None = None
    workers: Workers = field(default_factory=Workers)

    def __post_init__(self) -> None:
        with Problems() as problems:
            if self.method not in METHODS:
                problems.add(f"method: {unknown('method', self.method, METHODS)}")
            if self.seed < 0:
                problems.add("seed: give a whole number, zero or more.")
            for key, count in (("draws", self.draws), ("warmup", self.warmup)):
                if count is not None and not 20 <= count <= limits.DRAWS:
                    problems.add(f"{key}: give 20 or more, up to {limits.DRAWS:,}.")
            if self.particles is not None and self.particles < 2:
                problems.add("particles: give 2 or more.")
            if not 0 < self.acceptance < 1:
                problems.add("acceptance: give a share between 0 and 1, such as 0.9.")


@dataclass(frozen=True, eq=False)
class Sample:
    """The draws that a method made, with its own verdict on them. Only `points` is required.

    Attributes:
        points: [chain, draw, size], equally weighted draws of the unconstrained vector z.
            A method without chains returns one chain.
        mode: [size], the posterior mode, if the method found it. Otherwise the medians stand in.
        point_estimate: whether the draws' medians or the `mode` are the best single estimates.
        problems: sentences that say why the fit cannot be trusted, and what to try. With any,
            the report says that the fit has not converged.
        remarks: sentences that qualify a sound fit.
        log_likelihood: [draw, count], if the method has it already. Otherwise it is worked out.
            An empty array says that the method's likelihood has no term for each count.
        diagnostics: each estimate's R-hat and effective sample size, from `chain_diagnostics`.
        sample_stats: a sampler's record of each draw, under ArviZ's names.
        approximation: any figures on the quality of an approximation, which are stored.
    """

    points: NDArray[np.float64]
    mode: NDArray[np.float64] | None = None
    point_estimate: Literal["median", "mode"] = "median"
    problems: Sequence[str] = ()
    remarks: Sequence[str] = ()
    log_likelihood: NDArray[np.float64] | None = None
    diagnostics: xr.Dataset = field(default_factory=xr.Dataset)
    sample_stats: xr.Dataset = field(default_factory=xr.Dataset)
    approximation: Mapping[str, float] = field(default_factory=dict)


class FittingMethod(ABC):
    """A way to draw from a posterior, or from an approximation to it."""

    description: ClassVar[str]
    """The report's account of its estimates and intervals. "{draws}" stands for their number."""

    @abstractmethod
    def sample(self, problem: FitProblem, options: FitOptions) -> Sample:
        """Draws from the posterior. No mode has been found yet: see `FitProblem` for the tools."""

    def mode(self, problem: FitProblem) -> NDArray[np.float64]:
        """Returns the point that `sample` would give as its `mode`, if that needs no draws."""
        return problem.find_mode().point


def load_method(name: str) -> FittingMethod:
    """Imports the method that is registered under a name."""
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    method: type[FittingMethod] = pkgutil.resolve_name(f"{__package__}.{METHODS[name].location}")
    return method()
