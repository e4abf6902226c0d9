"""This module declares the study file's `[forecast]` and `[backtest]` sections."""

from typing import Annotated

from pydantic import Field

from quaranta.report.hubverse.section import HubKeys, ModelId, TargetSection
from quaranta.schema import Date, Names, Section, WholeNumber


class ForecastSection(HubKeys):
    """This section says what is forecast, by `quaranta forecast` and by a backtest."""

    observations: str | None = None
    """The name of the observations to forecast. By default, the first that are fitted."""
    using: Names | None = None
    """Other sets that inform it. By default, those that are fitted and count another series."""
    capacities: Names | None = None
    """The entries of [capacities] to compare with the weekly counts. By default, all."""
    hub: str | None = None
    """Also write a hub's files: `flusight`, or the path of its tasks.json."""
    target: str | None = None
    """The hub's target. By default its only weekly count, or that named as the observations."""
    targets: dict[str, TargetSection] = {}
    """The hub's targets that need more said of them, such as a percentage or a peak, by name."""
    first_horizon: Annotated[int, Field(ge=-3, le=4)] | None = None
    """The hub's horizon for the first week after the counts. By default its dates tell."""
    model_id: ModelId = "quaranta-pool"
    """TEAM-MODEL, for the names of the hub's files."""


class BacktestSection(Section):
    """This section gives the past dates to forecast from. Each sees only what was known on it."""

    observations: str | None = None
    """The name of the observations to forecast. By default, as in [forecast]."""
    first: Date | None = None
    """By default the first Saturday, or weekly date, with three weeks of counts behind it."""
    last: Date | None = None
    """By default as late as leaves a week of counts to score against."""
    every: Annotated[WholeNumber, Field(ge=1)] = 14
    """Days from one date to the next."""
    dates: Annotated[list[Date], Field(min_length=1)] | None = None
    """The dates one by one, in place of `first`, `last` and `every`."""


class ForecastingKeys(Section):
    forecast: ForecastSection = ForecastSection()
    backtest: BacktestSection = BacktestSection()
