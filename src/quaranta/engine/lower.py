"""Lowering: from a simulation that has been read to the stepper's structure and daily inputs.

Parameters become tables by date, place and age. Each measure becomes `Effects`: those of dated
measures are combined here, once, and those of rules are kept apart for the run to switch.
Each step notes its problems and leaves the faulty part out, so that later steps find theirs too.
"""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.engine import amounts, parameters, r0
from quaranta.engine.couplings import COUPLINGS, Coupling
from quaranta.engine.declaration import Declaration
from quaranta.engine.head_start import with_earlier_doses
from quaranta.engine.inputs import (
    CautionNumbers,
    Inputs,
    Schedule,
    Structure,
    on_day,
    values_in_force,
)
from quaranta.engine.lower_rules import lower_rule, with_series_errors
from quaranta.engine.reading import default_parameters
from quaranta.engine.shares import shares_of
from quaranta.engine.underway import with_an_epidemic
from quaranta.errors import InputError, Problems
from quaranta.geography.geography import Geography
from quaranta.keys import BETA, R0, with_parameters
from quaranta.models.equations import AGEING, TIME
from quaranta.policy.calendar import Calendar
from quaranta.policy.caution import Caution
from quaranta.policy.effects import Effects, among, at_strength, combine, full_effects, overlaid
from quaranta.policy.formulas import worked_out
from quaranta.policy.measure import MOBILITY, TRANSMISSION, Measure, parts_of
from quaranta.policy.opening import with_open_end
from quaranta.policy.transfers import Departures, Routes, timetable
from quaranta.policy.values import (
    daily,
)

_NETWORKS: WeakKeyDictionary[Geography, dict[str, Any]] = WeakKeyDictionary()


def lower(
    simulation: Declaration, problems: Problems, r0_per_beta: Array | None
) -> tuple[Structure, Inputs]:
    """Return what the stepper takes. `r0_per_beta` is the baseline's, if R0 is stated."""
    geography, rules, caution = simulation.geography, simulation.rules, simulation.caution
    structure, tables, initial = _lower_parameters(simulation, problems, r0_per_beta)
    effects = _effects_by_part(simulation, structure, tables, problems)
    routes, leaving = _lower_moves(simulation, problems)
    imports = _lower_imports(simulation, problems)
    lowered = [lower_rule(rule, simulation, structure, problems) for rule in rules]
    schedule = Schedule(
        parameters=tables,
        effects=_dated_effects(simulation, effects),
        rule_effects=tuple(effects[rule] for rule in rules),
        leaving=leaving,
        imports=imports,
    )
    inputs = Inputs(
        initial=initial,
        schedule=schedule,
        rules=tuple(numbers for _, numbers in lowered),
        routes=routes,
        capacities=dict(simulation.capacities),
        contacts=dict(geography.contacts),
        network=_network(structure.coupling, geography),
        caution=_caution_numbers(caution, geography) if caution else None,
    )
    shapes, series = tuple(shape for shape, _ in lowered), caution.series if caution else None
    structure = structure._replace(rules=shapes, cautious_of=series)
    return structure, with_series_errors(simulation, inputs)


def _lower_parameters(
    simulation: Declaration, problems: Problems, r0_per_beta: Array | None
) -> tuple[Structure, dict[str, Array], dict[str, Array]]:
    """Return the structure without its rules, the parameters' tables and the initial state."""
    model, geography, dates = simulation.model, simulation.geography, simulation.dates
    coupling = COUPLINGS[str(simulation.coupling)]
    values = with_parameters(default_parameters(simulation), simulation.parameters)
    formulas = parameters.ordered_formulas(values)
    tables = {
        name: np.full((1, 1, 1), float(value)) if np.isscalar(value) else daily(value, dates)  # type: ignore[arg-type]
        for name, value in values.items()
        if name not in formulas
    }
    if R0 in formulas:
        raise InputError("parameters.R0: give a number or a table, not a formula.")
    tables, formulas = amounts.with_the_models_own(simulation, values, tables, formulas, problems)
    amounts.check_parameters_of_the_state(model, formulas, [*coupling.parameters, AGEING], problems)
    varying = amounts.varying_names(model, formulas, timed=TIME in tables and TIME not in values)
    shares = shares_of(simulation, tables, formulas, problems)
    structure = Structure(model, coupling, tuple(formulas.items()), (), len(dates), varying, shares)
    initial = with_earlier_doses(simulation, _initial_state(simulation), problems)
    if R0 in tables:
        stated, described = tables.pop(R0), simulation.r0_for
        disease = r0.Disease(structure, geography, dates, tables, initial, described)
        per_beta = disease.r0_per_beta() if r0_per_beta is None else r0_per_beta
        tables[BETA] = r0.beta_for(stated, per_beta, geography, each_place=described.each_place)
    if (underway := simulation.underway) and not problems.found:
        first = values_in_force(structure, on_day(Schedule(tables, {}, (), (), {}), 0), ())
        given = {member for name in simulation.initial for member in model.members(name)}
        with np.errstate(all="ignore"):  # a faulty rate is named when the rates are checked
            initial = with_an_epidemic(underway, structure, geography, first, initial, given)
    return structure, tables, initial


def _effects_by_part(
    simulation: Declaration, structure: Structure, tables: Mapping[str, Array], problems: Problems
) -> dict[Measure, Effects]:
    """Work out what each measure or level does at full strength, whenever it may be in force."""
    model, geography, dates = simulation.model, simulation.geography, simulation.dates
    coupling, formulas = structure.coupling, dict(structure.formulas)
    # The equations' clock is not among the parameters that a measure's formulas read.
    is_parameter = TIME in with_parameters(default_parameters(simulation), simulation.parameters)
    own = {name: table for name, table in tables.items() if name != TIME or is_parameter}
    effects: dict[Measure, Effects] = {part: {} for part in parts_of(simulation.measures)}
    for measure in simulation.measures:
        for key, part in measure.parts.items():
            with problems.at(f"measure {measure.name!r}"), problems.at(".".join(key)):
                if part.among == "residents" and coupling.tracks_presence:
                    raise InputError(
                        f"among: under {coupling.name}, it holds for all who are present."
                    )
                plain = worked_out(part, own, formulas, dates)
                if part.formulas:  # a total is split once it is a number
                    plain = plain.read(geography, counts=model.total_parameters)
                effects[part] = full_effects(plain, geography, dates)
                if part is not measure:
                    effects[part] = at_strength(effects[part], measure.strength)
    for measure in simulation.measures:
        if measure.opens and not problems.found:
            with problems.at(f"measure {measure.name!r}"):
                effects[measure] = with_open_end(
                    measure, effects, simulation.measures, geography, dates
                )
        if isinstance(measure, Calendar) and measure.review:
            ordered = overlaid(measure.overlays(dates, geography, felt=True), effects.__getitem__)
            choices = (effects.get(level, {}) for level in measure.reviewed_levels)
            effects[measure] = among([*ordered, *choices])
    return effects


def _dated_effects(simulation: Declaration, effects: Mapping[Measure, Effects]) -> Effects:
    """Combine the measures whose dates are known, in their order, each at its level by date."""
    dates, geography = simulation.dates, simulation.geography
    # These two are always tables by date, so that a first measure needs no new compilation.
    layers = [{("scale", name): np.ones((len(dates), 1, 1)) for name in (TRANSMISSION, MOBILITY)}]
    for measure in simulation.measures:
        if not measure.is_rule:
            layers += overlaid(measure.overlays(dates, geography, felt=True), effects.__getitem__)
    return combine(layers)


def _caution_numbers(caution: Caution, geography: Geography) -> CautionNumbers:
    def by_place(value: Array) -> Array:
        return namespace(value).reshape(value * 1.0, -1)

    given = caution.strength, caution.saturation, caution.days, caution.steepness, caution.national
    return CautionNumbers(*map(by_place, given), geography.residents)  # type: ignore[call-arg]


def _lower_moves(
    simulation: Declaration, problems: Problems
) -> tuple[Routes, Departures] | tuple[tuple[()], tuple[()]]:
    """Put all changes of home into one timetable, which is empty if there are none."""
    moves = []
    for number, move in enumerate(simulation.moves, start=1):
        with problems.at(f"moves.{move.name or number}"):
            moves.append(move.plan(simulation.model, simulation.geography, simulation.dates))
    return timetable(moves, len(simulation.dates)) if moves else ((), ())


def _lower_imports(simulation: Declaration, problems: Problems) -> dict[str, Array]:
    """Add up the imported cases [date, place, age] by the compartment that they enter."""
    imports: dict[str, Array] = {}
    for number, arrival in enumerate(simulation.imports, start=1):
        with problems.at(f"imports.{arrival.name or number}"):
            table = arrival.table(simulation.geography, simulation.dates)
            imports[arrival.compartment] = imports.get(arrival.compartment, 0.0) + table
    return imports


def _initial_state(simulation: Declaration) -> dict[str, Array]:
    population = simulation.geography.population
    zeros = np.zeros_like(population)
    model = simulation.model
    state = dict.fromkeys(model.compartments, zeros)
    for name, count in simulation.initial.items():  # a sum starts in its first stratum and stage
        state[model.members(name)[0]] = state[model.members(name)[0]] + count
    left = population - sum(state[name] for name in model.people)
    return state | {simulation.model.susceptible: left * (left > 0)}


def _network(coupling: type[Coupling], geography: Geography) -> Any:
    built = _NETWORKS.setdefault(geography, {})
    if coupling.name not in built:
        built[coupling.name] = coupling.network(geography)
    return built[coupling.name]
