"""Factors and values of measures that are formulas of the parameters."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, namespace
from quaranta.errors import InputError, unknown
from quaranta.models.expression import CONSTANTS, Expression, evaluate, names_in, parse
from quaranta.policy.measure import Measure
from quaranta.policy.values import Timeline, numbers_in


def worked_out(
    measure: Measure,
    tables: Mapping[str, Array],
    formulas: Mapping[str, Expression],
    dates: NDArray[np.datetime64],
) -> Measure:
    """With a table for each formula, from the parameters as they are before any measure.

    `t` is the middle of each day, so that a smooth curve does not act half a day late.
    """
    if not measure.formulas:
        return measure
    given = {"t": np.arange(len(dates))[:, None, None] + 0.5, **CONSTANTS, **tables}

    def value_of(expression: Expression) -> Array:
        names = names_in(expression)
        for name in (name for name in names if name not in given and name not in formulas):
            raise unknown("parameter", name, [*given, *formulas])
        own = {
            name: value_of(formulas[name]) if name in formulas else given[name] for name in names
        }
        return evaluate(expression, own)

    parts = {"scale": dict(measure.scale), "set": dict(measure.set)}
    for (part, target), text in measure.formulas.items():
        with np.errstate(all="ignore"):
            table = value_of(parse(text))
        table = namespace(table).ones((1, 1, 1)) * table
        numbers = numbers_in(table)
        wrong = ~np.isfinite(numbers) | ((numbers < 0) & (part == "scale"))
        if wrong.any():
            raise InputError(
                f"{part}.{target}: {text} is {numbers[wrong][0]:g} on "
                f"{dates[np.argwhere(wrong)[0, 0]]}. Give values that make it zero or more."
            )
        parts[part][target] = Timeline(dates, table, steps=True) if len(table) > 1 else table[0]
    return measure.changed(scale=parts["scale"], set=parts["set"])
