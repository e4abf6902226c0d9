"""This module gives the epidemic's response to a schedule of doses, and its gradient."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.batch import run, sufficient_steps
from quaranta.engine.compiling import jax, jnp
from quaranta.features.dosing.problem import DoseProblem, Doses
from quaranta.metrics.catalogue import required_series
from quaranta.time_units import WEEK

INFECTIONS = "infections"


class CampaignRun(NamedTuple):
    """These parts of a run under a schedule are all that the search and the rules need."""

    outcome: Array  # [place]
    daily: Array  # [day]
    incidence: Array  # [week, place]: infections in the seven days before it
    recipients: Array  # [week, place, age]: those whom a dose could reach at its start


class Response:
    """The run and its gradient are compiled once, and then serve every schedule."""

    def __init__(self, problem: DoseProblem) -> None:
        self.problem = problem
        unvaccinated = problem.simulation.adding(problem.measure(np.zeros(problem.shape)))
        self._simulation = replace(problem.simulation, substeps=sufficient_steps(unvaccinated))
        self._trajectory = jax.jit(self._run)
        self._gradient = jax.jit(jax.value_and_grad(lambda doses: self._run(doses).outcome.sum()))

    def trajectory(self, doses: Doses) -> CampaignRun:
        return CampaignRun(*map(np.asarray, self._trajectory(doses)))

    def total(self, doses: Doses) -> float:
        """Return the objective, summed over places."""
        return float(self.trajectory(doses).outcome.sum())

    def gradient(self, doses: Doses) -> Doses:
        """Return the change in the objective for one more dose in each week, area and age."""
        return np.asarray(self._gradient(doses)[1])

    def _run(self, doses: Array) -> CampaignRun:
        problem = self.problem
        simulation = self._simulation.adding(problem.measure(doses))
        counted = required_series([problem.metric], simulation)
        wanted = tuple(dict.fromkeys([*counted, INFECTIONS, *problem.recipients]))
        result = run(simulation, wanted, traced=True)
        days = np.array([simulation.day_of(date) for date in problem.week_starts])
        so_far = result.series[INFECTIONS].sum(axis=-1).cumsum(axis=0)
        # A campaign that starts with the run has no past, so the first day stands in for it.
        incidence = so_far[np.maximum(days, 1)] - so_far[np.maximum(days - WEEK, 0)]
        everyone = jnp.full((problem.weeks, *problem.willing.shape), np.inf)
        recipients = [result.series[name][days] for name in problem.recipients] or [everyone]
        outcome = problem.outcome(result)
        return CampaignRun(outcome.sum(axis=0), outcome.sum(axis=1), incidence, sum(recipients))
