"""Running every scenario of a study, at its own values or over draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.engine.batch import run_many
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.features.arrival.task import add_delays
from quaranta.features.fitting.check import observed_in
from quaranta.features.isolation.section import IsolationSection
from quaranta.features.scenarios.draws import over_draws
from quaranta.features.scenarios.metrics import Metrics
from quaranta.features.scenarios.result import MEDIAN, QUANTILES, ScenarioResult, StudyResults
from quaranta.features.scenarios.stochastic import tally, with_chances
from quaranta.features.scenarios.summary import Reducer, with_rise
from quaranta.features.sweeps.check import Sweep, plan_sweeps, sections_of
from quaranta.features.sweeps.task import add_sweeps
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers
from quaranta.study.document import lookup
from quaranta.study.study import BASELINE, Scenario, Study

Values = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Draws:
    """Values by dotted key, for the study's own scenarios; its variants keep theirs."""

    central: Values  # decides the switches of rules
    each: Sequence[Values]
    as_of: np.datetime64 | None = None  # the last observed date
    reported_deaths: Array | None = None  # [area], up to that date; NaN where unknown


def run_study(
    study: Study,
    workers: Workers,
    draws: Draws | None = None,
    command: str = "run",
    plans: Sequence[Sweep] = (),
) -> StudyResults:
    """Also does the sweeps that are planned, or else those that go with every run."""
    plans = plans or plan_sweeps(study, [n for n, s in sections_of(study).items() if s.with_run])
    outcome = StudyResults(study, command, observed=observed_in(study))
    for variant in dict.fromkeys(case.variant for case in study.cases.values()):
        cases = [case for case in study.cases.values() if case.variant == variant]
        outcome.results |= run_together(study, cases, workers, None if variant else draws)
    if study.file.isolation:
        outcome.tables["isolation.csv"] = _isolation_table(
            outcome.results[BASELINE], study.file.isolation
        )
    if study.file.delays:
        add_delays(outcome, study.file.delays)
    if trips := study.sources.trips:
        outcome.tables["network.csv"] = trips.network
        if not trips.correlations.empty:
            outcome.tables["network-correlation.csv"] = trips.correlations
    add_sweeps(outcome, plans, workers)
    return outcome


def applicable(study: Study, case: Scenario, values: Values) -> dict[str, Any]:
    """Drawn values give way to those that the scenario, or a setting, has changed or dropped."""
    baseline = study.baseline.document

    def is_fixed(key: str) -> bool:
        setting = study.settings.get(key)
        return setting is not None and not (isinstance(setting, dict) and "prior" in setting)

    def is_changed(key: str) -> bool:
        keys = ["parameters.R0", "parameters.beta"]
        return any(
            is_fixed(each) or lookup(case.document, each) != lookup(baseline, each)
            for each in (keys if key in keys else [key])
        )

    return {key: value for key, value in values.items() if not is_changed(key)}


def run_together(
    study: Study, cases: list[Scenario], workers: Workers, draws: Draws | None
) -> dict[str, ScenarioResult]:
    simulations = [
        case.simulation.with_values(applicable(study, case, draws.central))
        if draws
        else case.simulation
        for case in cases
    ]
    with step(f"Running {cases[0].variant or 'the scenarios'}"):
        runs = _run_with_reproduction(simulations)
    results = {}
    for case, run in zip(cases, runs, strict=True):
        reader = _reader(study, case, run, runs[0], draws)
        each = []
        if draws:
            keys = list(applicable(study, case, draws.central))
            each = [{key: values[key] for key in keys} for values in draws.each]
        if (chance := study.file.chance) and not case.variant:
            each = _by_chance(each, chance.runs, study.file.seed)
            counting = partial(tally, chance.major_share)
            run, read = over_draws(run, reader, each, workers, f"Runs of {case.name}", counting)
            quantiles = with_chances(read, chance.runs)
        elif each:
            run, quantiles = over_draws(run, reader, each, workers, f"Draws of {case.name}")
        else:
            quantiles = {
                key: _as_median(table) for key, table in reader(run, thorough=True).items()
            }
        results[case.name] = ScenarioResult(case, reader.figures, run, quantiles, len(each))
    return results


def _by_chance(draws: list[dict[str, Any]], runs: int, seed: int) -> list[dict[str, Any]]:
    """With a posterior, the runs take its draws in a shuffled turn."""
    turns = np.random.default_rng(seed).permutation(len(draws))
    values = cycle([draws[turn] for turn in turns] or [{}])
    return [next(values) | {"chance": (seed, number)} for number in range(runs)]


def _run_with_reproduction(simulations: list[Simulation]) -> list[Run]:
    """Scenarios of one model go together, and so share one compiled program."""
    runs: dict[Simulation, Run] = {}
    for model in dict.fromkeys(simulation.model for simulation in simulations):
        group = [simulation for simulation in simulations if simulation.model == model]
        runs.update(zip(group, run_many(group, (*model.series, "Rt")), strict=True))
    return [runs[simulation] for simulation in simulations]


def _reader(study: Study, case: Scenario, run: Run, baseline: Run, draws: Draws | None) -> Reducer:
    figures = Metrics.of(case.built)
    if draws and draws.as_of is not None:
        deaths = draws.reported_deaths
        if deaths is None and figures.as_of == draws.as_of:
            deaths = figures.reported_deaths
        figures = replace(
            figures, as_of=min(draws.as_of, run.simulation.dates[-1]), reported_deaths=deaths
        )
    isolation = None if case.variant else study.file.isolation
    if case.scenario == BASELINE:
        return Reducer(figures, isolation)
    return Reducer(with_rise(figures, run, baseline, isolation))


def _as_median(table: Array) -> Array:
    quantiles = np.full((len(QUANTILES), *np.shape(table)), np.nan)
    quantiles[MEDIAN] = table
    return quantiles


def _isolation_table(baseline: ScenarioResult, section: IsolationSection) -> pd.DataFrame:
    tables = {
        name: table for (kind, name), table in baseline.quantiles.items() if kind == "isolation"
    }
    areas = list(baseline.run.simulation.geography.areas)
    keys = [list(tables), pd.to_datetime(section.dates), section.rises, areas]
    index = pd.MultiIndex.from_product(keys, names=["figure", "date", "rise", "place"])
    values = np.stack(list(tables.values()), axis=1).reshape(len(QUANTILES), -1).T
    return pd.DataFrame(values, index, list(QUANTILES)).dropna(subset="value").reset_index()
