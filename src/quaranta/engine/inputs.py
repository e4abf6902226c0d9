"""What the stepper takes: a static structure, which is compiled, and numbers, which are not."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from quaranta.arrays import Array, ByDatePlaceAge, ByGroup, ByPlace, ByPlaceAge, is_jax, namespace
from quaranta.engine.couplings.base import Coupling
from quaranta.geography.geography import Level
from quaranta.models.expression import Expression, evaluate
from quaranta.models.model import Model
from quaranta.policy.effects import Effects, affected, at_level, combine
from quaranta.policy.measure import MOBILITY, TRANSMISSION
from quaranta.policy.transfers import Departures, Routes


class RuleStructure(NamedTuple):
    start: Expression | None
    until: Expression | None
    trigger_level: Level
    repeat: bool


class RuleNumbers(NamedTuple):
    """Days count from the first date of the run."""

    thresholds: tuple[Array, Array]  # the numbers in the conditions for start and until
    first_day: Array
    last_day: Array
    ramp: Array
    lag: Array
    min_days: Array
    group: ByPlace  # the group on whose totals its conditions are tested
    group_ids: ByGroup

    def level(self, days_in_force: Array) -> Array:
        """How much of its effect the rule has, given -1 days for a rule that is not in force."""
        xp = namespace(days_in_force, self.ramp)
        risen = xp.where(
            days_in_force >= self.ramp, 1.0, days_in_force / xp.maximum(self.ramp, 1e-9)
        )
        return xp.where(days_in_force >= 0, risen, 0.0)


class Structure(NamedTuple):
    model: Model
    coupling: type[Coupling]
    formulas: tuple[tuple[str, Expression], ...]  # parameters made of others, in working order
    rules: tuple[RuleStructure, ...]
    n_days: int


class Schedule(NamedTuple):
    """The time-varying inputs. The axis of dates has length one if nothing changes."""

    parameters: dict[str, ByDatePlaceAge]
    effects: Effects  # of all dated measures together
    rule_effects: tuple[Effects, ...]  # of each rule at full strength
    leaving: Departures | tuple[()]
    imports: dict[str, ByDatePlaceAge]


class Inputs(NamedTuple):
    initial: dict[str, ByPlaceAge]
    schedule: Schedule
    rules: tuple[RuleNumbers, ...]
    routes: Routes | tuple[()]
    capacities: dict[str, ByPlaceAge]
    contacts: dict[str, Array]  # by setting, [age, contact_age]
    network: Any
    key: Array | None = None  # of a stochastic run


def values_in_force(
    structure: Structure, schedule: Schedule, rule_levels: Sequence[Array]
) -> dict[str, Array]:
    """Every parameter and factor once the measures have acted, for one day or for all."""
    rules = map(at_level, schedule.rule_effects, rule_levels)
    effects = combine([schedule.effects, *rules])
    formulas = dict(structure.formulas)
    factors = {target: 1.0 for _, target in effects if target not in formulas}
    own: Mapping[str, Array] = {TRANSMISSION: 1.0, MOBILITY: 1.0, **factors, **schedule.parameters}
    values = {name: affected(value, name, effects) for name, value in own.items()}
    for name, formula in formulas.items():
        values[name] = affected(evaluate(formula, values), name, effects)
    return values


def map_tables(function: Any, tables: Any) -> Any:
    """`jax.tree.map` for the containers above, for callers that must not import JAX."""
    if isinstance(tables, dict):
        return {key: map_tables(function, table) for key, table in tables.items()}
    if isinstance(tables, tuple):
        mapped = [map_tables(function, table) for table in tables]
        return type(tables)(*mapped) if hasattr(tables, "_fields") else tuple(mapped)
    return function(tables)


def on_day(schedule: Schedule, t: int) -> Schedule:
    return map_tables(lambda table: table[t if len(table) > 1 else 0], schedule)


def holds_jax(tables: Any) -> bool:
    if isinstance(tables, dict | tuple):
        return any(map(holds_jax, tables.values() if isinstance(tables, dict) else tables))
    return is_jax(tables)
