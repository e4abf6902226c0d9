"""The text of the page's tiles: a metric over the draws, and its difference from a pinned one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quaranta.arrays import Array
from quaranta.features.scenarios.differences import LEVELS, mean_interval
from quaranta.features.scenarios.task import Draws
from quaranta.features.serving.explorer import Outcome, Readings
from quaranta.features.serving.panels import Tile
from quaranta.geography.geography import ALL
from quaranta.metrics.metric import Metric, OverDates
from quaranta.report import words

TONES = {1: "better", 0: "", -1: "worse"}


@dataclass(frozen=True, eq=False)
class Headline:
    """A headline holds one metric of one outcome, in the area that the page shows."""

    metric: Metric
    outcome: Outcome
    values: Array  # [draw]
    note: str

    @property
    def is_rough(self) -> bool:
        """Tell whether it is money whose largest uncertainty, that of the prices, has no prior."""
        has_prices = self.outcome.sample is not None and self.outcome.sample.has_prices
        return self.metric.unit.is_money and len(self.values) > 1 and not has_prices


def headlines(
    outcome: Outcome, draws: Readings, area: str, fitted: Draws | None
) -> dict[str, Headline]:
    """List by name the headlines of the metrics that apply to an area."""
    found = {}
    for tile in outcome.start.display.tiles:
        values = draws.values[tile.metric]
        if np.isfinite(values).all():
            notes = [_timing(tile, outcome, draws), _caveat(tile, outcome, area, fitted)]
            note = " · ".join(filter(None, notes))
            found[tile.metric.name] = Headline(tile.metric, outcome, values, note)
    return found


def as_shown(own: Headline, pinned: Headline | None) -> dict[str, Any]:
    """Give the fields of one tile, as the page's script reads them."""
    value, lower, upper = np.quantile(own.values, LEVELS)
    text = own.metric.unit.in_words(value, lower, upper, rough=own.is_rough)
    shown = {
        "name": own.metric.name,
        "label": own.metric.heading,
        "value": value,
        "lower": lower,
        "upper": upper,
        "text": text.value,
        "range": text.range,
        "note": own.note,
    }
    return shown | _difference(own, pinned) if pinned else shown


def _difference(own: Headline, pinned: Headline) -> dict[str, Any]:
    """Subtract draw by draw, so that the uncertainty which both share cancels."""
    if not np.array_equal(own.outcome.run.simulation.dates, pinned.outcome.run.simulation.dates):
        return {"change": "not compared: other dates", "sign": 0}
    gaps, unit = own.values - pinned.values, own.metric.unit.signed()
    is_mean = own.outcome.start.is_stochastic and len(gaps) > 1
    gap, lower, upper = mean_interval(gaps) if is_mean else np.quantile(gaps, LEVELS)
    if unit.write(lower) == unit.write(upper) == unit.write(0):
        return {"difference": gap, "change": "no change", "sign": 0}
    change = str(unit.in_words(gap, lower, upper, rough=own.is_rough))
    sign = words.sign_of(gap, lower, upper)
    if words.spans_zero(lower, upper):
        change = words.difference((gap, lower, upper), own.metric.unit.write, own.metric.unit.ways)
    return {
        "difference": gap,
        "change": f"{change} on average" if is_mean else change,
        "sign": sign,
        "tone": TONES[sign * own.metric.better.value],
    }


def _timing(tile: Tile, outcome: Outcome, draws: Readings) -> str:
    """Say when a peak comes, and how much of a total or a peak lies after the `as_of` date."""
    if tile.panel is None:
        return ""
    dates, today = outcome.run.simulation.dates, outcome.context.as_of_day
    ahead = ""
    if 0 < today < len(dates) - 1:
        amount = tile.metric.unit.in_words(*np.quantile(draws.values[tile.later], LEVELS))
        ahead = f"{amount.value} after {words.day(dates[today], year=False)}"
    if tile.metric.over_dates is not OverDates.MAX:
        return ahead
    day = int(np.median(draws.curves[tile.panel.name], axis=0).argmax())
    if day == len(dates) - 1:
        return "still rising"
    peak = f"on {words.day(dates[day], year=False)}"
    return f"{peak}; {ahead}" if ahead and day < today else peak


def _caveat(tile: Tile, outcome: Outcome, area: str, fitted: Draws | None) -> str:
    if tile.counts_days_over:
        return _areas_over_capacity(tile.metric, outcome) if area == ALL else ""
    series = tile.panel.name if tile.panel else tile.metric.series
    is_assumed = fitted is not None and series is not None and series not in fitted.informed
    return "not fitted to counts" if is_assumed else ""


def _areas_over_capacity(days_over: Metric, outcome: Outcome) -> str:
    """Count the areas that are over in the central run, as they can be while the total is not."""
    geography = outcome.run.simulation.geography
    level = geography.default_level
    count = len(geography.grouping(level).labels)
    if count < 2:
        return ""
    over = np.count_nonzero(days_over.value(outcome.context)[1 : 1 + count])
    return f"passed in {over:,} of {count:,} {level}s"
