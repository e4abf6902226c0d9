"""The stepper takes a static `Structure`, which is compiled, and `Inputs`, which are not."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from quaranta.arrays import Array, ByDatePlaceAge, ByGroup, ByPlace, ByPlaceAge, is_jax, namespace
from quaranta.engine.couplings.base import Coupling
from quaranta.engine.onset import Onset, beside_the_table
from quaranta.geography.geography import Level
from quaranta.models.algebra import POPULATION
from quaranta.models.equations import TIME
from quaranta.models.expression import Expression, evaluate, names_in
from quaranta.models.model import Model
from quaranta.policy.effects import Effects, affected, combine, under_rule
from quaranta.policy.measure import MOBILITY, TRANSMISSION
from quaranta.policy.review import shares_of_tiers
from quaranta.policy.transfers import Departures, Routes
from quaranta.policy.values import Timeline


class RuleStructure(NamedTuple):
    """The compiled part of a triggered measure is its conditions, without their numbers."""

    start: Expression | None
    until: Expression | None
    trigger_level: Level
    repeat: bool


class RuleNumbers(NamedTuple):
    """The numbers of a triggered measure count their days from the first date of the run."""

    thresholds: tuple[Array, Array]  # the numbers in the conditions for start and until
    first_day: Array
    last_day: Array
    ramp: Array
    lag: Array
    min_days: Array
    group: ByPlace  # the group on whose totals its conditions are tested
    group_ids: ByGroup
    errors_from: Array = ()  # the day from which it reads the schedule's `errors`

    def level(self, days_in_force: Array) -> Array:
        """Return how much of its effect the rule has, given -1 days where it is not in force."""
        xp = namespace(days_in_force, self.ramp)
        risen = xp.where(
            days_in_force >= self.ramp, 1.0, days_in_force / xp.maximum(self.ramp, 1e-9)
        )
        return xp.where(days_in_force >= 0, risen, 0.0)

    def felt(self, days_in_force: Array) -> Array:
        """Return the level [date, place, 1] at which the epidemic feels the rule."""
        return self.level(days_in_force)[..., None]

    @property
    def extremes(self) -> list[Array]:
        """List the rule's levels when it is idle, and when it is fully in force."""
        return [0.0, 1.0]


class ReviewStructure(NamedTuple):
    """The compiled part of a weekly review is what it watches, and the sizes of its tables."""

    capacities: tuple[str, ...]  # one for each load
    trigger_level: Level
    longest_delay: int  # in days, for which it remembers the counts
    sums_events: bool  # whether the last signal is summed over a week
    sizes: tuple[int, ...]  # of its table and tiers


class ReviewNumbers(NamedTuple):
    """The numbers of a weekly review are those of `Review`, as arrays."""

    signals: tuple[dict[str, ByPlaceAge], ...]  # shares by series: the loads, then `growth_of`
    errors: Array  # [week, signal, group], standard normal
    noise: Array
    delay: Array
    table: Array  # of openness; NaN keeps the tier
    tiers: Array
    load_bands: Array
    growth_bands: Array
    max_change: Array
    openness_before: Array
    first_day: Array
    last_day: Array
    group: ByPlace
    group_ids: ByGroup
    onset: Onset | tuple[()]  # if the tiers are a calendar's levels
    errors_from: Array = ()  # as for a triggered measure

    def level(self, standing: Array) -> Array:
        """Return one less openness, which a review records in place of days in force."""
        # `maximum` would halve the gradient at a level of zero.
        return namespace(standing).where(standing >= 0, standing, 0.0)

    def ordered(self, standing: Array) -> Array:
        """Return the share [date, place, tier] of each tier, from a whole run's record."""
        on = np.arange(len(standing))[:, None, None] >= self.first_day
        return on * shares_of_tiers(self.tiers, 1 - self.level(standing))

    def felt(self, standing: Array) -> Array:
        """Return the level [date, place, 1], or a calendar's weights, that the epidemic feels."""
        if not self.onset:
            return self.level(standing)[..., None]
        return beside_the_table(self.onset.felt(self.ordered(standing), self.first_day))

    @property
    def extremes(self) -> list[Array]:
        """List the review's levels when it is idle, and under each tier that may be the fastest."""
        return (
            list(np.eye(1 + len(self.tiers))[[0, *range(len(self.tiers), 0, -1)]])
            if self.onset
            else [0.0, 1.0]
        )


class CautionNumbers(NamedTuple):
    """The numbers of a `Caution`. Each is one for all places, or one for each."""

    strength: Array
    saturation: Array
    days: Array
    steepness: Array
    national: Array
    residents: ByPlace


class Share(NamedTuple):
    """A share is a derived series whose parts add up over places and ages, although it does not."""

    name: str
    whole: Expression
    parts: tuple[tuple[str, Expression], ...]

    def of(self, series: Mapping[str, Array], total: Callable[[Array], Array]) -> Array:
        """Apply the share's formula to the totals of its parts."""
        return evaluate(self.whole, {part: total(series[part]) for part, _ in self.parts})


class Structure(NamedTuple):
    """The structure is all that is compiled into a program. It must be hashable."""

    model: Model
    coupling: type[Coupling]
    formulas: tuple[tuple[str, Expression], ...]  # parameters made of others, in working order
    rules: tuple[RuleStructure | ReviewStructure, ...]
    n_days: int
    varying: frozenset[str] = frozenset()  # what changes within a day, if any rate reads it
    shares: tuple[Share, ...] = ()
    cautious_of: str | None = None  # the series to which people respond

    @property
    def is_watched(self) -> bool:
        """Tell whether only the run itself can show that its step is fine enough."""
        return bool(self.varying) or not self.model.is_classic

    def share(self, name: str) -> Share | None:
        """Return the share of this name, or None if the series adds up."""
        return next((share for share in self.shares if share.name == name), None)

    def targets(self, schedule: "Schedule") -> list[str]:
        """Return the names of all that a measure can scale."""
        return [TRANSMISSION, MOBILITY, *schedule.parameters, *dict(self.formulas)]

    def with_parts(self, wanted: Sequence[str]) -> tuple[str, ...]:
        """Add to these series the parts of those that are shares."""
        parts = (part for s in self.shares if s.name in wanted for part, _ in s.parts)
        return tuple(dict.fromkeys([*wanted, *parts]))


class Schedule(NamedTuple):
    """The schedule holds the inputs by date. A table that never changes has one row."""

    parameters: dict[str, ByDatePlaceAge]
    effects: Effects  # of all dated measures together
    rule_effects: tuple[Effects, ...]  # of each rule at full strength
    leaving: Departures | tuple[()]
    imports: dict[str, ByDatePlaceAge]
    steps: Array | tuple[()] = ()  # of a stochastic run: see `steps_by_day`
    past_keys: Array | tuple[()] = ()  # [date, 2, 1], for moves and for transitions; see `Chance`
    errors: dict[str, ByDatePlaceAge] | tuple[()] = ()  # factors on the series that rules read


class Inputs(NamedTuple):
    """The inputs are all the numbers of a run. Other values need no new compilation."""

    initial: dict[str, ByPlaceAge]
    schedule: Schedule
    rules: tuple[RuleNumbers | ReviewNumbers, ...]
    routes: Routes | tuple[()]
    capacities: dict[str, ByPlaceAge]
    contacts: dict[str, Array]  # by setting, [age, contact_age]
    network: Any
    key: Array | None = None  # of a stochastic run
    caution: CautionNumbers | None = None


def with_caution(schedule: Schedule, factor: Array) -> Schedule:
    """Returns the schedule with transmission times a factor [..., place]."""
    cautious = {("scale", TRANSMISSION): factor[..., None]}
    return schedule._replace(effects=combine([schedule.effects, cautious]))


def values_in_force(
    structure: Structure, schedule: Schedule, rule_levels: Sequence[Array]
) -> dict[str, Array]:
    """Return every parameter and factor once the measures have acted, for one day or for all.

    A formula that changes within the day leaves its measures' effect under "#name factor" and
    "#name added", for `values_at` to apply at each moment.
    """
    rules = map(under_rule, schedule.rule_effects, rule_levels)
    effects = combine([schedule.effects, *rules])
    formulas = dict(structure.formulas)
    factors = {target: 1.0 for _, target in effects if target not in formulas}
    own: Mapping[str, Array] = {TRANSMISSION: 1.0, MOBILITY: 1.0, **factors, **schedule.parameters}
    values = {name: affected(value, name, effects) for name, value in own.items()}
    for name, formula in formulas.items():
        if name not in structure.varying:
            values[name] = affected(evaluate(formula, values), name, effects)
            continue
        values[f"#{name} added"] = affected(0.0, name, effects)
        values[f"#{name} factor"] = affected(1.0, name, effects) - values[f"#{name} added"]
        if all(each in values for each in structure.varying.intersection(names_in(formula))):
            midday = values | ({TIME: values[TIME] + 0.5} if TIME in structure.varying else {})
            values[name] = affected(evaluate(formula, midday), name, effects)
    return values


def values_at(
    structure: Structure,
    values: Mapping[str, Array],
    residents: Mapping[str, ByPlaceAge],
    elapsed: Array = 0.0,
) -> dict[str, Array]:
    """Return all that a formula may read, in this state and `elapsed` into the day."""
    now = {**values, **residents}
    now[POPULATION] = sum(residents[name] for name in structure.model.people)
    if TIME in structure.varying:
        now[TIME] = values[TIME] + elapsed
    for name, formula in structure.formulas:
        if name in structure.varying:
            now[name] = evaluate(formula, now) * now[f"#{name} factor"] + now[f"#{name} added"]
    return now


def summed(
    structure: Structure, series: Mapping[str, Array], name: str, total: Callable[[Array], Array]
) -> Array:
    """Sum a series over places or ages with `total`. A share is the ratio of such sums."""
    share = structure.share(name)
    return share.of(series, total) if share else total(series[name])


def map_tables(function: Any, tables: Any) -> Any:
    """Do as `jax.tree.map` on the containers above, for callers that must not import JAX."""
    if isinstance(tables, dict):
        return {key: map_tables(function, table) for key, table in tables.items()}
    if isinstance(tables, tuple):
        mapped = [map_tables(function, table) for table in tables]
        return type(tables)(*mapped) if hasattr(tables, "_fields") else tuple(mapped)
    return function(tables)


def layout_of(tables: Any) -> Hashable:
    """Return the nesting and the keys of the containers above, without their numbers."""
    if isinstance(tables, dict):
        return frozenset((key, layout_of(table)) for key, table in tables.items())
    return tuple(map(layout_of, tables)) if isinstance(tables, tuple) else tables is None


def on_day(schedule: Schedule, t: int) -> Schedule:
    """Take one day's row from each table of a schedule."""
    return map_tables(lambda table: table[t if len(table) > 1 else 0], schedule)


def holds_jax(tables: Any) -> bool:
    """Tell whether any value, at any depth, belongs to JAX."""
    if isinstance(tables, Timeline):
        return is_jax(tables.values)
    if isinstance(tables, dict | tuple | list):
        return any(map(holds_jax, tables.values() if isinstance(tables, dict) else tables))
    return is_jax(tables)
