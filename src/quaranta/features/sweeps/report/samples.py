"""A sample: which axes decide a figure."""

import numpy as np
import pandas as pd

from quaranta.features.sweeps.report.labels import axis_label, quantity
from quaranta.features.sweeps.result import SweepResult
from quaranta.report import words
from quaranta.report.charts.intervals import intervals
from quaranta.report.page import Figure

MOST_NAMED = 3
SMALLEST_SHARE = 0.01
INDICES = {"sobol_total": "With its interactions", "sobol_first": "By itself"}
METHODS = {
    "latin": (
        "A partial rank correlation near 1 or −1 means that the figure steadily rises or falls "
        "with a value once the others are allowed for. It says how steadily, not by how much."
    ),
    "sobol": "A Sobol index is the share of a figure's variance that is due to one value.",
}


def _ranked(result: SweepResult, figure: str, area: str) -> pd.DataFrame:
    """The strongest first."""
    table = result.sensitivity
    table = table[(table["figure"] == figure) & (table["place"] == area)].dropna()
    labels = [axis_label(result.sweep, axis) for axis in table["axis"]]
    table = table.assign(label=labels, strength=table["value"].abs())
    return table.sort_values(["index", "strength"], ascending=False)


def sample_finding(result: SweepResult, figure: str, area: str) -> str:
    values = result.figure(figure, area)
    shown, table = quantity(result.sweep, figure, values, area), _ranked(result, figure, area)
    low, high = map(shown.style, np.nanquantile(values, [0.025, 0.975]))
    if np.nanmin(values) == np.nanmax(values):
        return f"{shown.title} is {low} throughout."
    spread = f"{shown.title} lies between {low} and {high} at 95 % of the points."
    if result.sweep.section.design == "latin":
        clear = table[table["lower"] * table["upper"] > 0].head(MOST_NAMED)
        told = [
            f"{'rises' if value > 0 else 'falls'} with {label} at {_correlation(value)}"
            for label, value in zip(clear["label"], clear["value"], strict=True)
        ]
        lead = "By partial rank correlation, it"
    else:
        is_total = table["index"] == "sobol_total"
        clear = table[is_total & (table["value"] >= SMALLEST_SHARE)].head(MOST_NAMED)
        told = [
            f"{label} ({words.percent(value)})"
            for label, value in zip(clear["label"], clear["value"], strict=True)
        ]
        lead = "With interactions, its variance is due most to"
    return f"{spread} {lead} {words.listing(told)}." if told else f"{spread} No value stands out."


def _correlation(value: float) -> str:
    return f"{value:.2f}".replace("-", "−")


def sample_figure(result: SweepResult, figure: str, area: str) -> Figure | None:
    table = _ranked(result, figure, area)
    if table.empty:
        return None
    if result.sweep.section.design == "latin":
        chart = intervals(table, x_title="Partial rank correlation", reference=0)
    else:
        by_index = table.assign(series=table["index"].map(INDICES))
        chart = intervals(by_index, x_title="Share of the variance", reference=0)
    title = quantity(result.sweep, figure, result.figure(figure, area), area).title
    return Figure(f"{result.sweep.name}-{figure}-{area}", title, chart, "With 95 % intervals.")
