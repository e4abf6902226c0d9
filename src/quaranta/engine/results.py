"""A finished run as plain arrays beside its simulation, and results as xarray datasets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from quaranta.arrays import Array, ByDatePlace, ByDatePlaceAge, namespace
from quaranta.engine.dynamics import Dynamics
from quaranta.engine.inputs import (
    Schedule,
    on_day,
    summed,
    values_at,
    values_in_force,
    with_caution,
)
from quaranta.engine.rates import State
from quaranta.engine.simulation import Simulation
from quaranta.geography.geography import Geography
from quaranta.policy.calendar import Calendar, any_in_force
from quaranta.policy.measure import Measure, Overlay
from quaranta.time_units import ONE_DAY


@dataclass(frozen=True, eq=False)
class Run:
    """A run holds the recorded tables of a simulation, with a row for each of its dates."""

    simulation: Simulation
    series: Mapping[str, ByDatePlaceAge]  # incidence is zero on the first date
    days_in_force: Sequence[ByDatePlace] = ()  # for each rule, or -1
    rt_terms: Sequence[ByDatePlace] = ()  # numerator and denominator, if Rt was wanted
    steps_wanted: tuple[Array, ...] = ()  # by date, where the step proved too coarse
    caution: Sequence[ByDatePlace] = ()  # its factor on transmission, if people respond to counts

    @classmethod
    def of(cls, simulation: Simulation, recorded: Sequence[Any]) -> Self:
        """Make a run of what a `System` recorded on all of the simulation's dates."""
        return cls(simulation, *recorded)

    @property
    def too_coarse(self) -> str | None:
        """Return a warning if rates grew too fast for the run's step."""
        days = np.flatnonzero(self.steps_wanted[0][:-1] if self.steps_wanted else [])
        if not len(days):
            return None
        return (
            f"From {self.simulation.dates[days[0]]} the rates are too fast for the run's step, so "
            "its results may be wrong. Raise `substeps`, or leave it out."
        )

    def summed(self, name: str, total: Callable[[Array], Array]) -> Array:
        """Sum a series over places or ages with `total`. A share is a ratio of such sums."""
        return summed(self.simulation.structure, self.series, name, total)

    def known_total(self, name: str, total: Callable[[Array], Array]) -> Array:
        """Sum a series to [date, group], with incidence unknown (NaN) on the first date."""
        return _blanked(self.simulation, name, self.summed(name, total)[..., None])[..., 0]

    def known(self, name: str) -> ByDatePlaceAge:
        """Return a series as it is published, with incidence unknown (NaN) on the first date."""
        return _blanked(self.simulation, name, self.series[name])

    def state(self, t: int) -> State:
        """Return the residents by compartment on day `t`."""
        return {name: self.series[name][t] for name in self.simulation.model.compartments}

    def dynamics(self, t: int) -> Dynamics:
        """Return the equations under the values in force on day `t`."""
        structure, inputs = self.simulation.structure, self.simulation.inputs
        levels = [
            numbers.felt(days[: t + 1 or None])[-1]
            for numbers, days in zip(inputs.rules, self.days_in_force, strict=True)
        ]
        values = values_in_force(structure, on_day(self._schedule, t), levels)
        return Dynamics(structure, inputs.network, inputs.contacts, values)

    def values(self) -> dict[str, ByDatePlaceAge]:
        """Return every parameter and factor by date, as the measures and rules left it."""
        rules = zip(self.simulation.inputs.rules, self.days_in_force, strict=True)
        levels = [numbers.felt(days) for numbers, days in rules]
        return values_in_force(self.simulation.structure, self._schedule, levels)

    def values_with_state(self) -> dict[str, ByDatePlaceAge]:
        """Return all that a formula may read. The run must have recorded every compartment."""
        return values_at(self.simulation.structure, self.values(), self.series)

    def level(self, measure: Measure) -> ByDatePlace:
        """Return how much of its effect a measure has, before its mask."""
        if not measure.is_rule:
            return measure.dated_level(self.simulation.dates)[:, None]
        position = self._position(measure)
        return self.simulation.inputs.rules[position].level(self.days_in_force[position])

    def overlays(self, measure: Measure) -> list[Overlay]:
        """Return when and where each part of a measure was ordered, which is what costs follow."""
        if measure.is_rule and not isinstance(measure, Calendar):
            return [[(measure, self.level(measure))]]
        dated = measure.overlays(self.simulation.dates, self.simulation.geography, felt=False)
        if not (isinstance(measure, Calendar) and measure.review):
            return dated
        position = self._position(measure)
        numbers: Any = self.simulation.inputs.rules[position]
        shares = numbers.ordered(self.days_in_force[position])
        own = {name: shares[..., at] for at, name in enumerate(measure.review.from_closed)}
        named = zip(measure.levels, dated[0], strict=True)
        return [[(level, extent + own.get(name, 0.0)) for name, (level, extent) in named]]

    def in_force(self, measure: Measure) -> NDArray[np.bool_]:
        """Tell where and when a measure is in force."""
        dates, geography = self.simulation.dates, self.simulation.geography
        if isinstance(measure, Calendar):
            on = any_in_force(self.overlays(measure), len(dates), geography)
        elif measure.is_rule:
            where = measure.mask(geography).any(axis=1)
            on = (self.days_in_force[self._position(measure)] >= 0) & where
        else:
            on = measure.in_force(dates, geography)
        return namespace(on).broadcast_to(on, (len(dates), len(geography.ids)))

    @property
    def _schedule(self) -> Schedule:
        schedule = self.simulation.inputs.schedule
        return with_caution(schedule, *self.caution) if self.caution else schedule

    def _position(self, rule: Measure) -> int:
        return [each.name for each in self.simulation.rules].index(rule.name)


def labelled(
    simulation: Simulation, series: Mapping[str, Array], leading: Mapping[str, Sequence[Any]] = {}
) -> xr.Dataset:
    """Label tables [*leading, date, place, age] as a dataset, with ages only if there are any."""
    model, geography = simulation.model, simulation.geography
    tables = {name: _blanked(simulation, name, table) for name, table in series.items()}
    labels = tuple((name, model.label(name)) for name in series)
    blank = _blank(geography, simulation.dates[0], len(simulation.dates), model.name, labels)
    if leading:
        blank = blank.expand_dims({name: list(each) for name, each in leading.items()})
    return blank.copy(data={n: t if geography.ages else t[..., 0] for n, t in tables.items()})


def _blanked(simulation: Simulation, name: str, table: Array) -> Array:
    if not simulation.model.is_incidence(name):
        return table
    is_first = (simulation.dates == simulation.dates[0])[:, None, None]
    return namespace(table).where(is_first, np.nan, table)


@lru_cache(maxsize=8)  # filling one takes a third of the time of making it
def _blank(
    geography: Geography,
    start: np.datetime64,
    n_days: int,
    model: str,
    labels: tuple[tuple[str, str], ...],
) -> xr.Dataset:
    coords = _coordinates(geography, start, n_days)
    dims = ("date", "place", *(["age"] if geography.ages else []))
    zeros = np.broadcast_to(0.0, [coords.sizes[name] for name in dims])
    variables = {name: xr.Variable(dims, zeros, {"long_name": label}) for name, label in labels}
    return xr.Dataset(variables, coords, {"model": model})


def _coordinates(geography: Geography, start: np.datetime64, n_days: int) -> xr.Coordinates:
    coords: dict[str, Any] = {"date": (start + np.arange(n_days) * ONE_DAY).astype("datetime64[s]")}
    coords["place"] = np.array(geography.ids, dtype=object)
    coords["name"] = ("place", np.array(geography.names, dtype=object))
    if geography.regions:
        coords["region"] = ("place", np.array(geography.regions, dtype=object))
    if geography.ages:
        coords["age"] = np.array(geography.ages, dtype=object)
    shared = xr.Coordinates(coords)
    for name in set(shared) - set(shared.dims):
        shared[name].data.flags.writeable = False
    return shared
