"""This module finds the derived series that cannot simply be summed over places and ages.

That turns on which parameters are numbers of people: `I / N` is a share, but `H / stay` a count.
A parameter is people if it is declared so, is made of people, or holds the population's own sizes.
A series that leaves this in doubt is refused.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from quaranta.arrays import Array, is_jax
from quaranta.engine.constants import OTHER_CENSUS, ROUNDED
from quaranta.engine.declaration import Declaration
from quaranta.engine.inputs import Share
from quaranta.errors import Problems
from quaranta.models.aggregation import DIVISIONS, SUMS, Extent, Units, on_totals
from quaranta.models.algebra import POPULATION
from quaranta.models.expression import Call, Expression, names_in, parse, substitute, walk
from quaranta.policy.measure import parts_of


def shares_of(
    simulation: Declaration,
    tables: Mapping[str, Array],
    formulas: Mapping[str, Expression],
    problems: Problems,
) -> tuple[Share, ...]:
    """Find the model's shares, given the parameters' `tables` and `formulas`."""
    model, population = simulation.model, simulation.geography.population
    if not model.derived:
        return ()
    # What JAX traces is being estimated, and so is no population.
    known = {name: table for name, table in tables.items() if not is_jax(table)}
    units, meanings = _declared_units(simulation, formulas)
    shares = []
    for name in model.derived:
        formula = substitute(model.formulas[name], meanings)
        if known.keys().isdisjoint(names_in(formula)) and units.extent(formula) is Extent.CELL:
            continue  # it adds up whatever the parameters are, as most series do
        own = _with_populations(units, formula, known, population)
        unlike = list(own.unlike_terms(formula))
        if unlike and (population.size == 1 or _is_read_by_a_rate(name, simulation)):
            continue
        if population.size > 1:
            for doubt in _doubts(model.formulas[name], unlike, own, known, meanings):
                problems.add(f"model.derived.{name}: {doubt}")
        if own.extent(formula) is not Extent.CELL:
            whole, parts = on_totals(name, formula, own)
            shares.append(Share(name, whole, tuple(parts.items())))
    return tuple(shares)


def _declared_units(
    simulation: Declaration, formulas: Mapping[str, Expression]
) -> tuple[Units, dict[str, Expression]]:
    """Return the units that need no values, and the parameters to write out in a series."""
    model = simulation.model
    counts = (*model.series, POPULATION, *simulation.capacities, *model.total_parameters)
    people = dict.fromkeys(counts, Extent.CELL)
    units = Units(
        people, frozenset(model.equations.mentioned), simulation.geography.population.shape[1]
    )
    changed = {
        name
        for each in parts_of(simulation.measures)
        for name in (*each.scale, *each.set, *each.open)
    }
    meanings: dict[str, Expression] = {}
    in_rates = set(units.in_rates)
    for name, formula in formulas.items():
        if name in people:
            continue
        written = substitute(formula, meanings)
        if name not in changed and (name not in in_rates or units.mentions_people(written)):
            meanings[name] = written
        elif extent := units.extent(written):
            people[name] = extent
    for name in reversed(list(formulas)):
        if name in in_rates:
            in_rates.update(names_in(formulas[name]))
    return replace(units, in_rates=frozenset(in_rates)), meanings


def _with_populations(
    units: Units, formula: Expression, tables: Mapping[str, Array], population: Array
) -> Units:
    """Count as people the parameters that hold a population and that this divides by or adds."""
    calls = [part for part in walk(formula) if isinstance(part, Call)]
    sums = [call for call in calls if call.function in SUMS and units.degree(call) == 1]
    parts = [*_divisors(formula), *(term for call in sums for term in call.arguments)]
    people = dict(units.people)
    for name in names_in(*(part for part in parts if not units.mentions_people(part))):
        if name in tables and (extent := _population_in(tables[name], population)):
            people[name] = extent
    return replace(units, people=people)


def _population_in(table: Array, population: Array) -> Extent | None:
    """Tell whose number a parameter [date, place, age] holds on the first date, if anyone's."""
    first = np.broadcast_to(table[0], population.shape)
    by_place, by_age = (bool(np.ptp(first, axis=axis).any()) for axis in (0, 1))
    sizes = {Extent.CELL: population}
    if not by_age:
        sizes[Extent.PLACE] = population.sum(axis=1, keepdims=True)
    if not by_place:
        sizes[Extent.AGE] = population.sum(axis=0, keepdims=True)
    if not (by_place or by_age):
        sizes[Extent.EVERYONE] = population.sum(keepdims=True)
    with np.errstate(all="ignore"):
        misfits = {
            extent: np.max(abs(np.log(first / size)), where=population > 0, initial=0)
            for extent, size in sizes.items()
        }
    nearest = min(misfits, key=misfits.__getitem__)
    allowed = OTHER_CENSUS if by_place or by_age else ROUNDED
    return nearest if misfits[nearest] <= np.log(allowed) else None


def _divisors(formula: Expression) -> Iterator[Expression]:
    for part in walk(formula):
        match part:
            case Call(function, (_, divisor)) if function in DIVISIONS:
                yield divisor
            case Call("power", (base, Call("negative"))):
                yield base


def _is_read_by_a_rate(series: str, simulation: Declaration) -> bool:
    """Tell whether the equations read a series, whose constants then belong to each cell."""
    model = simulation.model
    forces = (
        rate for rates in (model.infectious, *model.forces.values()) for rate in rates.values()
    )
    return series in names_in(*(step.expression for step in model.transitions), *map(parse, forces))


def _doubts(
    formula: Expression,
    unlike: list[Expression],
    units: Units,
    tables: Mapping[str, Array],
    meanings: Mapping[str, Expression],
) -> Iterator[str]:
    """Give the reasons why a series has no one value for several cells, each with its mend."""
    for term in unlike[:1]:
        what = " or ".join(names_in(term)) or "a number"
        yield (
            f"it sets people against {what}, which may be meant for each place and age, or for "
            "all together. Give that amount under [capacities], which takes a total or a number "
            "for each place. For a share, divide by `population`."
        )
    if not units.mentions_people(formula):
        return
    divisors = (substitute(divisor, meanings) for divisor in _divisors(formula))
    for name in names_in(*(each for each in divisors if not units.mentions_people(each))):
        table = tables.get(name)
        if table is None or name in units.in_rates or table.max() <= 1:
            continue  # a period, a rate or a fraction
        if np.ptp(table, axis=(1, 2)).any():
            yield (
                f"it divides by {name}, which differs by place or age. If {name} is an amount to "
                "be added up, such as people or beds, move it to [capacities]. If it is not, as "
                f'with a length of stay, multiply by a parameter such as per_{name} = "1 / {name}".'
            )
