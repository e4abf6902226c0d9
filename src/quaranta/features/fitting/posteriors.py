"""Running a study's scenarios over a posterior, whether just fitted or stored."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quaranta.errors import InputError, Problems
from quaranta.features.fitting.changes import Changes
from quaranta.features.fitting.estimate_changes import HELD, held_parameters
from quaranta.features.fitting.section import FittingKeys
from quaranta.features.fitting.self_check import SelfCheck
from quaranta.features.fitting.staleness import refuse_if_stale
from quaranta.features.scenarios.result import ScenarioResult, StudyResults
from quaranta.features.scenarios.section import ChanceSection, ScenarioKeys
from quaranta.features.scenarios.task import Draws, Runner
from quaranta.inference.particles import informative
from quaranta.inference.posterior import Posterior
from quaranta.inference.predictive import Prediction
from quaranta.keys import Key, name_of
from quaranta.study.study import Study

RUNS = 200  # five beyond each end of a 95 % band
RUNS_ASIDE = 100  # for scenarios that only illustrate a search, whose own test has as many
DISTRUST = "distrust"
UNCONFIRMED = "unconfirmed"
REPORTED_DEATHS = "reported_deaths"


@dataclass(frozen=True, eq=False)
class Refit:
    """The mode under one assumed value of a parameter, and the scenarios run at it."""

    parameter: str
    value: float
    posterior: Posterior
    results: Sequence[ScenarioResult] = ()  # the baseline first


@dataclass(frozen=True, eq=False)
class FitResult:
    """A posterior with the scenarios that were run over it, and its checks if it is new."""

    posterior: Posterior
    scenarios: StudyResults
    warnings: Sequence[str] = ()
    predictions: Sequence[Prediction] = ()  # none when the posterior was stored
    refits: Sequence[Refit] = ()
    check: SelfCheck | None = None  # nor this
    changes: Changes | None = None  # since the fit that this one started from


def runs_for(study: Study, posterior: Posterior, aside: bool = False) -> int:
    """Returns how many draws each scenario is run with. Those run `aside` take fewer."""
    return min(study.keys(FittingKeys).fit.runs or (RUNS_ASIDE if aside else RUNS), len(posterior))


def prepared(study: Study, posterior: Posterior) -> Study:
    """Returns the study ready to take the posterior's values, and refuses a stale posterior."""
    scenarios = dict(study.scenarios)
    with study.reading(), Problems() as problems:
        refuse_if_stale(study, posterior)
        if posterior.is_stochastic and not informative(study.observed):
            problems.add(
                "the posterior is from the method particle, whose runs would start again from the "
                "first case without the counts. Put the [[observations]] back."
            )
        for scenario in study.of_variant():
            with problems.at(f"the posterior does not suit the scenario {scenario.name}"):
                simulation = posterior.prepare(scenario.simulation)
                simulation.with_values(study.applicable(scenario, posterior.values()))
                scenarios[scenario.name] = replace(scenario, simulation=simulation)
    if posterior.is_stochastic and not study.keys(ScenarioKeys).chance:
        chance = ChanceSection(runs=study.keys(FittingKeys).fit.runs or RUNS)
        study = replace(study, file=study.file.model_copy(update={"chance": chance}))
    return replace(study, scenarios=scenarios)


def refuse_for_a_search(posterior: Posterior | None) -> None:
    """Refuses a fit by particles, whose counts a search's deterministic runs would not follow."""
    if posterior and posterior.is_stochastic:
        raise InputError(
            "optimize: the posterior is from the method particle. A search needs deterministic "
            "runs, which would start again from the first case and miss the counts. Fit with "
            "--method map or nuts, or compare your options as scenarios or in a sweep."
        )


def draws_of(study: Study, posterior: Posterior, count: int) -> Draws:
    """Returns `count` draws and the best single estimates, as values for the scenarios."""
    until = max(simulation.dates[-1] for simulation in study.simulations.values())
    deaths: Any = posterior.about.get(REPORTED_DEATHS)
    each = [posterior.projection(draw, until=until) for draw in posterior.chosen(count)]
    central = posterior.projection(until=until)
    draws = Draws(central, each, posterior.last_observed, deaths and np.array(deaths))
    estimates = [posterior.estimates(draw) for draw in posterior.chosen(count)]
    draws = replace(draws, estimates=estimates, errors=posterior.errors)
    return replace(draws, informed=_informed(study, posterior), has_drift=bool(posterior.drift))


def _informed(study: Study, posterior: Posterior) -> frozenset[str]:
    """Returns the series that the counts bear on, so that a report can mark the others.

    They are the fitted series and any sums of them. A survey bears on infections.
    """
    model, estimates = study.baseline.simulation.model, posterior.estimates()
    fitted = [
        section
        for section in study.file.observations
        if section.fit and f"observations.{name_of(section)}.reported" in estimates
    ]

    def parts(series: str) -> set[str]:
        named = set(re.findall(r"\w+", str(model.derived.get(series, "")))) & set(model.series)
        return {p for name in named - {series} for p in parts(name)} or {*model.members(series)}

    counted = [parts(section.series) for section in fitted]
    # A sum of counted series is borne out, but no single part of a counted sum.
    found = {
        series
        for series in model.series
        if (own := parts(series)) == set().union(*(each for each in counted if each <= own))
    }
    return frozenset(found | ({"infections"} if any(each.tested for each in fitted) else set()))


def run_over(study: Study, posterior: Posterior, runner: Runner, aside: bool = False) -> FitResult:
    """Runs every scenario over the posterior."""
    study, runs = prepared(study, posterior), runs_for(study, posterior, aside)
    try:
        results = replace(runner, aside=aside).study(study, draws_of(study, posterior, runs))
    except InputError as error:
        raise InputError(*posterior.problems, *error.problems) from None
    return FitResult(posterior, results, doubts_about(study, posterior))


def doubts_about(study: Study, posterior: Posterior) -> list[str]:
    """Returns the warnings that go with every result from this posterior."""
    warnings = list(posterior.about.get(DISTRUST, ()))
    warnings += [f"The fit has not converged. {text}" for text in posterior.problems]
    then = posterior.about.get(HELD, {})
    warnings += [
        f"The fit took {name} to be {then[name]:.4g}, but here it is {now:.4g}, so the baseline "
        "may no longer follow the data. Fit again, or change it in a scenario."
        for name, now in held_parameters(study, posterior).items()
        if not np.isclose(now, then.get(name, now))
    ]
    return warnings


def idle_settings(study: Study, posterior: Posterior) -> list[str]:
    """Warns of settings such as `KEY.value`, which keep a prior and so yield to its draws."""
    setup = study.baseline.setup
    drawn = [Key.parse(key, setup) for key in study.applicable(study.baseline, posterior.values())]
    return [
        f"Setting {text} has no effect, since the posterior gives that value. To fix it, set {key}."
        for text in study.settings
        for key in drawn
        if Key.parse(text, setup).is_within(key / "value")
    ]
