"""Points that differ only in numbers of the simulation, and so can be run as compiled draws.

In general each point is a study of its own, since an axis may change a table, a date or the model.
Building that study takes longer than running a small model does.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from quaranta.engine.compiling import jax
from quaranta.engine.reductions import repays_compiling
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.features.sweeps.axes import settings_at
from quaranta.features.sweeps.check import RUN, Sweep
from quaranta.keys import Key
from quaranta.study.build import Scenario


class NumericPoints(NamedTuple):
    """These are the scenario at the first point, and the values that turn it into each point."""

    scenario: Scenario
    values: list[dict[Key, Any]]


def as_numbers(sweep: Sweep, points: Sequence[Mapping[str, Any]]) -> NumericPoints | None:
    """Give the points as values of one simulation, or None if each needs its own study."""
    if not repays_compiling(len(points)) or RUN in points[0]:
        return None
    axes = sweep.section.axes
    try:
        values = [settings_at(each, axes, sweep.keys, sweep.setup, sweep.model) for each in points]
        if not all(_is_continuous([own[key] for own in values]) for key in values[0]):
            return None
        values = [{key: float(value) for key, value in own.items()} for own in values]
        # A study may read a key otherwise, as it does beside a stated R0, so some are compared.
        compared = (0, len(points) // 3, len(points) - 1)
        built = [sweep.at(points[at], sweep.sources.branch()) for at in compared]
        changed = (built[0].simulation.with_values(values[at]) for at in compared)
        agree = all(map(_run_alike, changed, (each.simulation for each in built)))
    except InputError:  # a key is not the simulation's, or a point is wrong and will say so itself
        return None
    return NumericPoints(built[0], values) if agree else None


def _run_alike(one: Simulation, other: Simulation) -> bool:
    """Tell whether two simulations have the same equations and, to rounding, the same tables."""
    inputs = one.inputs, other.inputs
    if one.compilation_key != other.compilation_key or len({*map(jax.tree.structure, inputs)}) > 1:
        return False
    return all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True)
        for a, b in zip(*map(jax.tree.leaves, inputs), strict=True)
    )


def _is_continuous(values: Sequence[Any]) -> bool:
    """Tell whether a key takes numbers, and not only whole ones, as a count of days would."""
    return not all(isinstance(value, int) for value in values) and all(
        isinstance(value, int | float) and not isinstance(value, bool) for value in values
    )
