"""A study's scenarios over a posterior, just fitted or stored."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems
from quaranta.features.fitting.result import FitResult
from quaranta.features.scenarios.result import StudyResults
from quaranta.features.scenarios.task import Draws, applicable, run_study
from quaranta.inference.posterior import Posterior
from quaranta.jobs.workers import Workers
from quaranta.study.study import Scenario, Study

MANY_PLACES = 50
HELD = "held"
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
                study.cases[case.name] = with_simulation(case, simulation)
    deaths: Any = posterior.about.get(REPORTED_DEATHS)
    each = [posterior.values(draw, until=until) for draw in posterior.chosen(count)]
    return Draws(central, each, posterior.last_observed, deaths and np.array(deaths))


def with_simulation(case: Scenario, simulation: Simulation) -> Scenario:
    return replace(case, built=replace(case.built, simulation=simulation))


def held_parameters(study: Study, posterior: Posterior) -> dict[str, float]:
    """The mean of each of the baseline's parameters, once the estimates are in."""
    values = applicable(study, study.baseline, posterior.values())
    fitted = posterior.prepare(study.baseline.simulation).with_values(values)
    return {name: float(table.mean()) for name, table in fitted.inputs.schedule.parameters.items()}


def runs_for(study: Study, posterior: Posterior) -> int:
    is_large = study.baseline.simulation.geography.population.size > MANY_PLACES
    usual = 200 if not is_large else 40 if posterior.method == "map" else 100
    return study.file.fit.runs or usual


def run_over(study: Study, posterior: Posterior, workers: Workers, command: str) -> StudyResults:
    draws = draws_of(study, posterior, runs_for(study, posterior))
    try:
        outcome = run_study(study, workers, draws, command)
    except InputError as error:
        raise InputError(*posterior.problems, *error.problems) from None
    outcome.fitted = FitResult(posterior)
    outcome.warnings[:0] = [f"The fit has not converged. {text}" for text in posterior.problems]
    then = posterior.about.get(HELD, {})
    outcome.warnings += [
        f"The fit took {name} to be {then[name]:.4g}, but here it is {now:.4g}, so the baseline "
        "may no longer follow the data. Fit again, or change it in a scenario."
        for name, now in held_parameters(study, posterior).items()
        if not np.isclose(now, then.get(name, now))
    ]
    return outcome


if TYPE_CHECKING:
    pass
