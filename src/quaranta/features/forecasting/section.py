"""The `[backtest]` section."""

from typing import Annotated

from pydantic import Field

from quaranta.schema import Date, Section, WholeNumber


class BacktestSection(Section):
    """The past dates from which to forecast. Each is the last whose counts its forecast uses."""

    observations: str | None = None
    """The name of those to forecast. By default, the first that are fitted."""
    first: Date | None = None
    """By default the first Saturday, or weekly date, with three weeks of counts behind it."""
    last: Date | None = None
    """By default as late as leaves a week of counts to score against."""
    every: Annotated[WholeNumber, Field(ge=1)] = 14
    """Days from one date to the next."""
    dates: Annotated[list[Date], Field(min_length=1)] | None = None
    """The dates one by one, in place of `first`, `last` and `every`."""


class ForecastingKeys(Section):
    backtest: BacktestSection = BacktestSection()


KEYS = ForecastingKeys
