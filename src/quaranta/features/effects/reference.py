"""The level that a report sets a calendar's stricter levels against."""

import numpy as np
import pandas as pd

from quaranta.engine.simulation import Simulation
from quaranta.inference.effects import constants
from quaranta.inference.effects.contrasts import has_levels
from quaranta.policy.calendar import Calendar
from quaranta.policy.orders import NONE


def reference_level(
    calendar: Calendar, effects: pd.DataFrame, shares: dict[str, float], *, is_followed: bool
) -> str:
    """Names the calendar's own choice, or else the mildest level that was widely in force.

    Where places differed in their levels but never in having one, `none` is only the time before
    the calendar, and nothing can be said against it.

    Args:
        shares: by level, its share of the fitted person-days.
        is_followed: whether mobility follows the calendar, so that even its first level acts.
    """
    if calendar.against is not None:
        return calendar.against
    if not has_levels(calendar) or len(calendar.levels) == 1:
        return NONE
    own = effects[effects["measure"] == calendar.name]
    name, first = next(iter(calendar.levels.items()))
    rest = 1 - sum(shares.values())
    if not (is_followed or first.scale or first.set or first.has_costs):
        shares = shares | {name: shares[name] + rest}  # it is the same as no order
    elif NONE in set(own["against"]):
        shares = {NONE: rest} | shares
    milder = [level for level, share in shares.items() if share > 1e-6][:-1]
    wide = [level for level in milder if shares[level] >= constants.LEAST_PERSON_DAYS]
    if not wide:
        return max(milder, key=shares.__getitem__, default=name)
    comparable = set(own[own["within_dates"] >= constants.LEAST_WITHIN_DATES]["against"])
    if wide[0] == NONE and NONE not in comparable and comparable & set(wide[1:2]):
        return wide[1]
    return wide[0]


def person_days(calendar: Calendar, simulation: Simulation, days: int) -> dict[str, float]:
    """Returns each level's share of all the residents' first so many days."""
    extents = calendar.extents(simulation.dates[:days], simulation.geography)
    residents = simulation.geography.residents
    return {
        name: float(np.average(extent.mean(axis=0), weights=residents))
        for name, extent in extents.items()
    }
