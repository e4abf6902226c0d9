"""This module reads a study as it stood on a past date, which is all that a forecast may use.

Dated tables are cut at the date before any gap is filled, and a table with versions (vintages) is
read in the one published by then. Values that have a prior take its middle.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from quaranta.distributions import typical
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems
from quaranta.features.forecasting.check import ForecastPlan, last_week
from quaranta.inference.value_maps import prior_of, value_map_of
from quaranta.keys import Estimated
from quaranta.observations.data import Observed, in_weeks
from quaranta.observations.section import ObservationsSection
from quaranta.study.build import Scenario, build
from quaranta.study.setup import FiguresSection
from quaranta.study.study import Study
from quaranta.tables.ledger import unrecorded
from quaranta.time_units import ONE_DAY


@dataclass(frozen=True, eq=False)
class DataAsOf:
    """These are the simulation and the counts that were known on a date.

    Attributes:
        simulation: it ends on the day after, but keeps any later measures of the study.
        observed: the target, and then the sets that support it.
        last: the end of the latest whole week of counts.
    """

    date: np.datetime64
    simulation: Simulation
    observed: list[Observed]
    last: np.datetime64

    @cached_property
    def weekly(self) -> Observed:
        """These are the target's weekly counts, as they were reported."""
        return in_weeks(self.observed[0], self.last)


def one_for_each_week(known: Iterable[DataAsOf]) -> list[DataAsOf]:
    """Keep the first of any dates that share their last week of counts."""
    firsts: dict[np.datetime64, DataAsOf] = {}
    for each in known:
        firsts.setdefault(each.last, each)
    return list(firsts.values())


class Vintages:
    """This reader gives a study as of any date, and reads each date only once."""

    def __init__(self, study: Study, plan: ForecastPlan) -> None:
        self.study, self.plan = study, plan
        self._known: dict[np.datetime64, DataAsOf | None] = {}

    def known(self, date: np.datetime64) -> DataAsOf:
        """Return what was known on a date, or raise `InputError` if that is too little."""
        found = self._known.get(date) or self._read(date)
        self._known[date] = found
        return found

    def if_known(self, date: np.datetime64) -> DataAsOf | None:
        """Return what was known, or None if the counts or another table had hardly begun."""
        if date not in self._known:
            self._known[date] = None
            with suppress(InputError):
                self.known(date)
        return self._known[date]

    def is_published(self, date: np.datetime64) -> bool:
        """Tell whether the target has versions, and one of them was out by the date."""
        return any(version <= date for version in self.plan.truth.versions)

    def _read(self, date: np.datetime64) -> DataAsOf:
        if self.plan.truth.versions and not self.is_published(date):
            return self._before_the_first_version(date)
        sources = self.study.sources.as_of(pd.Timestamp(date).date())
        if self.plan.is_latest and date == self.plan.dates[0]:
            sources.known_ahead = [each.name for each in self.study.baseline.simulation.measures]
        # No forecast needs the economy or the figures, whose tables may begin after the counts.
        changes = {"economy": None, "figures": FiguresSection(), "end": (date + ONE_DAY).item()}
        where = f"{self.study.path.name}, as it stood on {date}"
        with Problems() as problems, problems.at(where), unrecorded():
            scenario = build(self.study.baseline.setup.model_copy(update=changes), sources)
            simulation = scenario.simulation.with_values(_prior_middles(scenario))

            def read(section: ObservationsSection) -> Observed:
                return self.study.all_rows(section, sources).known_on(date).read(simulation)

            observed = [read(self.plan.section)]
            for section in self.plan.supporting:
                with suppress(InputError):  # it has no count yet
                    observed.append(read(section))
            last = last_week(observed[0], self.plan.hub, date)
        return DataAsOf(date, simulation, observed, last)

    def _before_the_first_version(self, date: np.datetime64) -> DataAsOf:
        """Stand in for an older version by the first, cut to lag the date as it lagged its own."""
        first = self.known(self.plan.truth.versions[0])
        until = date - (first.date - first.observed[0].dates[-1])
        observed = [each.until(until) for each in first.observed]
        last = last_week(observed[0], self.plan.hub, date)
        return DataAsOf(date, first.simulation, [o for o in observed if len(o.dates)], last)


def _prior_middles(scenario: Scenario) -> Mapping[str, Any]:
    """Return the priors' middles. The value beside a prior is often estimated with hindsight."""
    values: dict[str, Any] = {}
    for each in scenario.unknowns:
        value_map, own = value_map_of(each, scenario.simulation)
        middle = typical(prior_of(each, value_map, scenario.simulation))
        values[Estimated(each.key)] = value_map.value(
            np.full(np.shape(own), middle) if each.by else middle
        )
    return values
