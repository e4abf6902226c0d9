"""Reading a simulation's fields: each is checked, and its values become arrays on the geography.

Each step notes its problems and leaves the faulty part out, so that later steps find theirs too.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from quaranta import limits
from quaranta.arrays import Array, is_jax
from quaranta.engine import parameters, r0
from quaranta.engine.couplings import COUPLINGS
from quaranta.engine.declaration import Declaration
from quaranta.engine.lower_rules import check_review_names
from quaranta.errors import InputError, Problems, unknown
from quaranta.geography.geography import Geography
from quaranta.keys import BETA, OFFSPRING_DISPERSION, R0, R0_FOR
from quaranta.models.equations import TIME
from quaranta.models.expression import CONSTANTS, names_in, parse
from quaranta.models.model import is_usable_name
from quaranta.policy.condition import VARIABLES
from quaranta.policy.links import linked
from quaranta.policy.measure import MOBILITY, TRANSMISSION, Measure
from quaranta.policy.values import (
    Value,
    numbers_in,
    read_count,
    read_rate,
)

# For each measure that has been read, the geography, first date and counts that it was read for.
_READ_ON: WeakKeyDictionary[Measure, tuple[Any, ...]] = WeakKeyDictionary()


def read_parts(given: Declaration, problems: Problems) -> dict[str, Any]:
    """Return the simulation's fields, checked, with their values as arrays on its geography."""
    model, geography = given.model, given.geography
    size = len(given.dates) * geography.population.size * (len(model.series) + 4) * 8
    limits.require_memory(size, "One run", "Use fewer days, places or age bands.")
    defaults = default_parameters(given)
    values = parameters.read_parameters(
        given.parameters, defaults, geography, problems, model.total_parameters
    )
    measures = read_measures(
        given.measures, geography, problems, given.dates[0], model.total_parameters
    )
    measures = linked(measures, given.dates, geography, problems)
    imports = []
    for number, arrival in enumerate(given.imports, start=1):
        with problems.at(f"imports.{arrival.name or number}"):
            imports.append(arrival.read(model, geography, given.dates[0]))
    for name in given.initial:
        if (entered := model.members(name)[0]) not in model.compartments:
            problems.add(f"initial.{name}: {unknown('compartment', name, model.compartments)}")
        elif entered == model.susceptible:
            problems.add(f"initial.{name}: the susceptible are all who are left. Remove this.")
    for name in given.capacities:
        if not is_usable_name(name) or name in (*model.series, *defaults, *values):
            problems.add(f"capacities.{name}: this name is taken or unusable. Choose another.")
    if given.caution:
        given.caution.check(model, problems)
    reservoirs = [name for name in given.initial if model.members(name)[0] in model.reservoirs]
    initial = read_initial(given.initial, geography, problems, reservoirs)
    seedable = (name for name in model.series if model.members(name)[0] in model.compartments[1:])
    return {
        "parameters": values | _stand_ins(given, values, measures, problems),
        "measures": [m for m in measures if _knows_its_names(m, given, values, problems)],
        "r0_for": _read_r0_for(given, problems),
        "imports": tuple(imports),
        "initial": {name: initial[name] for name in seedable if name in initial},
        "underway": given.underway and given.underway.read(geography, problems),
        "capacities": _read_counts("capacities", given.capacities, geography, problems),
    }


def read_measures(
    measures: Sequence[Measure],
    geography: Geography,
    problems: Problems,
    first: np.datetime64 | None = None,
    counts: Collection[str] = (),
) -> list[Measure]:
    """Read each measure's values onto the geography, leaving out the faulty measures."""
    read, setting = [], (geography, first, tuple(counts))
    names = [measure.name.replace(" ", "_") for measure in measures]  # as in their figures
    for measure, name in zip(measures, names, strict=True):
        with problems.at(f"measure {measure.name!r}"):
            if names.count(name) > 1:
                raise InputError("two measures have this name. Rename one.")
            # One that comes back from an earlier simulation, as most do in a batch, is read.
            is_read = _READ_ON.get(measure) == setting
            read.append(measure if is_read else measure.read(geography, first, counts))
            _READ_ON[read[-1]] = setting
    return read


def read_initial(
    initial: Mapping[str, Value],
    geography: Geography,
    problems: Problems,
    reservoirs: Collection[str] = (),
) -> dict[str, Array]:
    """Read the initial counts, and check that no place has more seeded than it has people."""
    counts = _read_counts("initial", initial, geography, problems)
    people = (count for name, count in counts.items() if name not in reservoirs)
    seeded = sum((c for c in people if not is_jax(c)), 0 * geography.population)
    crowded = (seeded > geography.population * (1 + 1e-12)).any(axis=1)
    for place in np.flatnonzero(crowded)[:5]:
        count = round(seeded[place].sum(), 1)
        problems.add(
            f"initial: {count:,.10g} people are seeded in {geography.ids[place]}, "
            f"more than there are{' of their age' if geography.ages else ''}: its population is "
            f"{geography.residents[place]:,.10g}. Lower the numbers."
        )
    return counts


def default_parameters(simulation: Declaration) -> dict[str, float | str]:
    """Return the parameters' defaults from the coupling and the model."""
    model, geography = simulation.model, simulation.geography
    defaults = {**COUPLINGS[str(simulation.coupling)].parameters, **model.parameters}
    if geography.contacts and model.one_contact and not {R0, BETA} & {*simulation.parameters}:
        defaults[BETA] = float(defaults[BETA]) / r0.effective_contacts(geography)
    return defaults


def _read_r0_for(given: Declaration, problems: Problems) -> r0.R0For:
    described = r0.R0For(**given.r0_for) if isinstance(given.r0_for, Mapping) else given.r0_for
    if described.parameters is None:
        return described
    known = [
        name for name in {**default_parameters(given), **given.parameters} if name not in (R0, BETA)
    ]
    held = {}
    for name, value in described.parameters.items():
        with problems.at(f"{R0_FOR}.parameters.{name}"):
            if name not in known:
                raise unknown("parameter", name, known)
            held[name] = read_rate(value, given.geography, None)
    return replace(described, parameters=held)


def _stand_ins(
    given: Declaration, values: Mapping[str, Value], measures: list[Measure], problems: Problems
) -> dict[str, Array]:
    """Check the parameters' names, and fills those that are missing so that checks can go on."""
    defaults = default_parameters(given)
    formulas = (parse(v) for v in {**defaults, **values}.values() if isinstance(v, str))
    model = given.model
    # A parameter may bear the name of the clock, of a constant or of a series that it is not.
    builtin = {
        TIME,
        *CONSTANTS,
        *model.series,
        *model.equations.forces,
        "population",
        *given.capacities,
    }
    read = [*model.mentioned, *names_in(*formulas)]
    mentioned = [name for name in read if name not in builtin]
    tested = names_in(*(c.test for measure in measures for c in measure.conditions))
    # Those of every coupling are accepted, so that one study can be run under each.
    tested += [name for measure in measures for name in measure.needs]
    tested += [name for name in (TIME, *CONSTANTS) if name in read and name not in model.series]
    optional = [*tested, *(name for kind in COUPLINGS.values() for name in kind.parameters)]
    optional.append(OFFSPRING_DISPERSION)
    allowed = [*defaults, *(name for name in optional if name in given.parameters)]
    parameters.check_names(given.parameters, allowed, mentioned, problems)
    provided = {*values, *defaults, *([BETA] if R0 in values else [])}
    return {name: np.full((1, 1), 0.5) for name in mentioned if name not in provided}


def _knows_its_names(
    measure: Measure, given: Declaration, values: Mapping[str, Value], problems: Problems
) -> bool:
    """Note each unknown name in a measure, and tell whether there was none."""
    found = len(problems.found)
    where = f"measure {measure.name!r}"
    known = [name for name in {*default_parameters(given), *given.parameters} if name != R0]
    known += [BETA] if R0 in values else []
    targets = [TRANSMISSION, MOBILITY, *sorted(known)]
    for name in (
        n for part in measure.parts.values() for n in (*part.scale, *part.set, *part.open)
    ):
        if name not in targets:
            problems.add(f"{where}: {unknown('parameter', name, targets)}")
    readable = [*given.model.series, *VARIABLES, *given.capacities, *sorted(known)]
    for name in names_in(*(condition.test for condition in measure.conditions)):
        if not name.startswith("#") and name not in readable:
            problems.add(f"{where}: {unknown('compartment, transition or value', name, readable)}")
    if measure.review:
        check_review_names(measure.review, given, problems, where)
    return len(problems.found) == found


def _read_counts(
    part: str, values: Mapping[str, Value], geography: Geography, problems: Problems
) -> dict[str, Array]:
    counts = {}
    for name, value in values.items():
        with problems.at(f"{part}.{name}"):
            count = read_count(value, geography)
            if not ((numbers_in(count) >= 0) & np.isfinite(numbers_in(count))).all():
                raise InputError("a count cannot be negative or missing. Give zero or more.")
            counts[name] = count
    return counts
