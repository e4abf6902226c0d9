"""What dated tables mean for the first date of a run: people who had their dose before it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from quaranta.arrays import Array, is_jax, namespace, safe_divide
from quaranta.engine.declaration import Declaration
from quaranta.errors import InputError, Problems
from quaranta.models.expression import names_in, parse
from quaranta.models.model import Model
from quaranta.models.transition import Transition
from quaranta.policy.values import Timeline
from quaranta.time_units import ONE_DAY


def with_earlier_doses(
    simulation: Declaration, state: Mapping[str, Array], problems: Problems
) -> dict[str, Array]:
    """Move those whom a table of people a day counts before the start to where it takes them.

    A compartment that `initial` states is left as it is stated.
    """
    model, first, state = simulation.model, simulation.dates[0], dict(state)
    stated = {member for name in simulation.initial for member in model.members(name)}
    for key, name, timeline in _timelines(simulation):
        if timeline.unsaid and first < timeline.unsaid.until:
            problems.add(f"{key}: {timeline.unsaid.problem}")
        is_daily = timeline.steps and (np.diff(timeline.dates) == ONE_DAY).all()
        steps = _moved_by(name, simulation) if name in model.total_parameters and is_daily else []
        if not steps or timeline.dates[0] >= first or timeline.values.ndim < 3:
            continue
        earlier = timeline.values[np.flatnonzero(timeline.dates < first)].sum(axis=0)
        if not is_jax(earlier) and not earlier.any():
            continue
        count = "people" if is_jax(earlier) else f"{earlier.sum():,.0f} people"
        told, target = f"{count} are counted before the start, {first}", steps[0].target
        if stated & {step.target for step in steps}:
            told += f": `initial` states who begins in {target}, so they are not added"
        else:
            with problems.at(key):
                _check_one_reading(model, name, steps, told)
                state = _moved(state, steps, earlier)
            told += f", and begin in {target}"
        if timeline.reading:
            timeline.reading.remark(told)
    return state


def _timelines(simulation: Declaration) -> Iterator[tuple[str, str, Timeline]]:
    """Yield the key, name and timeline of each dated value that holds from the first date."""
    values = {(f"parameters.{name}", name): v for name, v in simulation.parameters.items()}
    for measure in simulation.measures:
        if measure.start is None and not measure.conditions:
            values |= {(f"measures.{measure.name}.set.{n}", n): v for n, v in measure.set.items()}
    return ((*names, value) for names, value in values.items() if isinstance(value, Timeline))


def _moved_by(name: str, simulation: Declaration) -> list[Transition]:
    """List the transitions whose count a parameter enters. Births and imports leave no mark."""
    model, names = simulation.model, {name}
    formulas = {n: v for n, v in simulation.parameters.items() if isinstance(v, str)}
    names |= {n for n, formula in formulas.items() if name in names_in(parse(formula))}
    return [
        step
        for step in model.transitions
        if step.count is not None
        and names & set(names_in(step.expression))
        and step.source in model.people
        and step.target in model.people
        and (step.source in model.infected or step.target not in model.infected)
    ]


def _check_one_reading(model: Model, name: str, steps: Sequence[Transition], told: str) -> None:
    """Refuse earlier doses if more than their number decides where people are at the start."""
    target, sources = steps[0].target, {step.source for step in steps}
    moves_on = any(
        step.source == target and step.target and step.target not in model.infected
        for step in model.transitions
    )
    is_plain = all(
        step.count == name and {*(step.among or [step.source])} == sources for step in steps
    )
    if moves_on or not is_plain:
        raise InputError(
            f"{told}, and the table alone does not say how many of them are in {target} by then. "
            f"Start the run before the doses do, or state {target} under `initial`."
        )


def _moved(
    state: Mapping[str, Array], steps: Sequence[Transition], people: Array
) -> dict[str, Array]:
    """Several sources share the count in proportion to their people, as they do in the run."""
    moved, pool = dict(state), sum(state[step.source] for step in steps)
    share = namespace(people, pool).minimum(safe_divide(people, pool), 1.0)
    for step in steps:
        moved[step.source] = moved[step.source] - share * state[step.source]
        moved[step.target] = moved[step.target] + share * state[step.source]
    return moved
