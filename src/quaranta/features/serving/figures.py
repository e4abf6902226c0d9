"""Headline figures from curves, and their differences from those of a pinned scenario."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from quaranta.arrays import Array
from quaranta.features.serving.explorer import Curves, Outcome
from quaranta.features.serving.gauges import DEATHS, Gauge
from quaranta.geography.areas import area_totals
from quaranta.report import words
from quaranta.report.frames import capitalised

MEDIAN_AND_ENDS = (0.5, 0.025, 0.975)


@dataclass(frozen=True, eq=False)
class Headline:
    name: str  # as in summary.csv, where that has it
    label: str
    values: Array  # [draw]
    style: Callable[[float], str] = words.people
    note: str = ""


def headlines(outcome: Outcome, curves: Curves, area: str, as_of: Any) -> Iterator[Headline]:
    """`curves` are [draw, date]. A note tells what comes after `as_of`, if there is such a date."""
    simulation, economy = outcome.run.simulation, outcome.scenario.economy
    dates = simulation.dates
    later = int(np.searchsorted(dates, np.datetime64(as_of))) if as_of is not None else 0
    since = f" after {words.day(as_of, year=False)}" if 0 < later < len(dates) - 1 else ""
    for gauge in sorted(outcome.start.gauges, key=lambda gauge: gauge.name != DEATHS):
        curve, label = curves[gauge.name], capitalised(gauge.label)
        if gauge.kind == "events":
            note = since and words.people(np.median(curve[:, later + 1 :].sum(axis=1))) + since
            yield Headline(f"total_{gauge.name}", label, curve[:, 1:].sum(axis=1), note=note)
        elif gauge.kind == "people":
            day = round(np.median(curve.argmax(axis=1)))
            note = (
                "still rising at the end"
                if day == len(dates) - 1
                else f"on {words.day(dates[day], year=False)}"
            )
            if since and day < later:
                note += f"; at most {words.people(np.median(curve[:, later:].max(axis=1)))}{since}"
            yield Headline(f"peak_{gauge.name}", f"{label}, peak", curve.max(axis=1), note=note)
        elif gauge.kind == "money" and economy:
            style = partial(words.money, currency=economy.currency)
            yield Headline(gauge.name, label, curve[:, :-1].sum(axis=1), style)
        if gauge.capacity is not None:
            days = (curve > gauge.capacity[simulation.geography.areas[area]].sum()).sum(axis=1)
            note = _who_is_over(outcome, gauge) if area == "all" else ""
            several = sum(each.capacity is not None for each in outcome.start.gauges) > 1
            label = "Days over capacity" + f": {gauge.label}" * several
            yield Headline(f"days_over_{gauge.name}", label, days.astype(float), note=note)


def as_shown(own: Headline, pinned: Headline | None) -> dict[str, Any]:
    value, lower, upper = np.quantile(own.values, MEDIAN_AND_ENDS)
    text, _, ends = words.interval(value, lower, upper, own.style).partition(" (")
    shown = {"name": own.name, "label": own.label, "value": value, "text": text, "note": own.note}
    shown |= {"lower": lower, "upper": upper}
    return shown | {"range": ends.rstrip(")")} | (_difference(own, pinned) if pinned else {})


def _difference(own: Headline, pinned: Headline) -> dict[str, Any]:
    """Draw by draw, since what is uncertain in both cancels."""

    def signed(value: float) -> str:
        text = own.style(abs(value))
        return text if text == own.style(0) else f"{'+' if value > 0 else '−'}{text}"

    gap, lower, upper = np.quantile(own.values - pinned.values, MEDIAN_AND_ENDS)
    low, high = signed(lower), signed(upper)
    if low == high == own.style(0):
        return {"difference": gap, "change": "no change", "sign": 0}
    change = signed(gap) + (f" ({low} to {high})" if low != high else "")
    return {"difference": gap, "change": change, "sign": int(lower > 0) - int(upper < 0)}


def _who_is_over(outcome: Outcome, gauge: Gauge) -> str:
    """A country can be within its capacity while its regions are not. In the central run."""
    geography = outcome.run.simulation.geography
    level = geography.default_level
    count = len(geography.grouping(level).labels)
    if count < 2 or gauge.capacity is None:
        return ""
    loads = area_totals(geography, np.nan_to_num(outcome.table(gauge))).max(axis=0)
    over = (loads > area_totals(geography, gauge.capacity))[1 : 1 + count].sum()
    return f"passed in {over:,} of {count:,} {level}s"
