"""The model over the weeks on either side of a forecast's date.

Dates, states and transmission are all arguments, so every date shares two compiled programs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from quaranta.arrays import Array, safe_divide
from quaranta.engine.compiling import ON_ONE_THREAD, jax
from quaranta.engine.dynamics import State
from quaranta.engine.inputs import Inputs, Structure, map_tables
from quaranta.engine.integrate import REPRODUCTION, Recording, integrate
from quaranta.engine.simulation import Simulation
from quaranta.geography.geography import Grouping
from quaranta.models.equations import TIME
from quaranta.observations.data import WEEK, Observed
from quaranta.observations.model import LEAST_EXPECTED, ObservationModel
from quaranta.observations.observed import Rows
from quaranta.policy.measure import TRANSMISSION

PAST = 8  # weeks that are fitted
AHEAD = 4  # weeks that are forecast
WEEKS = PAST + AHEAD
N_DAYS = WEEK * WEEKS + 1
SCALE = ("scale", TRANSMISSION)
IMPORTATION_FLOOR = 1e-7  # the least share infected at the outset, so a wave can begin anywhere
NUMBERS_IN_A_BATCH = 1_024
DIFFERENCE = 1e-5  # the step of the Jacobian's finite differences


class Trajectory(NamedTuple):
    """A run's states [date, place, age], from which a later window can set out."""

    t0: int
    states: State

    def on(self, t: int) -> State:
        return {name: table[t - self.t0] for name, table in self.states.items()}


@dataclass(frozen=True, eq=False)
class ForecastWindow:
    """A point [1 + week, group] holds logarithms of factors: first on the infected at the outset,
    then on transmission in each week."""

    simulation: Simulation  # without rules
    model: ObservationModel  # of weekly counts, whose last date is the forecast's
    groups: Grouping
    before: Trajectory

    @property
    def weekly(self) -> Observed:
        return self.model.observed

    @cached_property
    def today(self) -> int:
        return int(self.weekly.t[-1])

    @cached_property
    def t0(self) -> int:
        return max(self.today - WEEK * PAST, 0)

    @cached_property
    def counts(self) -> Array:
        """[week, area], with NaN for the weeks that are unknown or begin before the run."""
        counts = np.full((WEEKS, len(self.weekly.areas)), np.nan)
        latest = self.weekly.counts[-PAST:]
        counts[PAST - len(latest) : PAST] = latest
        counts[self._week_ends < self.weekly.days] = np.nan
        return counts

    @cached_property
    def share_of_record(self) -> float:
        """The latest counts in all areas, as a share of their highest so far."""
        totals = pd.DataFrame(self.weekly.counts).ffill().sum(axis=1).to_numpy()
        return float(safe_divide(totals[-1], totals.max()))

    def expected(self, points: Array) -> Array:
        """[point, week, area]"""
        size = max(1, min(16, NUMBERS_IN_A_BATCH // self.simulation.geography.population.size))
        name, tables = self.weekly.source.series, []
        for first in range(0, len(points), size):
            chosen = points[np.minimum(np.arange(first, first + size), len(points) - 1)]
            series = np.asarray(_each(*self._arguments((name,), chosen)).series[name])
            tables += [self._expected({name: each}) for each in series]
        return np.array(tables[: len(points)])

    def jacobian(self, point: Array) -> Array:
        """[area, week, coordinate]: how the logarithm of what is expected answers each one."""
        steps = DIFFERENCE * np.eye(point.size + 1, point.size, -1).reshape(-1, *point.shape)
        logs = np.log(self.expected(point + steps))
        return (logs[1:] - logs[0]).T / DIFFERENCE

    def run(self, point: Array) -> tuple[Trajectory, Array, Array]:
        """The states, what is expected [week, area], and the logarithm of Rt [week, group]."""
        name, compartments = self.weekly.source.series, self.simulation.model.compartments
        wanted = tuple(dict.fromkeys([*compartments, name, REPRODUCTION]))
        recorded = jax.tree.map(np.asarray, _one(*self._arguments(wanted, point)))
        caused, infected = (self.groups.members @ table.T for table in recorded.rt_terms)
        daily = np.log(np.clip(safe_divide(caused, infected), 0.01, 100)).T
        middles = np.clip(self._week_ends - WEEK // 2 - 1, 0, None)
        states = {name: recorded.series[name] for name in compartments}
        return Trajectory(self.t0, states), self._expected(recorded.series), daily[middles]

    @cached_property
    def _week_ends(self) -> Array:
        return self.today - self.t0 + WEEK * np.arange(1 - PAST, AHEAD + 1)

    def _expected(self, series: Mapping[str, Array]) -> Array:
        return np.maximum(self.model.expected(series, self._rows, self.t0), LEAST_EXPECTED)

    @cached_property
    def _rows(self) -> Rows:
        days = self.weekly.days
        t = self.t0 + np.maximum(self._week_ends, days)
        return self.weekly.rows._replace(t=t, spans=np.full((WEEKS, 1), days))

    @cached_property
    def _inputs(self) -> Inputs:
        """After the forecast's date every value is held, and no one moves or is brought in."""
        schedule, days = self.simulation.inputs.schedule, self.t0 + np.arange(N_DAYS)
        held, past = np.minimum(days, self.today), (days <= self.today)[:, None, None]
        schedule = map_tables(lambda table: table[held] if len(table) > 1 else table, schedule)
        # The first day of an earlier trajectory shows the state after that day's moves.
        due = past & (days > self.t0)[:, None, None]
        leaving, imports = map_tables(lambda x: x * due, (schedule.leaving, schedule.imports))
        schedule = schedule._replace(leaving=leaving, imports=imports)
        if TIME in self.simulation.structure.varying:  # but the seasons go on
            clock = {TIME: days[:, None, None] * 1.0}
            schedule = schedule._replace(parameters=schedule.parameters | clock)
        return self.simulation.inputs._replace(schedule=schedule)

    def _arguments(self, wanted: tuple[str, ...], points: Array) -> tuple:
        simulation, by_place = self.simulation, points[..., self.groups.index, None]
        week = np.searchsorted(self._week_ends[:-1], np.arange(N_DAYS), side="right")
        steps = simulation.substeps or simulation.steps_needed or 1
        state = self._state(np.exp(by_place[..., 0, :, :]))
        factor = np.exp(by_place)[..., 1 + week, :, :]
        structure = simulation.structure._replace(n_days=N_DAYS)
        return structure, wanted, steps, self._inputs, state, factor

    def _state(self, factor: Array) -> State:
        """With the ill multiplied, out of the susceptible and never beyond half of them."""
        model, state = self.simulation.model, self.before.on(self.t0)
        susceptible, entry = state[model.susceptible], next(iter(model.infections.values())).target
        floor = IMPORTATION_FLOOR * susceptible
        seeded = {name: state[name] + floor * (name == entry) for name in model.ill}
        now = sum(state[name] for name in model.ill)
        factor = np.minimum(factor, safe_divide(now + susceptible / 2, sum(seeded.values())))
        scaled = {name: factor * people for name, people in seeded.items()}
        scaled[model.susceptible] = susceptible + now - sum(scaled.values())
        return {name: np.broadcast_to(x, factor.shape) for name, x in (state | scaled).items()}


def without_rules(simulation: Simulation) -> Simulation:
    return replace(simulation, measures=[m for m in simulation.measures if not m.is_rule])


def _run(
    structure: Structure,
    wanted: tuple[str, ...],
    steps: int,
    inputs: Inputs,
    state: State,
    factor: Array,
) -> Recording:
    effects = inputs.schedule.effects
    schedule = inputs.schedule._replace(effects=effects | {SCALE: effects[SCALE] * factor})
    return integrate(structure, wanted, inputs._replace(initial=state, schedule=schedule), steps)


_compiled = partial(jax.jit, static_argnums=(0, 1, 2), compiler_options=ON_ONE_THREAD)
_one = _compiled(_run)
_each = _compiled(jax.vmap(_run, in_axes=(None, None, None, None, 0, 0)))
