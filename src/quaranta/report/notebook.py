"""A chart straight from what `simulate` returns."""

import json
from typing import Any, Literal

import altair as alt
import pandas as pd
import xarray as xr

from quaranta.errors import InputError, unknown
from quaranta.report.charts.curves import curves, small_multiples
from quaranta.report.charts.spec import Chart
from quaranta.report.frames import MOST_PANELS, QUANTILES, capitalised


def chart(
    result: xr.Dataset, series: str, *, by: Literal["region", "place", "age"] | None = None
) -> alt.LayerChart | alt.FacetChart:
    """A series over time, in total or with a panel `by` region, place or age.

    Scenarios become lines, and runs or draws become bands. It shows itself in a notebook, and
    `.save("chart.svg")` writes it.
    """
    if series not in result.data_vars:
        raise unknown("series", series, map(str, result.data_vars))
    if by is not None and by not in result.coords:
        raise InputError(f"by: the result has no {by}s. Leave it out.")
    table = result[series]
    title = capitalised(table.attrs.get("long_name", series))
    if by == "region":
        table = table.groupby("region").sum(skipna=False)
    table = table.sum(
        [dim for dim in ("place", "age") if dim in table.dims and dim != by], skipna=False
    )
    if by and table.sizes[by] > MOST_PANELS:
        raise InputError(
            f"by: that is more than {MOST_PANELS} panels. Select some with `.sel` first."
        )
    frame = _tidy(table).rename(columns={"date": "x", "scenario": "series", by: "panel"})
    draw = small_multiples if by else curves
    if result[series].isel(date=0).isnull().all():  # events have no count on the first day
        title += " per day"
    return _in_altair(draw(frame, y_title=title))


def _in_altair(chart: Chart) -> alt.LayerChart | alt.FacetChart:
    """Put a specification in Altair's classes, so that a user can change it."""
    plain = json.loads(json.dumps(chart))  # Altair's schema takes no tuple for a list
    if "facet" not in plain:
        return _layered(plain)
    faceted = alt.FacetChart.from_dict(plain)
    faceted.spec = _layered(plain["spec"], alt.LayerSpec)
    return faceted


def _layered(plain: dict[str, Any], kind: Any = alt.LayerChart) -> alt.LayerChart:
    """Make each layer a whole chart, since those of `from_dict` lack methods like `interactive`."""
    typed = kind.from_dict(plain)
    layers = [
        alt.Chart(**{key: layer[key] for key in keys})
        for layer, keys in zip(typed.layer, plain["layer"], strict=True)
    ]
    return alt.LayerChart(layer=layers, **{key: typed[key] for key in plain if key != "layer"})


def _tidy(table: xr.DataArray) -> pd.DataFrame:
    table = table.reset_coords(drop=True)
    if "run" in table.dims:
        levels = table.quantile(list(QUANTILES.values()), "run", skipna=False)
        columns = levels.assign_coords(quantile=list(QUANTILES)).to_dataset("quantile")
    else:
        columns = table.to_dataset(name="value")
    return columns.to_dataframe().dropna().reset_index()
