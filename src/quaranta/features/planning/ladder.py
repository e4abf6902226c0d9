"""A ladder puts a calendar's levels on the scale of openness, which is all that the searches know.

Each level stands at its own openness. Between two neighbours, that share of an area's people is
under each, so effects and costs run in a line from level to level, as those of `controls` do from
closed to open. Only the searches go between levels. A plan hands its orders to the calendar, which
applies each level's effects, closures, ramp and waning as they are in the draw at hand.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, unknown
from quaranta.features.planning.constants import TIER_TOLERANCE
from quaranta.features.planning.setting import PlanningSetting
from quaranta.policy.calendar import Calendar
from quaranta.policy.continuation import Continuation
from quaranta.policy.orders import NONE, Orders, label_of_level
from quaranta.policy.review import ROUNDING, shares_of_tiers
from quaranta.time_units import ONE_DAY


@dataclass(frozen=True, eq=False)
class Ladder:
    """A ladder holds the levels among which a plan chooses.

    Attributes:
        calendar: the name of their measure.
        tiers: the openness of each level, rising from 0 to 1.
        dominated: for each level that is left out, one that does as much and costs no more.
    """

    calendar: str
    tiers: Mapping[str, float]
    dominated: Mapping[str, str]

    @property
    def rungs(self) -> NDArray[np.float64]:
        return np.array(list(self.tiers.values()))

    def schedule(self, dates: NDArray[np.datetime64], openness: Array) -> Continuation:
        """Return the orders that hold `openness` [date, place] from each date to the next."""
        shares = shares_of_tiers(self.rungs, openness)
        extents = {label_of_level(name): shares[..., at] for at, name in enumerate(self.tiers)}
        orders = Orders("the plan", dates, extents, True, dict.fromkeys(extents, 1), listed={})
        return Continuation(self.calendar, orders=orders)

    def names_at(self, openness: Array) -> NDArray[np.object_]:
        """Name the level that is nearest to each openness."""
        nearest = abs(np.asarray(openness)[..., None] - self.rungs).argmin(axis=-1)
        return np.array(list(self.tiers), dtype=object)[nearest]


def rounded_down(rungs: NDArray[np.float64], openness: Array) -> NDArray[np.intp]:
    """Round each week down to a rung's rank, and carry the rest on, so an area keeps its mean."""
    owed, weeks = np.zeros(openness.shape[1]), []
    for week, target in enumerate(openness, start=1):
        due = target + owed * (week < len(openness))  # the last week is held for long
        weeks.append(np.maximum(np.searchsorted(rungs, due + TIER_TOLERANCE) - 1, 0))
        owed = due - rungs[weeks[-1]]
    return np.array(weeks)


def calendars_with_levels(simulation: Simulation) -> dict[str, Calendar]:
    """Return the calendars that put each place at one level at a time."""
    calendars = (each for each in simulation.measures if isinstance(each, Calendar))
    return {each.name: each for each in calendars if each.levels and each.orders.exclusive}


def listed_ladder(setting: PlanningSetting) -> Ladder:
    """Return a calendar's levels, evenly spaced in the order in which the study lists them.

    By default `none` is among them only if some place was under no order before the plan. Otherwise
    nothing is known of it, and it would pass for the level against which the others were estimated.
    """
    simulation, name, among = setting.simulation, str(setting.levels), setting.among
    calendars = calendars_with_levels(simulation)
    if name not in calendars:
        raise InputError(f"levels: {unknown('calendar with one level at a time', name, calendars)}")
    calendar = calendars[name]
    if calendar.review or calendar.continued_by:
        raise InputError(
            f"levels: the plan continues {name!r}, so move its `review` or `continued_by` to a "
            "scenario."
        )
    names = list(calendar.levels) if NONE in calendar.levels else [NONE, *calendar.levels]
    for level in among:
        if level not in names:
            raise InputError(f"among: {unknown('level', level, names)}")
    if among:
        names = [level for level in names if level in among]
    elif len(calendar.levels) > 1 and not _has_gaps(calendar, simulation, setting.week_starts[0]):
        names = list(calendar.levels)
    if len(names) < 2:
        raise InputError("among: name two or more levels.")
    return Ladder(
        name, dict(zip(names[::-1], np.linspace(0, 1, len(names)).tolist(), strict=True)), {}
    )


def openness_before(setting: PlanningSetting, ladder: Ladder) -> NDArray[np.float64]:
    """Return the rung of the level under which most of each area lives on the eve of the plan."""
    geography, areas = setting.simulation.geography, setting.areas
    calendar = calendars_with_levels(setting.simulation)[ladder.calendar]
    eve = calendar.extents(setting.week_starts[:1] - ONE_DAY, geography)
    eve.setdefault(NONE, 1 - sum(eve.values()))
    people = np.array([areas.members @ (geography.residents * share[0]) for share in eve.values()])
    levels = np.array(list(eve))[people.argmax(axis=0)].tolist()
    for area, level in zip(areas.labels, levels, strict=True):
        if level not in ladder.tiers:
            raise InputError(
                f"max_steps: {area} is at {level!r} before the plan, and could not step from "
                "there. Name that level in `among`."
            )
    return np.array([ladder.tiers[level] for level in levels])


def _has_gaps(calendar: Calendar, simulation: Simulation, start: np.datetime64) -> bool:
    extents = calendar.extents(simulation.dates, simulation.geography)
    return bool((sum(extents.values(), np.zeros(1))[simulation.dates < start] < 1 - ROUNDING).any())
