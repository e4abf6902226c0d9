"""The report's charts, with their data left for the page to fill in."""

import math
from typing import Any

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.features.serving.panels import Panel
from quaranta.geography.geography import Geography
from quaranta.report.charts.curves import curves
from quaranta.report.charts.place_map import can_map, live_map
from quaranta.report.charts.spec import specification
from quaranta.report.charts.theme import COLOURS, MUTED
from quaranta.report.frames import QUANTILES

WIDE = 1e3  # so that the chart is made ready to cut a band
TALLEST, ALL_ROWS, MAP_HEIGHT = 300, 375, 400  # pixels; the curves come two to a row


def curve(panel: Panel, dates: np.ndarray, among: int) -> dict[str, Any]:
    """Make a panel's chart. Its rows go in the dataset `live`.

    The signal `mark` rules a date, and the dates up to `today` are shaded.
    """
    sample = pd.DataFrame({"x": dates, **dict.fromkeys(QUANTILES, 1.0), "upper": WIDE})
    chart = curves(
        pd.concat(sample.assign(series=name) for name in ("This scenario", "Pinned")),
        x_title="",
        y_title="",
        observed=sample,
        height=min(TALLEST, ALL_ROWS // math.ceil(among / 2)),
        reference=("capacity" if panel.adds_up else "", 1.0),
    )
    spec = specification(chart)
    del spec["datasets"]
    for layer in spec["layer"]:
        for name, channel in layer.get("encoding", {}).items():
            if name in ("color", "strokeDash"):
                channel["legend"] = None  # the page has one for all its charts
            if name == "color":
                channel["scale"]["range"] = [COLOURS[0], MUTED]
    mark = {"type": "rule", "color": MUTED, "opacity": 0.5, "clip": True}
    at = {"x": {"value": {"expr": "scale('x', mark)"}}}
    spec["layer"].append({"data": {"values": [{}]}, "mark": mark, "encoding": at})
    shade = {"type": "rect", "color": MUTED, "opacity": 0.08, "clip": True}
    past = {"x": {"value": 0}, "x2": {"value": {"expr": "max(0, scale('x', today))"}}}
    spec["layer"].insert(0, {"data": {"values": [{}]}, "mark": shade, "encoding": past})
    spec["params"] += [{"name": name, "value": 0} for name in ("mark", "today")]
    fit = {"type": "fit-x", "contains": "padding", "resize": True}
    return spec | {"data": {"name": "live"}, "autosize": fit}


def listed(values: Array) -> list[float | None]:
    """List values for JSON, which has null in place of NaN."""
    return [value if math.isfinite(value) else None for value in values.tolist()]


def outlines(geography: Geography) -> dict[str, Any] | None:
    """Make the map without its values, if the places can be mapped."""
    is_mapped = can_map(geography) and len(geography.ids) > 1
    return specification(live_map(geography)) | {"height": MAP_HEIGHT} if is_mapped else None
