"""A value for each place, on a map."""

import datetime
import json
from typing import Any

import numpy as np
import pandas as pd

from quaranta.errors import InputError, unknown
from quaranta.geography.geography import Geography
from quaranta.report import words
from quaranta.report.charts import guides
from quaranta.report.charts.data import Labels, coded, dataset, numerals, quoted, thinned
from quaranta.report.charts.projection import Projection, flatten
from quaranta.report.charts.spec import Chart, Layer, Spec, expr, field
from quaranta.report.charts.theme import INK, MUTED, NO_DATA, WIDTH, single

MOST_VALUES = 200_000
TALLEST = 560
MOST_NAMED = 25  # dots
FEWEST_STEPS = 3  # typical intervals that a colour scale spans at least
NARROWEST = 0.2  # and the same as a share of its largest value


def can_map(geography: Geography) -> bool:
    spots = geography.coordinates
    located = spots is not None and bool(np.isfinite(spots).all(axis=1).any())
    return bool(geography.boundaries) or located


def place_map(
    geography: Geography,
    frame: pd.DataFrame,
    *,
    value_title: str,
    scale: guides.Ramp = "linear",
    domain: tuple[float, float] | None = None,
    date: datetime.date | None = None,
) -> Chart:
    """Coloured areas, or dots where there are no boundaries. Ask `can_map` first.

    frame: `place` (a place's id, or a region to colour all its places), `value`; optionally `date`
        (adds a slider) and `series` (adds a scenario selector), and `lower` and `upper`.
        Places left out are grey. Large frames keep evenly spaced dates, the last among them.
    scale: "linear" or "sqrt"; one scale serves all dates and series.
    domain: the values at the ends of the colour scale, to make maps comparable. By default
        it is wide enough that values whose intervals overlap look alike.
    date: where the slider starts; by default where the values' sum is greatest.
    """
    if not can_map(geography):
        raise InputError("the places cannot be mapped. Give them boundaries, or coordinates.")
    frame, series = coded(frame, "series")
    values, dates = _cube(geography, frame, len(series))
    days = Labels([words.day(day) for day in dates])
    ramp = guides.ramp(value_title, scale, domain or supported_domain(frame))
    value = f"datum.all[scenario * {values.shape[2]} + step]"
    chart = _coloured(geography, values, value, ramp, quoted(value_title))
    layout = {"series": series.names, "dates": [str(day.date()) for day in dates]}
    chart["usermeta"] |= {"savedMap": layout | {"title": value_title}}
    chart["params"] += _controls(series, len(days), _first_step(values, dates, date))
    shown = [days.at("step")] if days else []
    shown += [series.at("scenario")] if len(series) > 1 else []
    if shown:
        text = expr(" + ' · ' + ".join(shown))
        chart["title"] = {"text": text, "fontWeight": "bold", "limit": expr("room - 10")}
    return chart


def supported_domain(frame: pd.DataFrame) -> tuple[float, float]:
    """The range of the values, widened so that noise does not take up the colour scale."""
    low, high = guides.extent(frame["value"])
    widths = (frame["upper"] - frame["lower"]).dropna() if "lower" in frame else ()
    span = max(FEWEST_STEPS * np.median(widths) if len(widths) else 0, NARROWEST * max(-low, high))
    if high - low >= span:
        return low, high
    start = (low + high - span) / 2
    start = max(start, 0) if low >= 0 else min(start, -span) if high <= 0 else start
    return start, start + span


def live_map(geography: Geography) -> Chart:
    """A map that a script colours through its signals.

    values: a number for each place. ends: those of the scale, which diverges if one is negative.
    unit: for tooltips. chosen: the positions of places to outline.
    """
    ramp = guides.ramp("", "sqrt")
    diverges = "ends[0] < 0"
    ramp["scale"] = {
        "type": "sqrt",
        "clamp": True,
        "domain": expr("ends"),
        "scheme": expr(f"{diverges} ? 'blueorange' : 'viridis'"),
        "reverse": expr(f"!({diverges})"),
    }
    nothing = np.empty((len(geography.ids), 0))
    chart = _coloured(geography, nothing, "values[datum.id]", ramp, "unit")
    outline = chart["layer"][0].filter("indexof(chosen, datum.id) >= 0")
    outline["mark"] = outline["mark"] | {"stroke": INK, "strokeWidth": 1.5}
    chart["layer"].insert(1, outline)
    signals: dict[str, Any] = {"values": [], "ends": [0, 1], "unit": "", "chosen": []}
    chart["params"] += [{"name": name, "value": v} for name, v in signals.items()]
    return chart


def _coloured(geography: Geography, values: np.ndarray, value: str, ramp: Spec, unit: str) -> Chart:
    """Colour the places. `value` and `unit` are expressions; `values` are in `datum.all`."""
    projection = flatten(geography)
    ramp["condition"] = {"test": "!isValid(datum.value)", "value": NO_DATA}
    tip = guides.tooltip("datum.name", f"{unit} + ': ' + {guides.shown('datum.value')}")
    rows = {"data": _json(_rows(geography, values)), "key": "id", "fields": ["name", "all"]}
    base = Layer(data=_json(projection.places)).transform(lookup="id", **{"from": rows})
    base = base.calculate(value=value).encode(color=ramp)
    return single(
        [
            _places(base, geography, tip),
            *_names(base, geography, projection),
            *_captions(projection),
        ],
        min(TALLEST, round(WIDTH * projection.aspect)),
        projection={"type": "identity", "reflectY": True},
        usermeta={"aspect": projection.aspect},
    )


def _cube(geography: Geography, frame: pd.DataFrame, series: int) -> tuple[np.ndarray, pd.Index]:
    """Return the values [place, series, date], and the dates: none for a still map."""
    step, dates = np.zeros(len(frame), dtype=int), pd.DatetimeIndex([])
    if "date" in frame:
        step, found = pd.factorize(frame["date"], sort=True)
        dates = pd.to_datetime(found)
    area, areas = pd.factorize(frame["place"])
    given = np.full((len(areas) + 1, series, max(len(dates), 1)), np.nan)
    given[area, frame["series"], step] = frame["value"]
    row = np.full(len(geography.ids), -1)
    position = {key: place for place, key in enumerate(geography.ids)}
    for index, label in enumerate(areas):
        if label not in position and label not in geography.areas:
            raise unknown("place or region", str(label), geography.areas)
        row[position[label] if label in position else geography.areas[label]] = index
    kept = thinned(given.shape[2], MOST_VALUES // (len(row) * series))
    return given[:, :, kept][row], dates[kept] if len(dates) else dates


def _first_step(values: np.ndarray, dates: pd.Index, date: datetime.date | None) -> int:
    if date is None or dates.empty:
        return int(np.nansum(values[:, 0], axis=0).argmax())
    return int(abs(dates - pd.Timestamp(date)).argmin())


def _rows(geography: Geography, values: np.ndarray) -> str:
    """JSON with each place's name and all its values, to the three digits that tooltips show."""
    cells = numerals(values.ravel(), 3, "null")
    each = values[0].size
    regions = geography.regions or geography.names
    labels = zip(geography.names, regions, strict=True)
    rows = (
        f'{{"id":{place},"code":{json.dumps(geography.ids[place])},'
        f'"name":{json.dumps(name if region == name else f"{name}, {region}")},'
        f'"all":[{",".join(cells[place * each : (place + 1) * each])}]}}'
        for place, (name, region) in enumerate(labels)
    )
    return f"[{','.join(rows)}]"


def _json(text: str) -> Spec:
    return {"values": text, "format": {"type": "json"}}


def _places(base: Layer, geography: Geography, tip: Spec) -> Layer:
    count = len(geography.ids)
    if geography.boundaries:
        edge = 0.5 if count < 500 else 0.1
        return base.mark("geoshape", stroke="white", strokeWidth=edge, tooltip=tip, invalid=None)
    size = expr(f"datum.size * min(160, 0.2 * width * height / {count})")
    dots = base.mark(
        "circle", size=size, opacity=1, stroke="white", strokeWidth=0.3, tooltip=tip, invalid=None
    )
    return dots.encode(longitude=field("x:Q"), latitude=field("y:Q"))


def _names(base: Layer, geography: Geography, projection: Projection) -> list[Layer]:
    """A few dots make no outline by which to know them."""
    if geography.boundaries or len(geography.ids) > MOST_NAMED:
        return []
    # Names run towards the middle of the map, so that none is cut off at its edge.
    right, top = (max(dot[axis] for dot in json.loads(projection.places)) for axis in "xy")
    text = base.mark(
        "text",
        text=expr("split(datum.name, ', ')[0]"),
        align=expr(
            f"datum.x < {right / 3} ? 'left' : datum.x > {right / 1.5} ? 'right' : 'center'"
        ),
        dy=expr(f"datum.y > {0.9 * top} ? 18 : -16"),
        limit=expr("width / 1.5"),
        invalid=None,
    )
    at = {"longitude": field("x:Q"), "latitude": field("y:Q")}
    return [text.encode(color={"value": MUTED}, **at)]


def _captions(projection: Projection) -> list[Layer]:
    if not projection.insets:
        return []
    table, labels = coded(pd.DataFrame(projection.insets, columns=["label", "x", "y"]), "label")
    text = Layer(data=dataset(table)).mark(
        "text", text=expr(labels.name("label")), dy=12, color=MUTED
    )
    return [text.encode(longitude=field("x:Q"), latitude=field("y:Q"))]


def _controls(series: Labels, days: int, first: int) -> list[Spec]:
    scenario: Spec = {"name": "scenario", "value": 0}
    step: Spec = {"name": "step", "value": first}
    if len(series) > 1:
        options = list(range(len(series)))
        scenario["bind"] = {
            "input": "select",
            "options": options,
            "labels": series.names,
            "name": "Scenario",
        }
    if days > 1:
        step["bind"] = {"input": "range", "min": 0, "max": days - 1, "step": 1, "name": "Date"}
    return [scenario, step]
