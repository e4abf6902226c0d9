"""`fit` and `Fitter`, which estimate a simulation's unknowns from observations by any method."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from quaranta import limits
from quaranta.engine.compiling import configure_jax
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.inference import diagnostics
from quaranta.inference.confounders import with_confounders
from quaranta.inference.effects.placebos import with_placebos
from quaranta.inference.fingerprint import fingerprint
from quaranta.inference.fit_problem import FitProblem
from quaranta.inference.hindsight import counts_known_on, simulation_known_on
from quaranta.inference.methods.base import FitOptions, Sample, load_method
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.past import fitted_past
from quaranta.inference.posterior import RULES, Posterior
from quaranta.inference.priors import Drift, Unknown, drifting
from quaranta.inference.problem import LogPosterior
from quaranta.inference.threads import sharing_among
from quaranta.jobs.workers import Workers
from quaranta.observations.data import Observations, Observed, read_observations
from quaranta.observations.patterns import warnings_of
from quaranta.policy.values import DateLike, as_day
from quaranta.tables.ledger import TableWarning
from quaranta.time_units import ONE_DAY

MOST_POINTWISE = 25_000_000  # log-likelihoods that a posterior keeps, which is 100 MB


def fit(
    simulation: Simulation,
    unknowns: Sequence[Unknown | Drift],
    observations: Observations | Sequence[Observations | Observed],
    *,
    drift: bool = True,
    until: DateLike | None = None,
    **options: Any,
) -> Posterior:
    """Returns the posterior of the unknowns. Look at its `problems` before you use it.

    A fit of a `Calendar`'s effects also estimates people's caution, unless the simulation states
    its own `caution` or `False`, and a `Drift`. `Posterior.apply` brings both to any scenario.
    Such a fit makes placebo checks, whose outcomes are in the posterior's `placebos`.

    Args:
        drift: `False` keeps a fit of a calendar's effects from adding a drift.
        until: a date. The fit sees the tables as they stood on it.
        options: `method`, `seed`, `draws`, `warmup`, `particles`, `acceptance`, `start_from` and
            `workers`, which `FitOptions` describes.
    """
    if until is not None:
        observations = counts_known_on(as_day(until), _read(observations, simulation), simulation)
        simulation = simulation_known_on(as_day(until), simulation, unknowns)
    return Fitter(simulation, unknowns, observations, drift=drift).fit(**options)


class Fitter:
    """A fitter compiles the log posterior once for many fits, to these counts or to others.

    `assumed` holds, by dotted key, the values that a fit may be asked to take otherwise.
    `drift` is as for `fit`.
    """

    def __init__(
        self,
        simulation: Simulation,
        unknowns: Sequence[Unknown | Drift],
        observations: Observations | Sequence[Observations | Observed],
        *,
        assumed: Mapping[str, float] = {},
        drift: bool = True,
    ) -> None:
        configure_jax()
        if simulation.series_errors:  # those of an earlier fit, which this one estimates anew
            simulation = simulation.with_values({"series_errors": None})
        simulation, unknowns = with_confounders(simulation, unknowns, drift=drift)
        has_drift = any(isinstance(each, Drift) for each in unknowns)
        self.simulation = drifting(simulation) if has_drift else simulation
        self.unknowns, self.assumed = tuple(unknowns), dict(assumed)
        observed = _read(observations, self.simulation)
        if not unknowns and not any(each.source.has_unknowns for each in observed):
            raise InputError("there is nothing to estimate. Give at least one value a prior.")
        end = max(each.dates[-1] + each.shift * ONE_DAY for each in observed)
        shortened = self.simulation.with_values({"end": end})
        space = ParameterSpace(shortened, unknowns, observed)
        limits.require_memory(
            100.0 * space.size**2, "This fit", "Estimate by region, not by place."
        )
        self.density = LogPosterior(shortened, space, observed)

    def fit(
        self,
        observations: Sequence[Observations | Observed] | None = None,
        *,
        until: DateLike | None = None,
        assumed: Mapping[str, float] = {},
        placebos: bool = True,
        **options: Any,
    ) -> Posterior:
        """Fits as the function `fit` does, with the same options.

        Other `observations` replace the fitter's own, and `assumed` replaces its assumed values.
        `placebos=False` leaves out the checks of a calendar's effects.
        """
        chosen = FitOptions(**{key: value for key, value in options.items() if value is not None})
        numbers = (chosen.draws or 0) * self.density.space.size
        limits.require_memory(64.0 * numbers, "This fit", "Ask for fewer `draws`.")
        observed = self.density.observed
        if observations is not None:
            observed = _read(observations, self.simulation)
        assumed = {**self.assumed, **assumed}
        if until is not None:
            observed = counts_known_on(as_day(until), observed, self.simulation)
            simulation = simulation_known_on(as_day(until), self.simulation, self.unknowns)
            if simulation is not self.simulation or not self.density.suits(observed):
                # The later rows have shaped the compiled program itself, so it is made afresh.
                return Fitter(
                    simulation, self.unknowns, observed, assumed=assumed, drift=False
                ).fit(placebos=placebos, **options)
        if chosen.start_from:
            chosen.start_from.check(self.simulation)
        problem = FitProblem(self.simulation, self.density, observed, assumed, chosen.start_from)
        with sharing_among(chosen.workers):
            sample = load_method(chosen.method).sample(problem, chosen)
            self.density = problem.density  # later fits keep any finer steps that this one needed
            posterior = self._posterior(chosen.method, chosen.seed, problem, sample)
            return with_placebos(posterior, problem) if placebos else posterior

    def mode(
        self,
        observed: Sequence[Observed],
        start_from: Posterior,
        method: str,
        workers: Workers | None = None,
    ) -> Posterior:
        """Finds only the mode of a method under other counts, as a posterior of one draw."""
        problem = FitProblem(self.simulation, self.density, observed, self.assumed, start_from)
        with sharing_among(workers or Workers()):
            point = load_method(method).mode(problem)
        sample = Sample(point[None, None], mode=point, point_estimate="mode")
        return self._posterior("map", start_from.seed, problem, sample)

    def _posterior(self, method: str, seed: int, problem: FitProblem, sample: Sample) -> Posterior:
        space = problem.space
        mode = np.median(sample.points, axis=(0, 1)) if sample.mode is None else sample.mode
        as_fitted = self.simulation.with_values(problem.assumed)
        posterior = Posterior(
            method=method,
            seed=seed,
            draws=problem.labelled(sample.points),
            mode=problem.labelled(mode, ()),
            point_estimate=sample.point_estimate,
            value_maps=space.value_maps,
            drift=space.drift,
            errors=space.errors,
            about={RULES: [rule.name for rule in self.simulation.rules]},
            known=space.known,
            fitted_on=fingerprint(self.simulation),
            past=fitted_past(as_fitted, self.unknowns, problem.observed),
            last_observed=problem.last_observed,
            end=self.simulation.dates[-1],
            remarks=tuple(sample.remarks),
            diagnostics=sample.diagnostics,
            sample_stats=sample.sample_stats,
            approximation=sample.approximation,
            log_likelihood=_log_likelihood(problem, sample),
        )
        impossible = diagnostics.impossible_draws(posterior, self.simulation)
        return replace(posterior, problems=(*sample.problems, *impossible))


def _read(
    given: Observations | Sequence[Observations | Observed], simulation: Simulation
) -> list[Observed]:
    """Reads the sets of observations that are fitted, and warns of suspect patterns in them."""
    listed = [given] if isinstance(given, Observations) else given
    observed = [each for each in read_observations(listed, simulation) if each.source.fit]
    if not any(len(each.dates) for each in observed):
        raise InputError("there is nothing to fit to. Give observations.")
    for each in observed:
        if each.source in listed:  # a study tells of those that it has read itself
            for text in warnings_of(each):
                warnings.warn(text, TableWarning, stacklevel=3)
    return observed


def _log_likelihood(problem: FitProblem, sample: Sample) -> xr.Dataset:
    """Returns each count's log-likelihood under each draw, unless there are too many to keep."""
    (chains, draws, size), pointwise = sample.points.shape, sample.log_likelihood
    if chains * draws * sum(counts.seen.sum() for counts in problem.data.counts) > MOST_POINTWISE:
        return xr.Dataset()
    if pointwise is not None and not pointwise.size:
        return xr.Dataset()
    if pointwise is None:
        flat = sample.points.reshape(-1, size)
        pointwise = problem.density.evaluate(flat, problem.data).log_likelihood
    table = pointwise.reshape(chains, draws, -1).astype(np.float32)
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    return xr.Dataset({"counts": (("chain", "draw", "count"), table)}, coords)
