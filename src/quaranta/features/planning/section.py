"""The keys that pose the problem for `quaranta optimize`."""

from typing import Annotated, Literal

from pydantic import Field

from quaranta.schema import Date, FixedValue, Names, Number, Section, WholeNumber


class OptimizeSection(Section):
    """The search for how open each region should be in each week."""

    start: Date
    """The plan's first day."""
    weeks: WholeNumber = 26
    by: Literal["region", "place"] | None = None
    """The areas that open and close. By default the regions, or the places if there are none."""
    replaces: Names = []
    """The study's measures that end when the plan starts. The others stay, and multiply it."""
    closed: dict[str, FixedValue] = {}
    """Factors on transmission, mobility or any parameter at openness 0. By default, one."""
    open: dict[str, FixedValue] = {}
    """The same at openness 1. In between they run in a straight line."""
    close: FixedValue = 0.0
    """The share of on-site work that is stopped at openness 0, as in a measure."""
    capacity: dict[str, str] = {}
    """For `ward`, `intensive_care` or any series, the entry of [capacities] that limits it."""
    openness_before: Number = 0.0
    """Openness in the week before the plan."""
    max_change: Number = 1.0
    """The most by which an area's openness may change from one week to the next."""
    max_reproduction: Number = 1.0
    """The highest Rt that any area may have when the plan's weeks are over."""
    hold_weeks: WholeNumber = 4
    """The last week's openness stays for so many more weeks, in which capacity must hold."""
    deaths: str | None = None
    """The series that counts deaths. By default `deaths`."""
    death_price: Number | None = None
    """What each death adds to the cost. By default, as in [economy]."""
    tiers: dict[str, Number] = {}
    """Levels of openness by name. The plan is also rounded to these."""
    frontier: Annotated[WholeNumber, Field(le=50)] = 4
    """For how many higher prices of a death to search again."""
    share_of_draws: Number = 0.9
    """With a posterior, the share of its draws in which capacity must hold."""
    draws: Annotated[WholeNumber, Field(ge=1, le=1000)] = 40
    """With a posterior, how many of its draws the search uses."""


class PlanningKeys(Section):
    optimize: OptimizeSection | None = None


KEYS = PlanningKeys
