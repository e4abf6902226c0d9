"""This module finds the faults in a planning problem's keys, and says how to mend each."""

from collections.abc import Sequence

import numpy as np

from quaranta.economy.loads import kinds_of_bed
from quaranta.errors import InputError, Problems, unknown
from quaranta.features.planning.constants import MOST_CONTROLS
from quaranta.features.planning.ladder import listed_ladder
from quaranta.features.planning.section import PlanKeys
from quaranta.features.planning.setting import ADAPTIVE, ERROR, PLAN, PlanningSetting
from quaranta.policy.condition import Condition
from quaranta.policy.review import check_tiers
from quaranta.policy.values import as_day

OF_THE_LINE = ("closed", "open", "close", "demand", "lifts", "tiers", "openness_before")
"""These keys describe a line from closed to open, which a calendar's levels replace."""
OF_LEVELS = ("among", "max_steps")


def validate(setting: PlanningSetting) -> None:
    """Raise an `InputError` with every fault that is found."""
    with Problems() as problems:
        with problems.at():
            (_check_levels if setting.levels else _check_line)(setting, problems)
        _check_measures(setting, problems)
        _check_cost(setting, problems)
        _check_names(setting, problems)
        with problems.at("start"):
            if as_day(setting.start) < setting.simulation.dates[0]:
                raise InputError(f"give {setting.simulation.dates[0]} or later, as the run has.")
        with problems.at("by"):
            _check_areas(setting, problems)


def _check_levels(setting: PlanningSetting, problems: Problems) -> None:
    for key in _given(setting, OF_THE_LINE):
        problems.add(
            f"{key}: the plan chooses among the levels of {setting.levels!r}, which say what each "
            "does and closes. Remove this."
        )
    if _given(setting, ["max_change"]):
        problems.add("max_change: among levels, write max_steps = 1 for at most one level a week.")
    listed_ladder(setting)


def _check_cost(setting: PlanningSetting, problems: Problems) -> None:
    if setting.cost == "output" and not setting.economy.production:
        problems.add("cost: output needs [economy.production]. Add it, or remove this.")


def _check_line(setting: PlanningSetting, problems: Problems) -> None:
    for key in _given(setting, OF_LEVELS):
        problems.add(f"{key}: it goes with `levels`. Name the calendar there, or remove this.")
    if setting.tiers:
        check_tiers(setting.tiers, setting.openness_before, setting.max_change, problems)
    if not (setting.closed or setting.open or setting.lifts):
        problems.add(
            "open: say what opening does, as in open = { transmission = 1.4 }, or name a "
            "calendar in `levels`."
        )
    if not (setting.close or (setting.demand and setting.counts_output)):
        problems.add("close: say what share of work is stopped at openness 0, such as 0.4.")


def _given(setting: PlanningSetting, keys: Sequence[str]) -> list[str]:
    """Return those of the keys that differ from their defaults."""
    fields = PlanKeys.model_fields
    return [key for key in keys if np.any(getattr(setting, key) != fields[key].default)]


def _check_measures(setting: PlanningSetting, problems: Problems) -> None:
    measures = {measure.name: measure for measure in setting.simulation.measures}
    for name in setting.replaces:
        if name not in measures:
            problems.add(f"replaces: {unknown('measure', name, measures)}")
        elif isinstance(measures[name].ends, Condition):
            problems.add(f"replaces: {name!r} ends on a condition. Give it a date, or keep it.")
    for name in setting.lifts:
        if name not in measures:
            problems.add(f"lifts: {unknown('measure', name, measures)}")
        elif name in setting.replaces:
            problems.add(f"lifts: {name!r} is also replaced. Keep it in one of the two.")
    for name in measures.keys() & {PLAN, ADAPTIVE, ERROR}:
        problems.add(f"the search adds a measure called {name!r}. Rename the study's own.")


def _check_names(setting: PlanningSetting, problems: Problems) -> None:
    model, capacities = setting.simulation.model, setting.simulation.capacities
    if not setting.capacity:
        problems.add('capacity: give at least one, as in { intensive_care = "beds" }.')
    loads = [*kinds_of_bed(setting.economy), *model.series]
    for load, name in setting.capacity.items():
        if load not in loads:
            problems.add(f"capacity: {unknown('kind of bed or series', load, loads)}")
        if name not in capacities:
            offer = unknown("entry in [capacities] called", name, capacities)
            problems.add(f"capacity.{load}: {offer}")
    for name, own in setting.sharing.items():
        events = [
            n for n in own if n not in kinds_of_bed(setting.economy) and model.is_incidence(n)
        ]
        if 0 < len(events) < len(own):
            problems.add(
                f"capacity: {events[0]} counts events a day, which cannot be added to the "
                f"people who fill {name}. Give it a capacity of its own."
            )
    if setting.health_outcome not in model.series:
        problems.add(f"deaths: {unknown('series', setting.health_outcome, model.series)}")
    for name in filter(setting.simulation.share, [*setting.capacity, setting.health_outcome]):
        problems.add(f"{name} is a share. A plan needs a series that counts people.")
    if setting.death_price and not setting.deaths and not setting.simulation.model.counts_deaths:
        problems.add("death_price: the model counts no deaths. Name their series in `deaths`.")


def _check_areas(setting: PlanningSetting, problems: Problems) -> None:
    if (controls := setting.weeks * len(setting.areas.labels)) > MOST_CONTROLS:
        raise InputError(
            f"{controls:,} choices of openness are more than {MOST_CONTROLS:,}. "
            "Plan by region, or for fewer weeks."
        )
    if set(setting.capacity.values()) <= set(setting.simulation.capacities):
        for name, amounts in zip(setting.sharing, setting.capacities, strict=True):
            for area in np.flatnonzero(amounts <= 0)[:5]:
                problems.add(
                    f"capacity: {setting.areas.labels[area]} has no {name}, so no plan could "
                    "keep within it. Give it some, or plan for wider areas."
                )
