"""The text of the page's tiles: a metric over the draws, and its difference from a pinned one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quaranta.arrays import Array
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.features.scenarios.constants import NOBODY
from quaranta.features.scenarios.differences import LEVELS, gaps_between, is_skewed, mean_interval
from quaranta.features.scenarios.result import Interval
from quaranta.features.scenarios.task import Draws
from quaranta.features.serving.explorer import Outcome, Readings
from quaranta.features.serving.panels import Tile
from quaranta.geography.geography import ALL
from quaranta.metrics import units
from quaranta.metrics.metric import Metric, OverDates
from quaranta.metrics.period import counted_after
from quaranta.report import words
from quaranta.report.frames import capitalised
from quaranta.time_units import DAYS_IN_A_YEAR

TONES = {1: "better", 0: "", -1: "worse"}
NO_CHANGE = "no change"


@dataclass(frozen=True, eq=False)
class Headline:
    """A headline holds one metric of one outcome, in the area that the page shows."""

    metric: Metric
    outcome: Outcome
    values: Array  # [draw]
    whole: Array | None  # [draw]: the total over the whole run, if `values` cover only a part
    note: str
    is_valued: bool  # for cost-effectiveness, which decides by means

    @property
    def is_rough(self) -> bool:
        """Tell whether it is money whose largest uncertainty, that of the prices, has no prior."""
        has_prices = self.outcome.sample is not None and self.outcome.sample.has_prices
        is_priced = has_prices or self.is_valued
        return self.metric.unit.is_money and len(self.values) > 1 and not is_priced


Pair = tuple[Headline, Headline | None]
"""A headline with that of the pinned scenario, if there is one."""


def headlines(
    outcome: Outcome, draws: Readings, area: str, fitted: Draws | None
) -> dict[str, Headline]:
    """List by name the headlines of the metrics that apply to an area."""
    found = {}
    for tile in outcome.start.display.tiles:
        values = draws.values[tile.metric]
        if np.isfinite(values).all():
            notes = [_timing(tile, outcome, draws), _caveat(tile, outcome, area, fitted)]
            note = "\n".join(filter(None, notes))
            whole = draws.values[tile.whole] if tile.whole else None
            found[tile.metric.name] = Headline(
                tile.metric, outcome, values, whole, note, tile.is_valued
            )
    return found


def period_of(outcome: Outcome) -> str:
    """Say which dates the tiles cover."""
    simulation = outcome.run.simulation
    if (after := counted_after(simulation, outcome.start.settings)) is None:
        return capitalised(words.period(*simulation.dates[[0, -1]]))
    return f"After {words.day(after)}, up to {words.day(simulation.dates[-1])}"


def as_shown(own: Headline, pinned: Headline | None, *, with_whole: bool) -> dict[str, Any]:
    """Give the fields of one tile, as the page's script reads them.

    `with_whole` adds the difference over the whole run, for scenarios whose pasts differ.
    """
    median, lower, upper = np.quantile(own.values, LEVELS)
    unit, is_mean = own.metric.unit, _is_told_by_mean(own, pinned)
    value = own.values.mean() if is_mean else median
    text, notes = unit.in_words(value, lower, upper, rough=own.is_rough), [own.note]
    if (middle := unit.in_words(median, lower, upper, rough=own.is_rough).value) != text.value:
        notes.insert(0, f"median {middle}")
    if own.whole is not None:
        notes.append(_whole_run(own, pinned if with_whole else None, is_mean))
    shown = {
        "name": own.metric.name,
        "label": f"{own.metric.heading}, on average" if is_mean else own.metric.heading,
        "value": value,
        "median": median,
        "lower": lower,
        "upper": upper,
        "text": text.value,
        "range": text.range,
        "note": "\n".join(filter(None, notes)),
    }
    if pinned is None:
        return shown
    if (gaps := gaps_of(own, pinned)) is None:
        return shown | {"change": "not compared: other dates", "sign": 0}
    gap = _gap(own, gaps, is_mean)
    change = _in_words(own, gap)
    sign = 0 if change == NO_CHANGE else gap.sign
    tone = TONES[sign * own.metric.better.value]
    return shown | {"difference": gap.value, "change": change, "sign": sign, "tone": tone}


def gist(pairs: Sequence[Pair], doubtful: Sequence[str]) -> str:
    """Say what a choice does to the leading total of people and to money, against the pinned.

    Deaths lead, unless there are none to speak of, or they are a `doubtful` series.
    """
    totals = [pair for pair in pairs if pair[0].metric.over_dates is OverDates.SUM]
    of_people = [pair for pair in totals if pair[0].metric.unit == units.PEOPLE]
    of_people.sort(key=lambda pair: _is_nobody(pair) or pair[0].metric.series in doubtful)
    of_money = [pair for pair in totals if pair[0].metric.unit.is_money]
    told = []
    for own, pinned in (*of_people[:1], *of_money[-1:]):
        if (gaps := gaps_of(own, pinned)) is not None:
            is_mean = _is_told_by_mean(own, pinned)
            change = _in_words(own, _gap(own, gaps, is_mean))
            what = own.metric.short_label or own.metric.label.removeprefix("the ")
            joint = " in " if change == NO_CHANGE or own.metric.unit.is_money else " "
            told.append(f"{change}{joint}{what}{' on average' if is_mean else ''}")
    return ", and ".join(told)


def _is_nobody(pair: Pair) -> bool:
    return all(each.values.mean() < NOBODY for each in pair if each)


def gaps_of(own: Headline, pinned: Headline | None) -> Array | None:
    """Subtract the pinned scenario's draws, if it has the metric over the same dates."""
    is_compared = pinned is not None and _is_comparable(own, pinned)
    return gaps_between(own.values, pinned.values) if pinned and is_compared else None


def _is_comparable(own: Headline, pinned: Headline) -> bool:
    one, other = own.outcome, pinned.outcome
    same_dates = np.array_equal(one.run.simulation.dates, other.run.simulation.dates)
    return same_dates and one.context.as_of_day == other.context.as_of_day


def _is_told_by_mean(own: Headline, pinned: Headline | None) -> bool:
    """Lead with means where the report does: for stochastic runs, valuations and skewed draws."""
    if len(own.values) < 2:
        return False
    samples = [own.values, pinned.values, own.values - pinned.values] if pinned else [own.values]
    skewed = (is_skewed(float(np.median(each)), *mean_interval(each)) for each in samples)
    return own.outcome.start.is_stochastic or own.is_valued or any(skewed)


def _gap(own: Headline, gaps: Array, is_mean: bool) -> Interval:
    """Sum up differences that were taken draw by draw, so that shared uncertainty cancels."""
    if own.outcome.start.is_stochastic:
        return Interval(*mean_interval(gaps))
    gap = Interval(*np.quantile(gaps, LEVELS))
    return gap._replace(value=gaps.mean()) if is_mean else gap


def _in_words(own: Headline, gap: Interval) -> str:
    unit = own.metric.unit
    if unit.write(abs(gap.lower)) == unit.write(abs(gap.upper)) == unit.write(0):
        return NO_CHANGE
    size = str(unit.in_words(*gap.size, rough=own.is_rough))
    if unit.write(abs(gap.value)) == unit.write(0):
        size = f"up to {unit.roughly(gap.size.upper)}"
    return words.difference(gap, unit.write, unit.ways, size=size)


def _whole_run(own: Headline, pinned: Headline | None, is_mean: bool) -> str:
    assert own.whole is not None
    amount = Interval(*np.quantile(own.whole, LEVELS))
    amount = amount._replace(value=own.whole.mean()) if is_mean else amount
    dates = own.outcome.run.simulation.dates
    first = words.day(dates[0], year=len(dates) > DAYS_IN_A_YEAR)
    told = f"{own.metric.unit.in_words(*amount, rough=own.is_rough).value} since {first}"
    if pinned and pinned.whole is not None and _is_comparable(own, pinned):
        return f"{told}: {_in_words(own, _gap(own, own.whole - pinned.whole, is_mean))}"
    return told


def _timing(tile: Tile, outcome: Outcome, draws: Readings) -> str:
    """Say when a peak comes, or that a metric which `[serve]` asks for includes the past."""
    simulation, metric = outcome.run.simulation, tile.metric
    if not metric.is_later and counted_after(simulation, outcome.start.settings) is not None:
        return "of the whole run"
    if tile.panel is None or metric.over_dates is not OverDates.MAX:
        return ""
    first = outcome.context.as_of_day if metric.is_later else 0
    day = first + int(np.median(draws.curves[tile.panel.name], axis=0)[first:].argmax())
    if day == len(simulation.dates) - 1:
        return "still rising"
    return f"on {words.day(simulation.dates[day], year=False)}"


def _caveat(tile: Tile, outcome: Outcome, area: str, fitted: Draws | None) -> str:
    if tile.counts_days_over:
        return _areas_over_capacity(tile.metric, outcome) if area == ALL else ""
    if (tile.whole or tile.metric).name == VALUE_ADDED_LOST:
        return "includes the lost wages"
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
    return f"exceeded in {over:,} of {count:,} {level}s"
