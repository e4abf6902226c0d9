"""The values of the page's map: one panel of the central run on one date, or its difference."""

from typing import Any

import numpy as np

from quaranta.arrays import Array
from quaranta.features.serving.charts import listed
from quaranta.features.serving.explorer import Outcome
from quaranta.features.serving.panels import Panel
from quaranta.metrics.metric import Kind
from quaranta.metrics.period import counted_after
from quaranta.report import words
from quaranta.report.frames import capitalised

NEGLIGIBLE = 1e-7  # of the largest value: a difference that is only rounding


def mapped(
    own: Outcome, pinned: Outcome | None, name: str | None, day: int | None, *, against: bool
) -> dict[str, Any]:
    """Map a panel with a scale that serves every date, by default on the date with most to see."""
    panel, simulation = _panel(own, name), own.run.simulation
    table, dates = own.by_place(panel), simulation.dates
    factors, unit = _per_head(panel, simulation.geography.residents)
    usual = _pinned_table(pinned, panel.name, dates) if pinned else None
    is_difference = against and usual is not None
    if is_difference:
        gaps = table - usual
        table = np.where(abs(gaps) <= NEGLIGIBLE * np.nanmax(abs(table), initial=0), 0.0, gaps)
    sizes = np.nansum(abs(table), axis=1)
    if day is None:
        is_ahead = not is_difference and counted_after(simulation, own.start.settings) is not None
        first = own.context.as_of_day if is_ahead else 0
        day = first + int(sizes[first:].argmax())
    day = min(day, len(dates) - 1)
    top = float(np.nanmax(np.fmax.reduce(abs(table), axis=0) * factors, initial=0)) or 1.0
    return {
        "name": panel.name,
        "unit": f"{unit}, less the other scenario" if is_difference else unit,
        "note": _why_blank(sizes, day, dates) if is_difference else "",
        "day": day,
        "days": len(dates),
        "date": words.day(dates[day]),
        "canCompare": usual is not None,
        "values": listed(table[day] * factors),
        "ends": [-top if is_difference else 0.0, top],
    }


def _why_blank(gaps: Array, day: int, dates: Array) -> str:
    if gaps[day]:
        return ""
    if not gaps.any():
        return "The scenarios do not differ in this on any date."
    return f"No difference on this date. They part on {words.day(dates[(gaps > 0).argmax()])}."


def _panel(outcome: Outcome, name: str | None) -> Panel:
    """Find the panel that is asked for, or else the first that counts a stock of people."""
    panels = [panel for panel in outcome.start.display.panels if panel.has_places]
    asked = [panel for panel in panels if panel.name == name]
    stocks = [panel for panel in panels if panel.adds_up and panel.metric.kind is Kind.STOCK]
    return (asked or stocks or panels)[0]


def _per_head(panel: Panel, residents: Array) -> tuple[Array, str]:
    """Give the factors that make places of different sizes comparable, and the map's unit."""
    if not panel.adds_up:
        return np.ones(1), capitalised(panel.label)
    per_resident = 1 / np.maximum(residents, 1e-9)
    if panel.metric.unit.is_money:
        return per_resident, "Per resident"
    if panel.metric.kind is Kind.STOCK:
        return 1e5 * per_resident, "Per 100,000 residents"
    return 1e5 * per_resident, "Per 100,000 residents a day"


def _pinned_table(pinned: Outcome, name: str, dates: Array) -> Array | None:
    """Give the pinned scenario's panel by date and place, if it has one over the same dates."""
    panel = next((each for each in pinned.start.display.panels if each.name == name), None)
    if panel is None or not np.array_equal(pinned.run.simulation.dates, dates):
        return None
    return pinned.by_place(panel)
