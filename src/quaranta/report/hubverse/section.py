"""This module declares the keys by which a study says what a hub's tasks.json does not."""

from itertools import pairwise
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, Tag, model_validator

from quaranta.schema import Date, Names, Number, Section, String, by_shape

Quantity: TypeAlias = Literal["weekly", "cumulative", "change", "peak", "peak_week", "initial"]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
POPULATION = "population"


class TargetSection(Section):
    """This section says how one of a hub's targets follows from weekly counts."""

    quantity: Quantity | None = None
    """What the target measures. By default `weekly`, if tasks.json suggests nothing else."""
    per: Positive | None = None
    """The scale of a ratio, such as 100 for per cent. By default, as the target's units say."""
    out_of: (
        Annotated[
            Annotated[Positive, Tag("<number>")]
            | String
            | Annotated[dict[str, Positive], Tag("<mapping>")],
            by_shape('"population", a number, or numbers by location'),
        ]
        | None
    ) = None
    """A ratio's denominator: `population`, or a weekly number, perhaps by the hub's locations."""
    season: Annotated[list[Date], Field(min_length=2, max_length=2)] | None = None
    """The last days of the first and last weeks over which a peak or a running total is taken."""
    from_horizon: int | None = None
    """For a `change`, the horizon of the week with which the others are compared."""
    least_change: Annotated[Number, Field(ge=0)] = 0.0
    """A smaller change in the count is taken as none."""
    categories: Names | None = None
    """The hub's categories, from the lowest to the highest."""
    thresholds: (
        Annotated[
            Annotated[list[float], Tag("<list>")]
            | Annotated[dict[int, list[float]], Tag("<mapping>")],
            by_shape("a list of numbers, or such lists by horizon"),
        ]
        | None
    ) = None
    """The values between the categories, in the target's units: one list, or lists by horizon."""
    task_ids: dict[str, str] = {}
    """The value of any further column of the hub's that allows several."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.quantity == "change") != (self.from_horizon is not None):
            raise ValueError('quantity = "change" and from_horizon go together. Give both')
        if self.season and self.season[1] < self.season[0]:
            raise ValueError("its season ends before it starts. Swap the dates")
        if (self.categories is None) != (self.thresholds is None):
            raise ValueError("categories and thresholds go together. Give both")
        given = self.thresholds or {}
        for cuts in given.values() if isinstance(given, dict) else [given]:
            if len(cuts) != len(self.categories or ()) - 1 or any(
                a >= b for a, b in pairwise(cuts)
            ):
                raise ValueError("give rising thresholds, one fewer than the categories")
        return self


class HubKeys(Section):
    """These keys serve forecast hubs and scenario hubs alike."""

    locations: dict[str, str] = {}
    """The study's area for each location that no id or name matches, as in { US = "all" }."""
    horizon_1_ends: Annotated[int, Field(ge=-6, le=21)] | None = None
    """The days from a round's date to the last day of the hub's horizon 1."""
    file_format: Literal["csv", "parquet"] = "csv"
    """The format of the hub's files."""


ModelId: TypeAlias = Annotated[str, Field(pattern=r"^[A-Za-z0-9_+]+-[A-Za-z0-9_+]+$")]
