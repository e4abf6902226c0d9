"""A simulation's parameters: the defaults, what the user gave, and R0 in place of `beta`."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from quaranta.arrays import Array, is_jax, namespace, safe_divide
from quaranta.errors import InputError, Problems, suggest, unknown
from quaranta.geography.geography import Geography
from quaranta.keys import BETA, R0
from quaranta.models.expression import (
    Expression,
    evaluate,
    is_proportional,
    names_in,
    parse,
    substitute,
)
from quaranta.models.model import Model, is_usable_name
from quaranta.models.sojourn import expected_total, infectiousness, transition_rates
from quaranta.policy.values import Value, is_formula, numbers_in, read_rate


def read_parameters(
    given: Mapping[str, Value],
    defaults: Mapping[str, float | str],
    geography: Geography,
    problems: Problems,
) -> dict[str, Value]:
    """The given parameters as arrays, timelines and formulas, without those that are wrong."""
    read = {}
    for name, value in given.items():
        default = defaults.get(name)
        with problems.at(f"parameters.{name}"):
            if is_formula(value):
                parse(value)
            else:
                value = read_rate(value, geography, None if isinstance(default, str) else default)
                if not np.isfinite(numbers_in(value)).all():
                    raise InputError("give a finite number for every place.")
            read[name] = value
    return read


def ordered_formulas(values: Mapping[str, Value]) -> dict[str, Expression]:
    """The parameters that are formulas, each after those that it mentions."""
    formulas = {name: parse(value) for name, value in values.items() if isinstance(value, str)}
    graph = TopologicalSorter({name: names_in(formula) for name, formula in formulas.items()})
    try:
        return {name: formulas[name] for name in graph.static_order() if name in formulas}
    except CycleError as cycle:
        chain = " → ".join(cycle.args[1])
        raise InputError(f"parameters: {chain} define each other. Give one a number.") from None


def check_names(
    given: Iterable[str], defaults: Iterable[str], mentioned: Iterable[str], problems: Problems
) -> None:
    """Every parameter that is given must be mentioned somewhere, and the other way round."""
    known = [*defaults, *mentioned]
    for name in given:
        if name not in (*known, R0):
            problems.add(f"parameters.{name}: {unknown('parameter', name, [*known, R0])}")
        elif name != R0 and not is_usable_name(name):
            problems.add(f"parameters.{name}: this name is reserved. Choose another.")
    available = {*given, *defaults, *([BETA] if R0 in given else [])}
    for name in mentioned:
        if name not in available:
            offer = suggest(name, sorted(available))
            problems.add(f"parameters: {name!r} has no value. Add it to the parameters. {offer}")
    if R0 in given and BETA in given:
        problems.add("parameters: R0 stands in for beta. Give only one of the two.")


def beta_for(
    r0: Array,
    model: Model,
    geography: Geography,
    tables: Mapping[str, Array],
    formulas: Mapping[str, Expression],
) -> Array:
    """The `beta` that gives each place, on its own and on the first date, this R0."""
    written_out: dict[str, Expression] = {}
    for name, formula in formulas.items():
        written_out[name] = substitute(formula, written_out)
    shedding = (substitute(rate, written_out) for rate in model.infectiousness.values())
    others = (substitute(step.expression, written_out) for step in model.transitions)
    if not all(is_proportional(rate, BETA) for rate in shedding) or BETA in names_in(*others):
        raise InputError(
            "parameters.R0: it can stand in for beta only if every transmission rate, and no "
            "other rate, is proportional to beta. Give beta itself."
        )
    if r0.shape[2] > 1:
        raise InputError("parameters.R0: it cannot differ by age. Give beta by age instead.")
    values = {name: table[0] for name, table in tables.items()} | {BETA: 1.0}
    values |= {name: evaluate(formula, values) for name, formula in written_out.items()}
    per_beta = local_r0(model, geography, values)
    if not is_jax(per_beta) and not np.isfinite(per_beta).all():
        raise InputError(
            "parameters.R0: no beta gives it unless the infectious recover or die at a finite "
            "rate above zero. Mend those rates, or give beta itself."
        )
    return safe_divide(r0, per_beta[:, None])


def local_r0(model: Model, geography: Geography, values: Mapping[str, Array]) -> Array:
    """[place or 1]: R0 of each place cut off from the rest, with everyone susceptible."""
    rates = transition_rates(model, values)
    own = {i: step for i, step in model.infections.items() if step.source == model.susceptible}
    entering = [(step.target, rates[index]) for index, step in own.items()]
    per_exposure = expected_total(model, rates, entering, infectiousness(model, values))
    per_exposure = per_exposure * np.ones((1, 1))
    population = geography.population
    if population.shape[1] == 1:
        return per_exposure[:, 0]
    if not geography.contacts:
        return (per_exposure * safe_divide(population, geography.residents[:, None])).sum(axis=1)
    contacts = sum(geography.contacts.values())
    occupied = population > 0
    return spectral_radius(
        (per_exposure * (occupied[:1] if occupied.all() else occupied))[..., None] * contacts
    )


def spectral_radius(matrices: Array) -> Array:
    """Of small non-negative matrices, by repeated squaring: unlike `eig`, always differentiable."""
    xp = namespace(matrices)
    size = xp.sum(matrices, axis=(-2, -1), keepdims=True)
    power = safe_divide(matrices, size) + np.eye(matrices.shape[-1]) / 100  # the shift damps cycles
    for _ in range(16):
        power = power @ power
        power = power / xp.sum(power, axis=(-2, -1), keepdims=True)
    return xp.sum(matrices @ power, axis=(-2, -1))
