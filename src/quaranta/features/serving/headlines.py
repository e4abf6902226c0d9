"""The text of the page's tiles: a metric over the draws, and its difference from a pinned one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from quaranta.arrays import Array
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.features.scenarios.constants import NOBODY
from quaranta.features.scenarios.differences import LEVELS
from quaranta.features.scenarios.report.choice import NO_DIRECTION
from quaranta.features.scenarios.report.rounding import Change, Entry
from quaranta.features.scenarios.task import Draws
from quaranta.features.serving.amounts import Amount, Telling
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
SIGNS: dict[Change | None, int] = {Change.RISE: 1, Change.FALL: -1}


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


@dataclass(frozen=True, eq=False)
class Pair:
    """A pair sets a headline against the pinned scenario's, if there is one."""

    own: Headline
    pinned: Headline | None
    written: Sequence[Amount] = ()  # the same metric in the study's own scenarios

    @property
    def is_compared(self) -> bool:
        """Tell whether the pinned scenario has the metric over the same dates."""
        return self.pinned is not None and self.own.outcome.has_dates_of(self.pinned.outcome)

    @cached_property
    def amounts(self) -> list[Amount]:
        """List the pinned scenario's amount, if it is compared, and then the own one."""
        if self.pinned is None or not self.is_compared:
            return [Amount(self.own.values)]
        return [Amount(self.pinned.values), Amount(self.own.values, self.pinned.values)]

    @property
    def gaps(self) -> Array | None:
        return self.amounts[-1].gaps

    @cached_property
    def telling(self) -> Telling:
        return Telling.of(
            self.own.metric,
            [*self.amounts, *self.written],
            is_stochastic=self.own.outcome.start.is_stochastic,
            is_valued=self.own.is_valued,
            has_ranges=not self.own.is_rough,
        )

    @property
    def is_average(self) -> bool:
        """Tell whether what is shown is a mean of several draws, and must say so."""
        return self.telling.is_mean and any(len(each.values) > 1 for each in self.amounts)

    @cached_property
    def entries(self) -> list[Entry]:
        return self.telling.rounded(self.amounts, self.written)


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


def as_shown(pair: Pair, *, with_whole: bool) -> dict[str, Any]:
    """Give the fields of one tile, as the page's script reads them.

    `with_whole` adds the difference over the whole run, for scenarios whose pasts differ.
    """
    own, entry, amount = pair.own, pair.entries[-1], pair.amounts[-1]
    median, lower, upper = np.quantile(own.values, LEVELS)
    notes = [_median(pair), own.note, _whole_run(pair, with_change=with_whole)]
    shown = {
        "name": own.metric.name,
        "label": f"{own.metric.heading}, on average" if pair.is_average else own.metric.heading,
        "value": pair.telling.figure(amount).value,
        "median": median,
        "lower": lower,
        "upper": upper,
        "text": entry.figure.value,
        "range": entry.figure.range,
        "note": "\n".join(filter(None, notes)),
    }
    if pair.pinned is None:
        return shown
    if (gap := pair.telling.gap(amount)) is None:
        return shown | {"change": "not compared: other dates", "sign": 0}
    sign, usual = SIGNS.get(entry.change, 0), pair.entries[0].figure.value
    return shown | {
        "difference": gap.value,
        "change": str(entry.change_in_words(own.metric.unit)),
        "against": "" if usual == entry.figure.value else f"against {usual}",
        "sign": sign,
        "tone": TONES[sign * own.metric.better.value],
    }


def gist(pairs: Sequence[Pair], doubtful: Sequence[str]) -> str:
    """Say what a choice does to the leading total of people and to money, against the pinned.

    Deaths lead, unless there are none to speak of, or they are a `doubtful` series.
    """
    totals = [pair for pair in pairs if pair.own.metric.over_dates is OverDates.SUM]
    of_people = [pair for pair in totals if pair.own.metric.unit == units.PEOPLE]
    of_people.sort(key=lambda pair: _is_nobody(pair) or pair.own.metric.series in doubtful)
    of_money = [pair for pair in totals if pair.own.metric.unit.is_money]
    return ", and ".join(_clause(p) for p in (*of_people[:1], *of_money[-1:]) if p.is_compared)


def _clause(pair: Pair) -> str:
    metric, entry = pair.own.metric, pair.entries[-1]
    what = metric.short_label or metric.label.removeprefix("the ")
    change = entry.change_in_words(metric.unit)
    if entry.change in NO_DIRECTION:
        told = f"this {NO_DIRECTION[entry.change].format(what)}"
    else:
        told = f"{change.value}{' in ' if metric.unit.is_money else ' '}{what}"
        told += " on average" if pair.is_average else ""
    return str(change._replace(value=told))


def _is_nobody(pair: Pair) -> bool:
    return all(each.values.mean() < NOBODY for each in pair.amounts)


def _median(pair: Pair) -> str:
    """Write the median that goes under a mean, with the range that a stochastic mean lacks."""
    own = pair.own
    told = own.metric.unit.in_words(*np.quantile(own.values, LEVELS), rough=own.is_rough)
    if pair.is_average and pair.telling.is_stochastic:
        return f"median {told}"
    is_other = pair.is_average and told.value != pair.entries[-1].figure.value
    return f"median {told.value}" if is_other else ""


def _whole_run(pair: Pair, *, with_change: bool) -> str:
    own, pinned = pair.own, pair.pinned
    if own.whole is None:
        return ""
    amounts = [Amount(own.whole)]
    if with_change and pair.is_compared and pinned and pinned.whole is not None:
        amounts = [Amount(pinned.whole), Amount(own.whole, pinned.whole)]
    entry, dates = pair.telling.rounded(amounts)[-1], own.outcome.run.simulation.dates
    told = f"{entry.figure.value} since {words.day(dates[0], year=len(dates) > DAYS_IN_A_YEAR)}"
    return f"{told}: {entry.change_in_words(own.metric.unit)}" if entry.change else told


def _timing(tile: Tile, outcome: Outcome, draws: Readings) -> str:
    """Say when a peak comes, or that a metric which `[serve]` asks for includes the past."""
    simulation, metric = outcome.run.simulation, tile.metric
    if not metric.is_later and counted_after(simulation, outcome.start.settings) is not None:
        return "of the whole run"
    if tile.panel is None or metric.over_dates is not OverDates.MAX:
        return ""
    first = outcome.context.as_of_day if metric.is_later else 0
    curve = np.median(draws.curves[tile.panel.name], axis=0)
    day, last = first + int(curve[first:].argmax()), len(simulation.dates) - 1
    if day == last:
        return "still rising"
    peaked, end = (words.day(simulation.dates[each], year=False) for each in (day, last))
    if day == first:  # such a peak is the same whatever is done, so only the end tells of a choice
        return f"on {peaked}, then {metric.unit.write(curve[last])} on {end}"
    return f"on {peaked}"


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
