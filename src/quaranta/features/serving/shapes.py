"""One compiled program for all that a scenario's controls can do.

A measure that goes, comes or is aimed at other places changes which tables of effects a run has,
and their shapes. So every run is given all the tables, each by date and place.
"""

import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from quaranta.engine.batch import run_many
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.models.expression import names_in
from quaranta.policy.effects import NEUTRAL, Effects

Shapes = dict[tuple[str, str], tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Program:
    series: tuple[str, ...]
    dated: Shapes
    of_rules: tuple[Shapes, ...]

    @classmethod
    def of(cls, simulation: Simulation, series: tuple[str, ...]) -> Self:
        schedule, places = simulation.inputs.schedule, len(simulation.geography.ids)
        # A condition that is judged over several places takes only one value of a parameter.
        tested = names_in(*(c.test for rule in simulation.rules for c in rule.conditions))

        def widest(effects: Effects, days: int) -> Shapes:
            return {
                key: np.broadcast_shapes(table.shape, (days, 1 if key[1] in tested else places, 1))
                for key, table in effects.items()
            }

        of_rules = tuple(widest(effects, 1) for effects in schedule.rule_effects)
        return cls(series, widest(schedule.effects, len(simulation.dates)), of_rules)

    def __call__(self, simulation: Simulation) -> Run:
        (run,) = run_many([self._padded(simulation)], self.series)
        return replace(run, simulation=simulation)

    def compile(self, simulation: Simulation) -> None:
        """One step a day and several are two programs, and a control may pass between them."""
        for steps in {simulation.substeps} if simulation.substeps else (1, 2):
            run_many([_with(self._padded(simulation), steps_needed=steps)], self.series)

    def _padded(self, simulation: Simulation) -> Simulation:
        schedule = simulation.inputs.schedule
        schedule = schedule._replace(
            effects=_widened(schedule.effects, self.dated),
            rule_effects=tuple(map(_widened, schedule.rule_effects, self.of_rules)),
        )
        return _with(simulation, inputs=simulation.inputs._replace(schedule=schedule))


def _widened(effects: Effects, shapes: Shapes) -> Effects:
    tables = {key: np.float64(NEUTRAL.get(key[0], 1.0)) for key in shapes} | effects
    return {
        key: np.broadcast_to(table, np.broadcast_shapes(table.shape, shapes.get(key, ())))
        for key, table in tables.items()
    }


def _with(simulation: Simulation, **fields: Any) -> Simulation:
    """`replace` would work out the inputs anew."""
    changed = copy.copy(simulation)
    vars(changed).update(fields)
    return changed
