"""These cuts keep later counts and dated values from a fit that is made as of an earlier date."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.inference.priors import Drift, Unknown
from quaranta.keys import Key, parameter_key
from quaranta.observations import reading
from quaranta.observations.data import Observations, Observed
from quaranta.policy.values import Timeline
from quaranta.tables.ledger import TableWarning
from quaranta.time_units import ONE_DAY


def counts_known_on(
    date: np.datetime64, given: Sequence[Observations | Observed], simulation: Simulation
) -> list[Observed]:
    """Reads each set as it stood on a date. One with no count by then is left out, and told of."""
    known, held_out = [], []
    for source in (each.source if isinstance(each, Observed) else each for each in given):
        try:
            known.append(reading.read(source.known_on(date), simulation))
        except InputError as error:
            held_out.append(f"{source.key} is held out whole: as of {date}, {error.problems[0]}")
    if not known:
        raise InputError(f"nothing was observed by {date}. Choose a later date.", *held_out)
    for text in held_out:
        warnings.warn(text, TableWarning, stacklevel=3)
    return known


def simulation_known_on(
    date: np.datetime64, simulation: Simulation, unknowns: Sequence[Unknown | Drift]
) -> Simulation:
    """Drops the later rows of dated values, where they would reach the fit.

    They reach it by the line that joins an earlier row to a later one, or by the mean over all
    rows that an estimate stands for. If none does, the simulation itself comes back.
    """
    estimated = [each.resolved(simulation).path for each in unknowns if isinstance(each, Unknown)]
    days, changes = np.arange(simulation.dates[0], date + ONE_DAY), {}
    for key, whole in timelines(simulation):
        if whole.dates[0] <= date < whole.dates[-1]:
            cut = rows_until(date, whole)
            if key in estimated or not np.array_equal(cut.on(days), whole.on(days), equal_nan=True):
                changes[key] = cut
    return simulation.with_values(changes) if changes else simulation


def rows_until(date: np.datetime64, timeline: Timeline) -> Timeline:
    """Returns a dated table without its rows after a date."""
    is_known = timeline.dates <= date
    return replace(timeline, dates=timeline.dates[is_known], values=timeline.values[is_known])


def timelines(simulation: Simulation) -> Iterator[tuple[Key, Timeline]]:
    """Yields the parameters, and the values in measures, that are given by date."""
    values = {parameter_key(name): value for name, value in simulation.parameters.items()}
    for measure in simulation.measures:
        own = Key(("measures", measure.name))
        values[own / "back_to_work"] = measure.back_to_work
        for part in ("scale", "set", "open"):
            values |= {own / part / name: v for name, v in getattr(measure, part).items()}
    return ((key, value) for key, value in values.items() if isinstance(value, Timeline))
