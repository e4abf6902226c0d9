"""The factor that each level, column, dated measure or rule puts on a target, under any draw."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from quaranta.arrays import Array, ByDatePlace
from quaranta.engine.batch import run
from quaranta.engine.simulation import Simulation
from quaranta.keys import Key, parameter_key
from quaranta.models.expression import names_in, parse
from quaranta.policy.calendar import Calendar
from quaranta.policy.formulas import worked_out
from quaranta.policy.links import followers, responses_of
from quaranta.policy.measure import Measure
from quaranta.policy.response import Response
from quaranta.policy.values import daily

ON = "on"
"""The level of a measure that has no levels."""
KINDS = ("set", "scale")


class Route(NamedTuple):
    """A route is a grade of measured mobility through which a level of orders acts.

    Attributes:
        grade: what one unit of the grade does.
        response: how far each level of the calendar moves the grade.
        weights: by level of the response, this one's strength, and zero for the others.
    """

    grade: "Factor"
    response: Response
    weights: Array

    def move(self, errors: Array) -> Array:
        """Returns the change [...] in the grade, under standard normal errors [..., level]."""
        return self.response.at(errors) @ self.weights


@dataclass(frozen=True, eq=False)
class Factor:
    """A factor is what one level of a measure does to one target.

    Attributes:
        key: the key of the level, or of the measure if it has none.
        part: the level itself.
        strength: the level's own, times its calendar's.
        estimates: the dotted keys of the estimates that its direct effect depends on.
        extent: how far the epidemic felt the level, on the fitted days.
        routes: the grades through which it also acts on the target.
    """

    key: Key
    part: Measure
    target: str
    strength: float
    estimates: frozenset[str]
    extent: ByDatePlace
    routes: tuple[Route, ...] = ()

    @property
    def measure(self) -> str:
        return self.key[1]

    @property
    def level(self) -> str:
        return self.key[-1] if self.key[2:] else ON

    @property
    def occurred(self) -> bool:
        return bool(self.extent.any())

    @property
    def rests_on(self) -> frozenset[str]:
        """These are the keys of the estimates that it depends on, directly or by any route."""
        return self.estimates.union(*(route.grade.estimates for route in self.routes))

    @property
    def acts(self) -> bool:
        return bool(self.routes) or self.target in {*self.part.scale, *self.part.set}


def factors_of(simulation: Simulation, estimated: Collection[str], days: int) -> list[Factor]:
    """Lists each level's factor on each target that its measure has an estimated effect on."""
    dates, geography = simulation.dates[:days], simulation.geography

    fitted_run = cache(partial(run, simulation))  # only a run tells when a rule was in force

    @cache
    def direct(measure: Measure, target: str) -> list[Factor]:
        effects, found = list(estimated_effects(measure, estimated)), []
        if measure.is_rule:
            overlays = fitted_run().overlays(measure)
        else:
            overlays = measure.overlays(dates, geography, felt=True)
        extents = {part: extent[:days] for overlay in overlays for part, extent in overlay}
        for path, part in measure.parts.items():
            own = frozenset(key for *which, key in effects if which == [part, target])
            aim = part.mask(geography).any(axis=1) * np.ones(len(geography.ids))
            key = Key(("measures", measure.name, *path))
            strength = part.strength * (measure.strength if path else 1.0)
            found.append(Factor(key, part, target, strength, own, extents[part] * aim))
        return found

    def routes(factor: Factor) -> Iterator[Route]:
        level = factor.level if factor.key[2:] else ""
        for follower in _following(factor.measure, simulation):
            responses = responses_of(follower, dates[0], geography)
            weights = factor.strength * (np.array(follower.link.levels) == level)
            grades = (each for each in direct(follower, factor.target) if each.acts)
            yield from (Route(each, responses[each.level], weights) for each in grades)

    return [
        replace(factor, routes=through) if (through := tuple(routes(factor))) else factor
        for measure in simulation.measures
        for target in estimated_targets(measure, simulation, estimated)
        for factor in direct(measure, target)
    ]


def estimated_targets(
    measure: Measure, simulation: Simulation, estimated: Collection[str]
) -> list[str]:
    """Lists the targets on which a measure, or a calendar that follows it, has an estimate."""
    acting = [measure, *_following(measure.name, simulation)]
    effects = (effect for each in acting for effect in estimated_effects(each, estimated))
    return list(dict.fromkeys(target for _, target, _ in effects))


def _following(leader: str, simulation: Simulation) -> list[Calendar]:
    return [each for each in followers(simulation.measures) if each.link.leader == leader]


def estimated_effects(
    measure: Measure, estimated: Collection[str]
) -> Iterator[tuple[Measure, str, str]]:
    """Yields a level, a target, and the key of an estimate on which that effect depends."""
    for path, part in measure.parts.items():
        for kind in KINDS:
            for target in getattr(part, kind):
                keys = [Key(("measures", measure.name, *path, kind, target))]
                if formula := part.formulas.get((kind, target)):
                    keys += map(parameter_key, names_in(parse(formula)))
                yield from ((part, target, str(key)) for key in keys if str(key) in estimated)


def estimated_calendars(simulation: Simulation, estimated: Collection[str]) -> list[Calendar]:
    """Lists the calendars that have a direct effect among the `estimated` keys."""
    return [
        measure
        for measure in simulation.measures
        if isinstance(measure, Calendar) and any(estimated_effects(measure, estimated))
    ]


def log_factors(
    factors: Sequence[Factor], simulation: Simulation, values: Mapping[str, Any]
) -> Array:
    """Returns the logarithm [factor] of each under one draw, as a mean over the people it is for.

    It is the direct effect alone. A value that a level sets counts as its ratio to the target's
    own value.
    """

    @cache
    def drawn() -> Simulation:
        return simulation.with_values(values)

    @cache
    def parameters() -> Mapping[str, Array]:
        return drawn().values_before_measures()

    def given(factor: Factor, kind: str) -> Array:
        part = factor.part
        if (kind, factor.target) in part.formulas:
            tables, formulas = drawn().parameter_tables, drawn().parameter_formulas
            part = worked_out(part, tables, formulas, simulation.dates)
        own = getattr(part, kind)[factor.target]
        value = values.get(str(factor.key / kind / factor.target), own)
        return daily(value, simulation.dates[: len(factor.extent)])

    def overall(factor: Factor) -> float:
        part, table = factor.part, np.ones((1, 1, 1))
        if factor.target in part.set:
            table = table * given(factor, "set") / parameters()[factor.target]
            table = np.where(np.isnan(table), 1, table)  # where nothing is set
        if factor.target in part.scale:
            table = table * given(factor, "scale")
        table = np.log(np.maximum(1 + factor.strength * (table - 1), 0))
        if table.size == 1:
            return float(table.item())
        people = simulation.geography.population * part.mask(simulation.geography)
        return float(np.where(people > 0, table.mean(axis=0) * people, 0).sum() / people.sum())

    with np.errstate(divide="ignore", invalid="ignore"):
        return np.array([overall(factor) for factor in factors])
