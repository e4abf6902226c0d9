"""A page with every kind of chart and block, on made-up numbers."""

import numpy as np
import pandas as pd

from quaranta.geography.geography import Geography
from quaranta.report.charts.curves import curves, small_multiples
from quaranta.report.charts.heat_map import heat_map
from quaranta.report.charts.place_map import place_map
from quaranta.report.charts.rows import bars, calendar, intervals, timeline
from quaranta.report.charts.scatter import scatter
from quaranta.report.page import Bullets, Chapter, Figure, Notice, Page, Row, Text, TextTable

AWKWARD = (
    "<script>alert(1)</script>",
    "constructor",
    "=1+1",
    'O\'Neil "a.b[0]" \\',
    "__proto__",
    "<!-- {{ x }}",
)
DATES = pd.date_range("2020-02-24", periods=200)


def grid(**columns):
    return pd.MultiIndex.from_product(columns.values(), names=list(columns)).to_frame(index=False)


def squares(names, boundaries=True):
    """Places in rows of three, whose outlines wind one way and the other by turns."""
    ids = tuple(f"{place:02}" for place in range(len(names)))
    corners = np.array([[10 + place % 3, 45 + place // 3] for place in range(len(names))], float)
    ring = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    shapes = {
        key: {"type": "Polygon", "coordinates": [(corners[at] + ring[:: (-1) ** at]).tolist()]}
        for at, key in enumerate(ids)
    }
    return Geography(
        ids,
        tuple(names),
        np.full((len(ids), 1), 1e5),
        coordinates=corners[:, ::-1],
        boundaries=shapes if boundaries else {},
    )


def waves(panels, series):
    frame = grid(panel=panels, series=series, x=DATES)
    day = (frame["x"] - DATES[0]).dt.days
    panel, scenario = pd.factorize(frame["panel"])[0], pd.factorize(frame["series"])[0]
    first = np.exp(-(((day - 35 - 3 * (panel % 9)) / 18) ** 2))
    second = 0.4 * scenario * np.exp(-(((day - 170) / 35) ** 2))
    return frame.assign(value=25_000 / (1 + panel % 23) * (first + second))


def banded(frame):
    factors = {"lower": 0.7, "upper": 1.35, "lower50": 0.9, "upper50": 1.1}
    return frame.assign(**{name: frame["value"] * factor for name, factor in factors.items()})


def charts(geography, names, series, title):
    titles = {"x_title": "Date", "y_title": title}
    panels = waves(names, series)
    total = panels[panels["panel"] == names[0]].drop(columns="panel")
    seen = panels[(panels["series"] == series[0]) & (panels["x"] < DATES[70])].iloc[::2]
    seen = seen.assign(value=seen["value"] * np.random.default_rng(1).lognormal(0, 0.1, len(seen)))
    measures = pd.DataFrame({"x": DATES[[13, 15, 16, 70]], "label": list(names[:4])})
    peaks = panels.groupby(["panel", "series"], sort=False)["value"].mean().reset_index()
    peaks = banded(peaks.rename(columns={"panel": "label"}).head(6 * len(series)))
    places = waves(geography.ids, series).rename(columns={"panel": "place", "x": "date"})
    surface = grid(panel=series[:2], x=DATES[:40:2], y=np.linspace(0, 1, 15))
    surface["value"] = (surface["x"] - DATES[0]).dt.days * (
        1 + surface["y"]
    ) + surface.index // 300 * 50
    plane = grid(x=np.linspace(0, 1, 30), y=np.linspace(0.01, 1, 30)).eval(
        "value = 4e9 * (y + 1) / (x + 1)"
    )
    special = pd.DataFrame({"x": [0.3, 0.8], "y": [0.6, 0.5], "label": list(names[:2])})
    frontier = pd.DataFrame({"x": np.linspace(0.1, 1, 8), "y": 0.1 / np.linspace(0.1, 1, 8)})
    spans = grid(label=names[:6], series=series[:2])
    spans = spans.assign(start=DATES[spans.index * 9], end=DATES[spans.index * 9 + 50])
    weeks = panels[(panels["series"] == series[-1]) & panels["x"].isin(DATES[::7])]
    heat = {"x_title": "Start", "y_title": "Share (0 to 1)", "value_title": title, "contours": True}
    return {
        "curves": curves(
            banded(total),
            **titles,
            observed=seen[seen["panel"] == names[0]],
            measures=measures,
            reference=(names[0], 28_000),
        ),
        "log": curves(total, **titles, log=True),
        "panels": small_multiples(
            panels, **titles, observed=seen, reference=("Beds", 9e3), independent=True
        ),
        "map": place_map(geography, places, value_title=title, scale="sqrt"),
        "dots": place_map(
            squares(names, boundaries=False),
            pd.DataFrame({"place": ["00", "01", "02"], "value": [-1, 0.5, 2]}),
            value_title=title,
        ),
        "bars": bars(peaks, x_title=title),
        "stack": bars(peaks, x_title=title, stacked=True),
        "intervals": intervals(peaks, x_title=title, reference=0),
        "timeline": timeline(spans, x_title="Date"),
        "heat": heat_map(plane, **heat, marked=special),
        "scatter": scatter(frontier, x_title=title, y_title=title, connect=True, marked=special),
        "heat-panels": heat_map(surface, **heat, independent=True),
        "calendar": calendar(
            weeks.rename(columns={"panel": "label"}), x_title="Week", value_title=title
        ),
    }


def gallery(geography=None, names=AWKWARD, series=AWKWARD[:5], title=AWKWARD[3]):
    drawn = charts(geography or squares(names), names, series, title)
    figures = [Figure(name, name.title(), chart, names[0]) for name, chart in drawn.items()]
    table = pd.DataFrame({title: names, **{f"Figure {k}": "25,500 (1 to 2)" for k in range(7)}})
    prose = [Text(names[0]), Notice(names[0]), Bullets(names[:3])]
    tables = [TextTable(table.head(6), names[0]), TextTable(table, "Every row", folded=True)]
    blocks = [*figures[:3], Row(figures[3:5]), Row(figures[5:7]), Row(figures[7:9])]
    blocks += [Row(figures[9:11]), *figures[11:]]
    sections = [Chapter(names[0], prose + tables), Chapter("Charts", blocks)]
    return Page(names[0], names[1], list(names[:2]), [names[0]], sections)
