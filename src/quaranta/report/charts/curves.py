"""Lines with bands over time, in one chart or in small multiples."""

import numpy as np
import pandas as pd

from quaranta.report.charts import guides
from quaranta.report.charts.data import (
    Labels,
    coded,
    dataset,
    is_date,
    padded,
    positions,
    quoted,
    thinned,
)
from quaranta.report.charts.measure_marks import measure_marks
from quaranta.report.charts.spec import Chart, Layer, Spec, aggregated, expr, field
from quaranta.report.charts.theme import DASHES, INK, Panels, panelled, saved, single

BANDS = {("lower", "upper"): 0.15, ("lower50", "upper50"): 0.25}  # and their opacity
LEVELS = ["value", "lower", "upper", "lower50", "upper50", "observed", "limit", "reference"]
SOLID = ["value", "observed", "limit", "reference"]
REACH = 3  # times the highest of those, at which a band is cut
FEW_POINTS = 12
MOST_ROWS = 12_000
LOG_RANGE = 1e7


def gather(
    frame: pd.DataFrame, observed: pd.DataFrame | None, reference: float | None, log: bool
) -> tuple[pd.DataFrame, Labels, Labels]:
    """Curves, points and reference levels as one coded frame, with its series and its panels."""
    frame, series = coded(frame.assign(x=positions(frame["x"])), "series")
    parts = [_without_repeated_bands(_thin(frame))]
    if observed is not None and not observed.empty:
        points = observed.filter(["panel"]).assign(x=positions(observed["x"]))
        values, is_limit = observed["value"], observed.get("is_limit", observed["value"].isna())
        parts.append(points.assign(observed=values.mask(is_limit), limit=values.where(is_limit)))
    if reference is not None:
        starts = frame.filter(["panel", "x"])
        starts = starts.drop_duplicates("panel") if "panel" in starts else starts.head(1)
        parts.append(starts.assign(reference=reference))
    table, panels = coded(pd.concat(parts, ignore_index=True), "panel")
    levels = table.filter(LEVELS).astype(float).replace([np.inf, -np.inf], np.nan)
    empty = [name for name in levels if name != "value" and levels[name].isna().all()]
    levels = levels.drop(columns=empty)
    if log:
        levels = _positive(levels)
    return table[["panel", "series", "x"]].join(levels), series, panels


def line_layers(
    table: pd.DataFrame,
    series: Labels,
    x: Spec,
    y: dict,
    reference: str,
    *,
    weight: float,
    headroom: int = 0,
    ceiling: str = "",
) -> list[Layer]:
    """Bands, points, lines, the level named `reference` and tooltips, for a frame from `gather`."""

    def layer(column: str, present: str = "") -> Layer:
        rows = Layer().filter(f"isValid(datum.{present or column})")
        return rows.encode(y=guides.along(y, column))

    if ceiling:
        y = y | {"scale": y["scale"] | {"nice": False}}
    layers = _bands(table, x, y, ceiling)
    if "observed" in table:
        dots = layer("observed").mark("circle", color=INK, opacity=0.6, size=4 * weight**2)
        layers.append(dots.encode(x=x))
    if "limit" in table:
        hollow = {"shape": "triangle-down", "strokeWidth": 1, "size": 8 * weight**2}
        layers.append(layer("limit").mark("point", color=INK, opacity=0.6, **hollow).encode(x=x))
    key = guides.legend(
        series, symbolType="stroke", symbolSize=500, symbolStrokeWidth=2, offset=10 + headroom
    )
    colour = guides.colour(series, key)
    dash = colour | {"scale": {"domain": list(range(len(series))), "range": DASHES}}
    line = layer("value", present="series").mark("line", strokeWidth=weight)
    layers.append(line.encode(x=x, color=colour, strokeDash=dash))
    if table["x"].nunique() <= FEW_POINTS:
        dots = layer("value").mark(
            "circle", color=guides.SERIES_COLOUR, opacity=1, size=8 * weight**2
        )
        layers.append(dots.encode(x=x))
    if "reference" in table:
        level = layer("reference")
        layers.append(level.mark("rule", color=INK, strokeDash=[5, 3]))
        # On the left, since curves start far from such a level and often end near it.
        name = expr(quoted(reference))
        layers.append(level.mark("text", text=name, x=3, dy=-7, align="left"))
    return [*layers, hover_strips(table, series, x)]


def hover_strips(table: pd.DataFrame, series: Labels, x: Spec) -> Layer:
    """An unseen strip at each x, whose tooltip gives every series there."""
    name = f"{series.name('series')} + ': ' + " if any(series.names) else ""
    text = name + guides.shown("datum.value")
    if "lower" in table and "upper" in table:
        ends = (
            f"' (' + {guides.shown('datum.lower')} + ' to ' + {guides.shown('datum.upper')} + ')'"
        )
        text += f" + (isValid(datum.lower) ? {ends} : '')"
    observed = guides.titled("Observed", guides.shown("datum.observed"))
    limit = guides.titled("Under", guides.shown("datum.limit"))
    lines = "join(pluck(datum.rows, 'line'), '\\n')"
    return (
        Layer()
        .filter("isValid(datum.value) || isValid(datum.observed) || isValid(datum.limit)")
        .calculate(
            line=f"isValid(datum.observed) ? {observed} : isValid(datum.limit) ? {limit} : {text}"
        )
        .transform(aggregate=[aggregated("values", "line", "rows")], groupby=["x"])
        .mark(
            "rule",
            opacity=0,
            strokeWidth=expr(f"min(40, 1 + span(range('x')) / {table['x'].nunique() or 1})"),
            tooltip=guides.tooltip(guides.shown_position("x", table["x"]), lines),
        )
        .encode(x=x)
    )


def _x_axis(table: pd.DataFrame, title: str | None, log: bool, ticks: int) -> Spec:
    scale: dict = {"zero": False, "nice": False, **({"type": "log"} if log else {})}
    return guides.position("x", table["x"], title, ticks=ticks, **scale)


def level_axis(table: pd.DataFrame, title: str | None, log: bool, ticks: int) -> dict:
    levels = pd.Series(table.filter(LEVELS).to_numpy().ravel())
    scale = {"type": "log", "nice": False} if log else {}
    return guides.position("value", levels, title, ticks=ticks, **scale) | {"stack": None}


def _thin(frame: pd.DataFrame) -> pd.DataFrame:
    """Fewer dates where there are more than can be seen, keeping every curve's peak and ends."""
    if len(frame) <= MOST_ROWS:
        return frame
    dates = np.sort(frame["x"].unique())
    kept = dates[thinned(len(dates), max(40, MOST_ROWS * len(dates) // len(frame)))]
    curves = frame.groupby([name for name in ("panel", "series") if name in frame], sort=False)
    peak = frame["value"].eq(curves["value"].transform("max")) & curves["value"].diff().ne(0)
    ends = frame["x"].eq(curves["x"].transform("min")) | frame["x"].eq(curves["x"].transform("max"))
    return frame[frame["x"].isin(kept) | peak | ends]


def _without_repeated_bands(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop a series' band until it parts from the first series, or the colours would muddy."""
    bands = [name for pair in BANDS for name in pair if name in frame]
    if not bands:
        return frame
    frame = frame.reset_index(drop=True)
    panel = [frame["panel"]] if "panel" in frame else []
    first = (
        frame[bands].where(frame["series"] == 0).groupby([*panel, frame["x"]]).transform("first")
    )
    parted = frame["x"].where(~np.isclose(frame[bands], first, rtol=1e-3).all(axis=1))
    curve = [*panel, frame["series"]]
    parting = parted.groupby(curve).transform("min")
    last_shared = frame["x"].mask(frame["x"] >= parting).groupby(curve).transform("max")
    frame.loc[(frame["series"] > 0) & (frame["x"] < last_shared), bands] = np.nan
    return frame


def _positive(levels: pd.DataFrame) -> pd.DataFrame:
    """Fit values to a log scale: those too small become gaps, and bands stop at the floor."""
    shown = levels.where(levels > max(levels.max().max(), 0) / LOG_RANGE)
    bands = [name for pair in BANDS for name in pair if name in levels]
    shown[bands] = levels[bands].clip(lower=shown.min().min())
    return shown


def _saved(table: pd.DataFrame, x: str, y: str, reference: str, **labels: Labels) -> dict:
    headings = {"x": x or "Date", "value": y or "value", "reference": reference or "reference"}
    return saved({n: headings.get(n, n) for n in ["x", *LEVELS] if n in table}, **labels)


def _ceiling(table: pd.DataFrame, *, by_panel: bool) -> str:
    """An expression for where to cut the bands, if any would flatten the lines and the dots."""
    if "upper" not in table:
        return ""
    panel = table["panel"] if by_panel else np.zeros(len(table))
    tops = table.filter(SOLID).max(axis=1).groupby(panel).transform("max")
    if not ((tops > 0) & (table["upper"] > REACH * tops)).any():
        return ""
    own = f"max({', '.join(f'datum.top_{name} || 0' for name in SOLID if name in table)})"
    return f"{REACH} * {own if by_panel else tops.max()}"


def _cut(table: pd.DataFrame, ceiling: str) -> Layer:
    """Rows in which each band's upper end is also given as cut."""
    tops = [aggregated("max", name, f"top_{name}") for name in SOLID if name in table]
    cuts = {
        f"cut_{end}": f"datum.ceiling > 0 ? min(datum.{end}, datum.ceiling) : datum.{end}"
        for pair in BANDS
        for end in pair
    }
    rows = Layer().transform(joinaggregate=tops, groupby=["panel"])
    return rows.calculate(ceiling=ceiling, **cuts)


def _bands(table: pd.DataFrame, x: Spec, y: dict, ceiling: str) -> list[Layer]:
    """A band that is cut runs off the top of the chart, where a note says how far it goes."""
    rows, prefix = (_cut(table, ceiling), "cut_") if ceiling else (Layer(), "")
    layers = [
        rows.filter(f"isValid(datum.{lower})")
        .mark("area", color=guides.SERIES_COLOUR, opacity=opacity)
        .encode(
            x=x,
            y=guides.along(y, prefix + lower),
            y2=field(f"{prefix}{upper}"),
            detail=field("series:N"),
        )
        for (lower, upper), opacity in BANDS.items()
        if lower in table and upper in table
    ]
    if not ceiling:
        return layers
    over = rows.filter("datum.ceiling > 0 && datum.upper > datum.ceiling")
    text = expr(f"'band up to ' + {guides.shown('datum.most', 2)} + ' ↑'")
    right = expr("span(range('x'))")
    most = over.transform(aggregate=[aggregated("max", "upper", "most")], groupby=["panel"])
    note = most.mark("text", text=text, x=right, y=0, dx=-3, dy=8, align="right", fontSize=10)
    return [*layers, note]


def curves(
    frame: pd.DataFrame,
    *,
    x_title: str = "Date",
    y_title: str,
    observed: pd.DataFrame | None = None,
    measures: pd.DataFrame | None = None,
    reference: tuple[str, float] | None = None,
    log: bool = False,
    log_x: bool = False,
    height: int = 290,
    underlined: pd.DataFrame | None = None,
) -> Chart:
    """A line for each series, coloured and dashed in order of first appearance.

    frame: `x` (dates or numbers), `value`; optionally `series`, the 95 % band `lower` and
        `upper`, and the 50 % band `lower50` and `upper50`.
    observed: `x`, `value`; drawn as dots, or as triangles where `is_limit`.
    measures: `x`, `label`; numbered vertical rules, with a key under the chart.
    reference: the name and level of a horizontal line, such as a capacity.
    log: a logarithmic y axis, on which zeros are gaps.
    log_x: a logarithmic x axis.
    underlined: `x`, `value`; a path along the lines, drawn as a broad grey one behind them.
    """
    name, level = reference or ("", None)
    table, series, _ = gather(frame.drop(columns="panel", errors="ignore"), observed, level, log)
    x = _x_axis(table, x_title, log_x, 7)
    y = level_axis(table, y_title, log, 5)
    marks = measure_marks(measures, table["x"], x)
    ceiling = "" if log else _ceiling(table, by_panel=True)
    layers = line_layers(
        table, series, x, y, name, weight=2, headroom=marks.headroom, ceiling=ceiling
    )
    if underlined is not None:
        path = Layer(data=dataset(underlined[["x", "value"]])).encode(x=x, y=y)
        layers.insert(0, path.mark("line", color=INK, opacity=0.2, strokeWidth=9))
    return single(
        layers + marks.layers,
        height,
        data=dataset(table.drop(columns="panel")),
        usermeta=_saved(table, x_title, y_title, name, series=series),
    )


def small_multiples(
    frame: pd.DataFrame,
    *,
    x_title: str = "Date",
    y_title: str,
    observed: pd.DataFrame | None = None,
    reference: tuple[str, float] | None = None,
    log_x: bool = False,
    independent: bool = False,
) -> Chart:
    """Draw `curves` for each of up to about 60 panels, in order of first appearance.

    frame: `panel`, `x` (dates or numbers), `value`; optionally `series`, `lower` and `upper`
        (95 %), `lower50` and `upper50`. Large frames lose some dates, but no curve's peak.
    observed: `panel`, `x`, `value`; drawn as dots.
    reference: the name and level of a horizontal line, the same in every panel.
    independent: each panel has its own y scale.
    """
    name, level = reference or ("", None)
    table, series, panels = gather(frame, observed, level, log=False)
    dated = is_date(table["x"])
    x = _x_axis(table, None if dated else x_title, log_x, 3)
    y = level_axis(table, None, log=False, ticks=3)
    for axis in (x["axis"], y["axis"]):
        axis |= {"labelFontSize": 10, "labelFlush": True}
    ceiling = _ceiling(table, by_panel=independent)
    layers = line_layers(table, series, x, y, name, weight=1.5, ceiling=ceiling)
    heading = f"{y_title}, by {x_title[:1].lower()}{x_title[1:]}" if dated and x_title else y_title
    return panelled(
        layers,
        100 if len(panels) > 6 else 160,
        Panels(len(panels), most=5, narrowest=165, margin=54),
        panels.name(),
        data=dataset(table),
        usermeta=_saved(table, x_title, y_title, name, panel=panels, series=series),
        title={"text": padded(heading), "limit": expr("room")},
        resolve={
            "scale": {"y": "independent" if independent else "shared"},
            "axis": {"x": "independent", "y": "independent"},
        },
    )
