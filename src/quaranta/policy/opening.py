"""Measures whose effect runs in a straight line from closed to open."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import namespace
from quaranta.errors import InputError, unknown
from quaranta.geography.geography import Geography
from quaranta.policy.calendar import Calendar
from quaranta.policy.effects import OPEN, Effects, at_level, at_strength, full_effects
from quaranta.policy.measure import Measure
from quaranta.policy.values import daily, numbers_in


def with_open_end(
    measure: Measure,
    effects: Mapping[Measure, Effects],
    measures: Sequence[Measure],
    geography: Geography,
    dates: NDArray[np.datetime64],
) -> Effects:
    """Its effects at the openness of `back_to_work`; or, for a review to choose, at both ends.

    `effects` holds each measure's own at full strength.
    """
    opened = full_effects(measure.changed(scale=measure.open, set={}), geography, dates)
    aim = measure.mask(geography)
    lifting = at_strength(undone(measure.lifts, effects, measures, dates), measure.strength)
    for key, factor in lifting.items():
        opened[key] = opened.get(key, 1.0) * (1 - aim + aim * factor)
    neutral = dict.fromkeys([*effects[measure], *opened], np.ones((1, 1, 1)))
    closed, opened = neutral | effects[measure], neutral | opened
    if measure.review:
        opened = at_level(opened, measure.dated_level(dates)[:, None, None])
        return closed | {(OPEN, target): table for (_, target), table in opened.items()}
    openness = daily(measure.back_to_work, dates)
    return {key: low + (opened[key] - low) * openness for key, low in closed.items()}


def undone(
    names: Sequence[str],
    effects: Mapping[Measure, Effects],
    measures: Sequence[Measure],
    dates: NDArray[np.datetime64],
) -> Effects:
    """The factors that cancel those of the named measures, on each date."""
    known = {measure.name: measure for measure in measures}
    factors: Effects = {}
    for name in dict.fromkeys(names):
        if name not in known:
            raise InputError(f"lifts: {unknown('measure', name, known)}")
        lifted = known[name]
        if (
            lifted.is_rule
            or lifted.opens
            or lifted.set
            or lifted.has_costs
            or isinstance(lifted, Calendar)
        ):
            raise InputError(
                f"lifts: only a measure of dates and `scale` can be lifted, and {name!r} has more. "
                "Split it in two, or end it."
            )
        for key, table in at_level(
            effects[lifted], lifted.dated_level(dates)[:, None, None]
        ).items():
            if (numbers_in(table) == 0).any():
                raise InputError(f"lifts: {name!r} has a factor of zero, which none can undo.")
            factors[key] = factors.get(key, 1.0) * namespace(table).reciprocal(table)
    return factors
