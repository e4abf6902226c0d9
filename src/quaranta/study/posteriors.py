"""A study's scenarios over a posterior, just fitted or stored."""

from dataclasses import replace
from typing import Any

import numpy as np

from quaranta.errors import InputError, Problems
from quaranta.inference.posterior import Posterior
from quaranta.jobs.workers import Workers
from quaranta.study.fitted import Fitted
from quaranta.study.outcome import Outcome
from quaranta.study.running import Draws, applicable, run_study
from quaranta.study.study import Study

MANY_PLACES = 50
REPORTED_DEATHS = "reported_deaths"


def draws_of(study: Study, posterior: Posterior, count: int) -> Draws:
    """Also readies the study's own scenarios to take them, and refuses a fit of anything else."""
    cases = [case for case in study.cases.values() if not case.variant]
    until = max(case.simulation.dates[-1] for case in cases)
    central = posterior.values()
    with study.reading(), Problems() as problems:
        posterior.check(study.baseline.simulation)
        for case in cases:
            with problems.at(f"the posterior does not suit the scenario {case.name}"):
                simulation = posterior.prepare(case.simulation)
                simulation.with_values(applicable(study, case, central))
                study.cases[case.name] = replace(
                    case, built=replace(case.built, simulation=simulation)
                )
    deaths: Any = posterior.about.get(REPORTED_DEATHS)
    each = [posterior.values(draw, until=until) for draw in posterior.chosen(count)]
    return Draws(central, each, posterior.last_observed, deaths and np.array(deaths))


def runs_for(study: Study, posterior: Posterior) -> int:
    is_large = study.baseline.simulation.geography.population.size > MANY_PLACES
    usual = 200 if not is_large else 40 if posterior.method == "map" else 100
    return study.file.fit.runs or usual


def run_over(study: Study, posterior: Posterior, workers: Workers, command: str) -> Outcome:
    draws = draws_of(study, posterior, runs_for(study, posterior))
    try:
        outcome = run_study(study, workers, draws, command)
    except InputError as error:
        raise InputError(*posterior.problems, *error.problems) from None
    outcome.fitted = Fitted(posterior)
    outcome.warnings[:0] = [f"The fit has not converged. {text}" for text in posterior.problems]
    return outcome
