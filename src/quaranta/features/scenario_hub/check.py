"""This module sets a study against a hub's round, and plans the file before any work is done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from quaranta.errors import InputError, found_at, unknown
from quaranta.features.scenario_hub.section import (
    ProjectedTarget,
    ScenarioHubKeys,
    ScenarioHubSection,
)
from quaranta.features.scenario_hub.source import Positions, Source
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.geography.geography import ALL
from quaranta.keys import name_of
from quaranta.report import words
from quaranta.report.hubverse.matching import WHOLE, match_ages, match_locations, match_scenarios
from quaranta.report.hubverse.requests import Request, Submission, Supply, requests_for
from quaranta.report.hubverse.section import POPULATION
from quaranta.report.hubverse.tasks import AGE, LOCATION, SCENARIO, Round, read_rounds
from quaranta.report.hubverse.wording import describe
from quaranta.study.build import BASELINE
from quaranta.study.study import Study
from quaranta.tables.wording import some
from quaranta.time_units import ONE_DAY

SECTION = "scenario_hub"


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of a source are the hub's locations and age groups, each a sum of its columns."""

    source: Source
    areas: Mapping[str, str]  # by the hub's location
    ages: Sequence[str]
    sums: csr_array  # [location × age group, column]
    people: NDArray[np.float64]  # [location, age group]


@dataclass(frozen=True, eq=False)
class HubPlan:
    """A plan holds the rows to write, and where their values come from.

    Attributes:
        scenarios: the study's scenario for each of the hub's ids that is written.
        counts: the cells behind each target.
        denominators: those behind each target that is a share of another series.
    """

    keys: ScenarioHubSection
    requests: Sequence[Request]
    scenarios: Mapping[str, str]
    counts: Mapping[str, Cells]
    denominators: Mapping[str, Cells]

    @property
    def submission(self) -> Submission:
        return self.requests[0].submission

    @property
    def fewest_samples(self) -> int:
        return max(output.samples[0] for request in self.requests for output in request.outputs)


def describe_plan(study: Study) -> dict[str, list[str]]:
    """Return the lines that `quaranta check` prints of the section."""
    if not (plan := plan_hub(study)):
        return {}
    pairs = [f"{label} is {name}" for label, name in plan.scenarios.items() if label]
    dates = f"round {plan.submission.round.name}; horizon 1 ends on {plan.submission.end_of(1)}"
    return {"Scenario hub": [dates, *describe(plan.requests), *pairs]}


def plan_hub(study: Study) -> HubPlan | None:
    """Plan the hub's file, if the study names a hub."""
    keys = study.keys(ScenarioHubKeys).scenario_hub
    if keys.tasks is None:
        return None
    with study.reading(), found_at(SECTION):
        its_round = _round(read_rounds(study.sources.path(keys.tasks)), keys)
        days = its_round.days_to_horizon_1(keys.horizon_1_ends, None, SECTION)
        submission, targets = Submission(its_round, days), _targets(study, its_round, keys)
        own = [scenario.name for scenario in study.of_variant()]
        labels = its_round.labels(SCENARIO, list(targets))
        scenarios = match_scenarios(labels, own, keys.scenarios) | {WHOLE: BASELINE}
        counts, denominators, supplies = {}, {}, {}
        for name, stated in targets.items():
            with found_at(f'targets."{name}"'):
                source = _source(study, stated)
                counts[name] = cells = _cells(source, its_round, name, keys)
                if isinstance(stated.out_of, str) and stated.out_of != POPULATION:
                    whole = _source(study, ProjectedTarget(series=stated.out_of))
                    denominators[name] = _cells(whole, its_round, name, keys)
                supplies[name] = (stated, _supply(study, submission, cells, scenarios))
        requests = requests_for(submission, supplies)
        used = dict.fromkeys(label for request in requests for label in request.labels[SCENARIO])
        plan = HubPlan(keys, requests, {k: scenarios[k] for k in used}, counts, denominators)
        _check_scenarios(study, plan)
    return plan


def check_draws(study: Study, draws: int) -> None:
    """Refuse a fit with fewer draws than the hub has samples. Stochastic runs can share a draw."""
    plan = plan_hub(study)
    if plan and draws < plan.fewest_samples and not study.keys(ScenarioKeys).chance:
        raise InputError(
            f"{SECTION}: the hub needs {plan.fewest_samples:,} samples, and the fit has {draws:,} "
            f"draws. Fit with --set fit.draws={plan.fewest_samples} or more."
        )


def _round(rounds: Sequence[Round], keys: ScenarioHubSection) -> Round:
    by_date = {str(each.date): each for each in reversed(rounds)}
    if keys.round and str(keys.round) not in by_date:
        raise InputError(f"round: {unknown('round on', str(keys.round), by_date)}")
    return by_date[str(keys.round)] if keys.round else rounds[-1]


def _targets(
    study: Study, its_round: Round, keys: ScenarioHubSection
) -> dict[str, ProjectedTarget]:
    for name in sorted(keys.targets.keys() - set(its_round.targets)):
        fault = unknown("target", name, its_round.targets)
        raise InputError(f"targets: in the round of {its_round.date} {fault}")
    if keys.targets:
        return keys.targets
    weekly = [task for task in its_round.tasks if task.is_weekly_value and not task.is_ratio]
    names = {task.target for task in [task for task in weekly if task.is_required] or weekly}
    if len(names) != 1:
        raise InputError(
            f"say which of {some(its_round.targets, 12)} to write, as in "
            f'targets."{its_round.targets[0]}".series = "admissions".'
        )
    return {names.pop(): ProjectedTarget()}


def _source(study: Study, stated: ProjectedTarget) -> Source:
    simulation = study.baseline.simulation
    if stated.series:
        if stated.series not in simulation.model.series:
            raise unknown("series", stated.series, simulation.model.series)
        source = Source(simulation, stated.series)
    else:
        sets = {name_of(each.source): each for each in study.observed}
        fitted = [name for name, each in sets.items() if each.source.fit]
        if not stated.observations and len(fitted) != 1:
            raise InputError("say what it counts: give its `series`, or its `observations`.")
        if (name := stated.observations or fitted[0]) not in sets:
            raise unknown("set of observations called", name, sets)
        if sets[name].source.is_survey:
            raise InputError("a survey gives no weekly counts. Give a `series`, and `out_of`.")
        source = Source(simulation, sets[name].source.series, sets[name])
    if simulation.share(source.series):
        raise InputError(f"{source.series} is a share. Give its parts as `series` and `out_of`.")
    if stated.quantity == "cumulative" and not source.of_events:
        raise InputError(f"{source.series} counts no events, so it has no running total. Mend it.")
    return source


def _cells(source: Source, its_round: Round, target: str, keys: ScenarioHubSection) -> Cells:
    """Match the target's locations and age groups, keeping those that the source can make up."""
    geography = source.simulation.geography
    labels = its_round.labels(LOCATION, [target])
    areas = match_locations(labels, geography.areas, geography, keys.locations) or {WHOLE: ALL}
    places = {label: geography.areas[area] for label, area in areas.items()}
    # Where the hub has no column of ages, it asks for those whom the source counts.
    everyone = np.arange(geography.population.shape[1])
    if source.observed and not source.observed.is_by_age:
        counted = np.broadcast_to(source.observed.columns[0].ages, everyone.shape)
        everyone = np.flatnonzero(counted)
    bands = {WHOLE: everyone} | match_ages(its_round.labels(AGE, [target]), geography)
    found = {
        (location, age): source.columns_of(places[location], bands[age])
        for location in places
        for age in bands
    }
    locations = [each for each in places if found[each, WHOLE] is not None]
    ages = [age for age in bands if all(found[each, age] is not None for each in locations)]
    columns = [found[location, age] for location in locations for age in ages]
    people = [
        geography.population[np.ix_(places[k], bands[a])].sum() for k in locations for a in ages
    ]
    width = len(source.observed.columns) if source.observed else geography.population.size
    sums = _membership([own for own in columns if own is not None], width)
    areas = {location: areas[location] for location in locations}
    return Cells(source, areas, ages, sums, np.reshape(people, (len(locations), len(ages))))


def _membership(members: Sequence[Positions], width: int) -> csr_array:
    ends = np.cumsum([0, *map(len, members)])
    columns = np.concatenate([np.zeros(0, np.intp), *members])
    return csr_array((np.ones(ends[-1]), columns, ends), shape=(len(members), width))


def _supply(
    study: Study, submission: Submission, cells: Cells, scenarios: Mapping[str, str]
) -> Supply:
    dates = study.baseline.simulation.dates
    spanned = range(submission.horizon_of(dates[0]) - 1, submission.horizon_of(dates[-1]) + 1)
    covered = [horizon for horizon in spanned if cells.source.covers(submission.end_of(horizon))]
    if not covered:
        raise InputError("the study has no whole week. Give a later `end`.")
    asked = [horizon for task in submission.round.tasks for horizon in task.horizons] or [1]
    period, weeks = range(1, max(asked) + 1), range(covered[0], covered[-1] + 1)
    start = submission.end_of(min(asked) - 1)
    end = submission.end_of(max(asked)) + ONE_DAY
    labels = {SCENARIO: scenarios, LOCATION: cells.areas, AGE: cells.ages}
    mend = f"Start the study by {start}, and give it end = {end}"
    return Supply(labels, weeks, weeks, mend, period if set(period) <= set(weeks) else None)


def _check_scenarios(study: Study, plan: HubPlan) -> None:
    usual = study.baseline.simulation
    needed = {cells.source.series for cells in (*plan.counts.values(), *plan.denominators.values())}
    for name in plan.scenarios.values():
        own = study.scenarios[name].simulation
        if not np.array_equal(own.dates, usual.dates) or needed - set(own.model.series):
            raise InputError(
                f"the scenario {name} must have the baseline's dates, and the series "
                f"{words.listing(sorted(needed))}. Mend it."
            )
