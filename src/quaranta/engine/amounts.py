"""Lowering adds these tables and formulas for a model's counts, ageing, capacities and clock."""

from collections.abc import Collection, Mapping

import numpy as np

from quaranta.arrays import Array, safe_divide
from quaranta.engine.declaration import Declaration
from quaranta.errors import InputError, Problems, unknown
from quaranta.geography.bands import parse_band
from quaranta.geography.geography import Geography
from quaranta.models import algebra
from quaranta.models.algebra import POPULATION, SHARE
from quaranta.models.equations import AGEING, TIME
from quaranta.models.expression import Expression, names_in, parse
from quaranta.models.model import Model
from quaranta.policy.measure import parts_of
from quaranta.policy.values import Value, daily, read_daily_count
from quaranta.time_units import DAYS_IN_A_YEAR

HAS_OLDER = "#has older"


def with_the_models_own(
    simulation: Declaration,
    values: Mapping[str, Value],
    tables: Mapping[str, Array],
    formulas: Mapping[str, Expression],
    problems: Problems,
) -> tuple[dict[str, Array], dict[str, Expression]]:
    """Add to the parameters' tables and formulas everything else that the equations read."""
    model, geography, dates = simulation.model, simulation.geography, simulation.dates
    tables, formulas = (
        dict(tables),
        {n: model.equations.written_out(f) for n, f in formulas.items()},
    )
    counts = {*model.equations.counts, *model.total_parameters, *simulation.capacities}
    with problems.at("model"):
        _check_totals(simulation, tables, formulas, counts)
    for name in model.total_parameters:
        if name in formulas:
            formulas[name] = algebra.with_totals_split(formulas[name], counts)
        elif name in tables:
            tables[name] = daily(read_daily_count(values[name], geography), dates)
    if model.ageing:
        tables[HAS_OLDER], widths = _bands(geography, problems)
        rate = HAS_OLDER if model.ageing is True else algebra.times(parse(model.ageing), HAS_OLDER)
        tables[HAS_OLDER] = tables[HAS_OLDER] / (widths if model.ageing is True else 1.0)
        formulas[AGEING] = rate
    mentioned = {*model.mentioned, *model.equations.mentioned, *names_in(*formulas.values())}
    tables |= {
        name: beds[None] for name, beds in simulation.capacities.items() if name in mentioned
    }
    if SHARE in mentioned:
        tables[SHARE] = safe_divide(geography.population, geography.population.sum())[None]
    if TIME in mentioned and TIME not in (*values, *model.series):
        tables[TIME] = np.arange(len(dates), dtype=float)[:, None, None]
    return tables, formulas


def _bands(geography: Geography, problems: Problems) -> tuple[Array, Array]:
    """Return a mask [1, 1, age] of the bands that lead to another, and their widths in days."""
    if len(geography.ages) < 2:
        problems.add("model.ageing: there are no age bands. Give the geography some, or remove it.")
        return np.zeros((1, 1, geography.population.shape[1])), np.ones(1)
    bands = [parse_band(text) for text in geography.ages]
    years = np.array([*(band.last + 1 - band.first for band in bands[:-1]), 1.0])
    return (np.arange(len(bands)) < len(bands) - 1)[None, None] * 1.0, DAYS_IN_A_YEAR * years


def _check_totals(
    simulation: Declaration,
    tables: Mapping[str, Array],
    formulas: Mapping[str, Expression],
    counts: Collection[str],
) -> None:
    """Refuse a count that cannot be split by population, because a factor of it is local."""
    model, totals = simulation.model, simulation.model.total_parameters
    for name in set(model.totals) - {*tables, *formulas, *simulation.capacities}:
        raise unknown("parameter for `totals` called", name, [*tables, *formulas])
    if simulation.geography.population.size == 1:
        return
    aimed = {name for m in parts_of(simulation.measures) if m.places or m.ages for name in m.set}
    local = {name for name, table in tables.items() if table.shape[1:] != (1, 1)} | aimed
    for name, formula in formulas.items():
        if name not in totals and (split := set(names_in(formula)) & set(totals)):
            if algebra.degree(formula, counts) > 0 and name not in model.mentioned:
                continue
            if algebra.degree(formula, counts) != 0:
                raise InputError(
                    f"{name} is made of {min(split)}, which is people a day and split by "
                    f'population. If {name} is too, add totals = ["{name}"].'
                )
        local |= {name} if set(names_in(formula)) & local else set()
    amounts = [*model.equations.amounts.values(), *(formulas[n] for n in totals if n in formulas)]
    for term in (term for amount in amounts for term in algebra.total_terms(amount, counts)):
        factors = [name for name in algebra.factors_of(term) if name not in counts]
        if set(factors) & local:
            raise InputError(
                f"a count is made of {', '.join(factors)}, which differ by place or age. Say "
                f'which of them is people a day, as in totals = ["{factors[-1]}"].'
            )


def varying_names(
    model: Model, formulas: Mapping[str, Expression], *, timed: bool
) -> frozenset[str]:
    """Name the values that change within a day and are read by the equations or a parameter."""
    moving = {*model.equations.counts, *([TIME] if timed else [])}
    for name, formula in formulas.items():
        if set(names_in(formula)) & moving:
            moving.add(name)
    read = {*model.equations.mentioned, *names_in(*formulas.values(), *model.formulas.values())}
    has_counts = any(law.is_count for law in model.equations.laws)
    in_rates = {*model.equations.mentioned, *formulas} & moving
    return frozenset(moving & {*read, *formulas, POPULATION} if in_rates or has_counts else ())


def check_parameters_of_the_state(
    model: Model, formulas: Mapping[str, Expression], fixed: Collection[str], problems: Problems
) -> None:
    """Refuse parameters that hide a way of infection, which is read off the model alone."""
    drivers: dict[str, set[str]] = {}
    reads: dict[str, set[str]] = {}
    for name, formula in formulas.items():
        own = algebra.drivers(formula)
        drivers[name] = own.union(*(drivers.get(n, ()) for n in own)) & model.equations.counts
        mentioned = set(names_in(formula))
        reads[name] = mentioned.union(*(reads.get(n, ()) for n in mentioned))
        if reads[name] & {*model.events, *model.equations.forces}:
            problems.add(f"parameters.{name}: a parameter cannot mention a force or a transition.")
        if name in fixed and reads[name] & model.equations.counts:
            problems.add(f"parameters.{name}: it cannot depend on the state. Use a rule.")
    for step, law in zip(model.transitions, model.equations.laws, strict=True):
        enters = step.target in model.infected and step.source not in model.infected
        hidden = [n for n in algebra.drivers(law.own) if drivers.get(n)]
        if hidden and (enters or (law.is_count and hidden[0] not in model.total_parameters)):
            problems.add(
                f"parameters.{hidden[0]}: the transition {step} grows with the compartments in "
                "it. Write it out in the transition, or move it to the model's `derived`."
            )
