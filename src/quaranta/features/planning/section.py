"""The keys of `[optimize]` are declared here, for the study file and `PlanningProblem` alike."""

from typing import Annotated, Literal

from pydantic import Field

from quaranta.declared import such_that
from quaranta.schema import DateOrName, FixedValue, Names, Number, Section, WholeNumber

PositiveShare = Annotated[Number, such_that(lambda x: 0 < x <= 1, "a share above 0, up to 1")]
Price = Annotated[Number, such_that(lambda x: x >= 0, "zero or more")]


class PlanKeys(Section):
    """These keys say what a plan may do, which limits it must keep to, and what it costs."""

    start: DateOrName
    """The plan's first day. In a study it may be the name of one of [dates]."""
    weeks: Annotated[WholeNumber, such_that(lambda x: x >= 1, "one or more")] = 26
    """The plan's length. The run is extended to cover it."""
    by: Literal["region", "place"] | None = None
    """The areas that open and close. By default the regions, or the places if there are none."""
    levels: str | None = None
    """The calendar among whose levels the plan chooses, each with its own effects and costs.
    By default the study's only one, unless `closed`, `open` or `lifts` is given."""
    among: Names = []
    """The levels that the plan may use. By default, all of them."""
    max_steps: Annotated[WholeNumber, such_that(lambda x: x >= 1, "one or more")] | None = None
    """The most levels by which an area may move in a week, in the order in which they are listed.
    By default, any level may follow any other."""
    replaces: Names = []
    """The study's measures that end when the plan starts. The others stay, and multiply it."""
    closed: dict[str, FixedValue] = {}
    """Factors on transmission, mobility or any parameter at openness 0. By default, one.
    A table by date counts as it stands on `start`."""
    open: dict[str, FixedValue] = {}
    """The same factors at openness 1. In between, each runs in a straight line."""
    close: FixedValue = 0.0
    """The share of on-site work that is stopped at openness 0. At 1, all of it has resumed."""
    demand: dict[Literal["households", "other"], FixedValue] = {}
    """The shares of final demand that are lost at openness 0, as in a measure."""
    cost: Literal["wages", "output"] | None = None
    """What a plan spares, beside care and lives. By default output, with [economy.production]."""
    lifts: Names = []
    """The study's measures whose factors are undone at openness 1, in each area and draw."""
    capacity: dict[str, str] = {}
    """For `ward`, `intensive_care` or any series that counts people, the entry of [capacities]
    that limits it. Loads that name the same entry fill it together."""
    openness_before: Annotated[Number, such_that(lambda x: 0 <= x <= 1, "a share from 0 to 1")] = (
        0.0
    )
    """Openness in the week before the plan."""
    max_change: PositiveShare = 1.0
    """The most by which an area's openness may change from one week to the next."""
    max_reproduction: Annotated[Number, such_that(lambda x: x > 0, "a number above zero")] = 1.0
    """The highest Rt that a fixed plan may leave in any area when its weeks are over."""
    hold_weeks: WholeNumber = 4
    """The last week's openness stays for so many more weeks, in which capacity must hold."""
    deaths: str | None = None
    """The series that counts deaths. By default the model's, or infections if it has none."""
    death_price: Price | None = None
    """What each death adds to the cost. By default, as in [economy]."""
    tiers: dict[str, Number] = {}
    """Levels of openness by name. The feedback policy uses them, and `plan` is rounded to them."""
    share_of_draws: PositiveShare = 0.9
    """The share of trajectories, and of a posterior's draws, in which capacity must hold."""
    link_error: Annotated[Number, such_that(lambda x: 0 <= x < 1, "a share from 0, below 1")] = 0.1
    """The error in the assumed effect of a plan. In each sampled trajectory, transmission is up to
    this share higher or lower than assumed."""
    drift: Annotated[Number, such_that(lambda x: 0 <= x <= 0.5, "a number from 0 to 0.5")] = 0.02
    """The standard deviation of a weekly step in their log transmission. A posterior's own drift
    replaces it."""
    delay: WholeNumber = 3
    """The days by which the counts at a weekly review are out of date."""
    noise: Number = 0.05
    """The relative error of those counts, beside that of counting."""
    growth_of: str | None = None
    """The series whose growth a review reads. By default, the fullest load."""


class OptimizeSection(PlanKeys):
    """`quaranta optimize` searches for how open each area should be in each week."""

    frontier: Annotated[WholeNumber, Field(le=50)] = 4
    """The number of other prices of a death at which to search again."""
    draws: Annotated[WholeNumber, Field(ge=1, le=1000)] = 40
    """The number of a posterior's draws to which the fixed plans are held."""
    futures: Annotated[WholeNumber, Field(le=1000)] = 100
    """The number of held-out trajectories in which each plan is stressed. With 0, only the fixed
    plans are sought."""


class PlanningKeys(Section):
    optimize: OptimizeSection | None = None
