"""The isolation that offsets each of a range of rises in transmission."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.engine.results import Run
from quaranta.features.isolation.offset import Isolation, isolated_by_default
from quaranta.features.isolation.section import IsolationKeys, IsolationSection
from quaranta.features.scenarios.result import (
    Extension,
    RunSummary,
    StudyResults,
)
from quaranta.jobs.workers import Workers
from quaranta.report.frames import QUANTILES
from quaranta.study.build import Scenario
from quaranta.study.study import Study


@dataclass(frozen=True, eq=False)
class IsolationResult:
    """The result holds the isolation needed for each date, rise and area."""

    scenarios: StudyResults
    table: pd.DataFrame  # the rows of isolation.csv


def extensions(study: Study, scenario: Scenario, run: Run, baseline: Run) -> Iterator[Extension]:
    """Add the curves of `[isolation]` to the summary of the study's own baseline."""
    section = study.keys(IsolationKeys).isolation
    if section and run is baseline and not scenario.variant:
        yield partial(_curves, section, isolated_in(study, scenario))


def with_run(study: Study) -> Callable[[StudyResults, Workers], IsolationResult] | None:
    """Give the step that follows a run, if the study has `[isolation]`."""
    section = study.keys(IsolationKeys).isolation
    return partial(_result, section) if section else None


def isolated_in(study: Study, scenario: Scenario) -> Sequence[str]:
    """List the compartments that isolation takes from in a scenario."""
    section = None if scenario.variant else study.keys(IsolationKeys).isolation
    return (section and section.compartments) or isolated_by_default(scenario.simulation.model)


def _curves(section: IsolationSection, compartments: Sequence[str], run: Run) -> RunSummary:
    """Tabulate the daily `rate`, its `count` of people and the `traceable`: [date, rise, area]."""
    factors = 1 + np.array(section.rises)[:, None]
    tables: dict[str, list[Array]] = {"rate": [], "count": [], "traceable": []}
    for t in map(run.simulation.day_of, section.dates):
        isolation = Isolation(run, t, compartments)
        rates = isolation.rates(factors)
        new_cases = run.series[section.traced][t] if section.traced else np.nan
        tables["rate"].append(rates)
        tables["count"].append(rates * isolation.pool)
        tables["traceable"].append(factors * isolation.traceable(new_cases))
    return {("isolation", name): np.stack(table) for name, table in tables.items()}


def _result(section: IsolationSection, results: StudyResults, _: Workers) -> IsolationResult:
    baseline = results.baseline
    tables = {
        name: table for (kind, name), table in baseline.quantiles.items() if kind == "isolation"
    }
    areas = list(baseline.geography.areas)
    keys = [list(tables), pd.to_datetime(section.dates), section.rises, areas]
    index = pd.MultiIndex.from_product(keys, names=["figure", "date", "rise", "place"])
    values = np.stack(list(tables.values()), axis=1).reshape(len(QUANTILES), -1).T
    table = pd.DataFrame(values, index, list(QUANTILES)).dropna(subset="value").reset_index()
    return IsolationResult(results, table)
