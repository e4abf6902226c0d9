"""One finished run, as plain arrays beside the simulation that they answer."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.day import Day, State
from quaranta.engine.inputs import on_row, values_in_force
from quaranta.engine.simulation import Simulation
from quaranta.policy.measure import Measure


@dataclass(frozen=True, eq=False)
class Run:
    simulation: Simulation
    series: Mapping[str, Array]  # [date, place, age]; events are zero in the first row
    days_in_force: tuple[Array, ...] = ()  # for each rule [date, place], or -1
    offspring: tuple[Array, ...] = ()  # [date, place] twice, if Rt was wanted: their ratio

    def state(self, row: int) -> State:
        return {name: self.series[name][row] for name in self.simulation.model.compartments}

    def day(self, row: int) -> Day:
        """The equations under the values in force on a row's date."""
        structure, inputs = self.simulation.structure, self.simulation.inputs
        levels = [
            numbers.level(days[row])[:, None]
            for numbers, days in zip(inputs.rules, self.days_in_force, strict=True)
        ]
        values = values_in_force(structure, on_row(inputs.schedule, row), levels)
        return Day(structure, inputs.network, inputs.contacts, values)

    def values(self) -> dict[str, Array]:
        """Every parameter and factor, as [date or 1, place or 1, age or 1]."""
        levels = [self.level(rule)[..., None] for rule in self.simulation.rules]
        return values_in_force(self.simulation.structure, self.simulation.inputs.schedule, levels)

    def level(self, measure: Measure) -> Array:
        """[date, place or 1]: how much of its effect a measure has, before its mask."""
        if not measure.is_rule:
            return measure.dated_level(self.simulation.dates)[:, None]
        position = self._position(measure)
        return self.simulation.inputs.rules[position].level(self.days_in_force[position])

    def in_force(self, measure: Measure) -> Array:
        """[date, place]: whether a measure is in force."""
        simulation = self.simulation
        if measure.is_rule:
            on = self.days_in_force[self._position(measure)] >= 0
        else:
            on = measure.dated_span(simulation.dates)[:, None]
        where = measure.mask(simulation.geography).any(axis=1)
        return np.broadcast_to(on & where, (len(simulation.dates), len(simulation.geography.ids)))

    def _position(self, rule: Measure) -> int:
        return [each.name for each in self.simulation.rules].index(rule.name)
