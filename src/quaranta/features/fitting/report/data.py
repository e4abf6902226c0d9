"""The chapter that sets the fitted model beside the data: over time, by region and on a map."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from quaranta.arrays import Array, safe_divide
from quaranta.features.fitting.misfits import lagging, never_expected, unreached
from quaranta.features.fitting.posteriors import FitResult
from quaranta.features.scenarios.report.curves import measure_dates
from quaranta.geography.geography import Level
from quaranta.inference.predictive import Prediction
from quaranta.models.model import Model
from quaranta.observations.declaration import WEEKDAYS
from quaranta.observations.likelihoods import LIKELIHOODS
from quaranta.observations.observed import Observed
from quaranta.report import titles, words
from quaranta.report.charts.curves import curves, small_multiples
from quaranta.report.charts.place_map import can_map, place_map
from quaranta.report.charts.rows import intervals
from quaranta.report.frames import QUANTILES, area_names, capitalised, panels
from quaranta.report.page import Block, Chapter, Figure, Part, Row, Text
from quaranta.tables.wording import counted
from quaranta.time_units import WEEK


def fit_to_data(fit: FitResult) -> Part:
    baseline = fit.scenarios.baseline
    model = baseline.run.simulation.model
    blocks: list[Block] = []
    predictions = fit.predictions
    for prediction in predictions:
        blocks += [Text(_account(prediction, model))]
        blocks += _over_time(prediction, model, measure_dates([baseline]))
        blocks += _weekdays(prediction, model)
        blocks += _maps(prediction, model) if prediction.observed.source.fit else []
    fitted = [prediction for prediction in predictions if prediction.observed.source.fit]
    errors = words.listing(
        f"the observed {_label(p, model)} by {words.percent(p.error)}" for p in fitted
    )
    finding = (
        f"Fitted to data up to {words.day(fit.posterior.last_observed)}. "
        f"On average, the model's total over all places misses {errors}."
    )
    warnings: list[str] = []
    for each in fitted:
        observed, expected = each.observed, np.median(each.expected, axis=0)
        warnings += lagging(observed, expected, baseline.run.simulation)
        warnings += unreached(observed, never_expected(observed, expected))
    return Part([Chapter("The fit to the data", blocks)], [finding], warnings)


def _label(prediction: Prediction, model: Model) -> str:
    source = prediction.observed.source
    if source.column and prediction.observed.noun == "sample":  # whose header tells its unit
        return source.column.replace("_", " ")
    label = model.label(source.series)
    return label if source.name == source.series else f"{label} ({source.name})"


def _title(prediction: Prediction, model: Model) -> str:
    each = prediction.observed
    if each.source.is_survey:
        return f"{capitalised(_label(prediction, model))}, % positive"
    label = capitalised(_label(prediction, model))
    if each.source.running_total:
        return f"{label} so far"
    if each.ratio or not each.of_events:
        return label
    return f"{label} per week" if each.days == WEEK else f"{label} per day"


def _account(prediction: Prediction, model: Model) -> str:
    each = prediction.observed
    use = (
        f"The likelihood is {LIKELIHOODS[each.source.likelihood].description}"
        if each.source.fit
        else "The fit does not see them"
    )
    notes = "".join(f" Reading them {note}." for note in each.notes)
    kind, miss = each.noun, words.percent(prediction.error)
    seen = counted(np.isfinite(each.counts).sum(), kind)
    if under := each.is_under_limit.sum():
        seen += f", {under:,} of them under a limit of detection,"
    together = "the mean of all places, by population" if each.ratio else "all places together"
    return (
        f"{_title(prediction, model)}: {seen} from {words.day(each.dates[0])} to "
        f"{words.day(each.dates[-1])}. {use}. For {together}, the model's mean miss is {miss} of "
        f"the mean {kind}.{notes}"
    )


def _over_time(prediction: Prediction, model: Model, marks: pd.DataFrame) -> Iterator[Block]:
    each, title = prediction.observed, _title(prediction, model)
    name = f"fit-{each.source.name}"
    held = f"{each.noun}s like these" if each.source.fit else "the draws"
    caption = f"Dots are the data. The line is the median; the bands hold 50 % and 95 % of {held}."
    if each.is_under_limit.any():
        caption += " A triangle marks a limit of detection: the value lies somewhere below it."
    bands, points = _frames(prediction, "all")
    chart = curves(bands, y_title=title, observed=points.drop(columns="panel"), measures=marks)
    found = f"{title}, observed and modelled: the mean miss is {words.percent(prediction.error)}"
    yield Figure(name, found, chart, caption)
    level: Level
    level, areas = panels(each.geography)  # type: ignore[assignment]
    if level == "place" and not each.columns_in(level) and each.geography.regions:
        level, areas = "region", list(each.geography.regions)
    if each.source.fit and areas and len(each.areas) > 1 and each.columns_in(level):
        bands, points = (frame[frame["area"].isin(areas)] for frame in _frames(prediction, level))
        chart = small_multiples(bands, y_title=title, observed=points, independent=True)
        found = f"{title}, by {level}: {_inside(bands, points)} of the {each.noun}s"
        yield Figure(f"{name}-by-{level}", found, chart, "Each panel has its own scale.")


def _inside(bands: pd.DataFrame, points: pd.DataFrame) -> str:
    both = points.merge(bands.drop(columns="value"), on=["area", "x"])
    share = (both["value"] >= both["lower"]) & (both["is_limit"] | (both["value"] <= both["upper"]))
    return f"the 95 % bands hold {words.percent(share.mean())}"


def _weekdays(prediction: Prediction, model: Model) -> Iterator[Block]:
    source = prediction.observed.source
    if source.weekday is not True or not source.fit:
        return
    factors = np.array([each.weekday_factors for each in prediction.models])
    lower, value, upper = np.quantile(factors, [0.025, 0.5, 0.975], axis=0)
    frame = pd.DataFrame({"label": WEEKDAYS, "value": value, "lower": lower, "upper": upper})
    yield Figure(
        f"weekday-{source.name}",
        f"Weekday effects on the reported {_label(prediction, model)}: "
        f"most on {WEEKDAYS[value.argmax()]}s, and fewest on {WEEKDAYS[value.argmin()]}s",
        intervals(frame, x_title="Count, as a multiple of an average day's", reference=1),
        "Medians and 95 % intervals. The seven factors have a mean of 1.",
    )


def _in_units(each: Observed, level: Level) -> Array:
    """Returns the factor [date, area] that puts unequal periods, or tests, on one scale."""
    seen, groups = np.isfinite(each.counts), each.columns_in(level).values()

    def over_areas(table: Array, gap: float, how: np.ufunc) -> Array:
        table = np.where(seen, table, gap)
        return np.stack([how.reduce(table[:, own], axis=1) for own in groups], axis=1)

    if each.source.is_survey:
        return safe_divide(100, over_areas(each.tested, 0, np.add))
    spans, unit = (each.spans, WEEK if each.days == WEEK else 1) if each.of_events else (1, 1)
    longest = over_areas(spans, 1, np.maximum)
    return np.where(longest == over_areas(spans, np.inf, np.minimum), unit / longest, np.nan)


def _frames(prediction: Prediction, level: Level) -> tuple[pd.DataFrame, pd.DataFrame]:
    areas, observed, expected = prediction.totals(level)
    each = prediction.observed
    keys = pd.DataFrame(
        {"area": np.repeat(areas, len(each.dates)), "x": np.tile(each.dates, len(areas))}
    )
    keys["panel"] = keys["area"].map(area_names(each.geography))
    unit = _in_units(each, level)
    tables = dict(zip(QUANTILES, prediction.bands(level, list(QUANTILES.values())), strict=True))
    bands = keys.assign(
        **{k: (unit * table).T.ravel() for k, table in (tables | {"value": expected}).items()}
    )
    # Where any part is under its limit, the most that the whole can be is drawn.
    under, seen = each.is_under_limit * each.widths / 2, np.isfinite(each.counts)
    rest = np.stack([each.joined(under, own, seen) for own in each.columns_in(level).values()], 1)
    points = keys.assign(value=(unit * (observed + rest)).T.ravel(), is_limit=rest.T.ravel() > 0)
    return bands.dropna(), points.dropna()


def _maps(prediction: Prediction, model: Model) -> Iterator[Block]:
    each = prediction.observed
    geography = each.geography
    labels = [label for label in each.areas if label != "all"]
    is_share = each.source.is_survey or each.ratio
    if len(labels) < 2 or each.is_by_age or is_share or not can_map(geography):
        return
    is_summed = model.is_incidence(each.source.series) and not each.source.running_total
    people = np.array([geography.residents[places].sum() for places in each.areas.values()])
    expected = np.where(np.isnan(each.counts), np.nan, np.median(prediction.expected, axis=0))
    frames = {}
    for kind, table in (("observed", each.counts), ("fitted", expected)):
        totals = pd.DataFrame(table).sum() if is_summed else pd.DataFrame(table).max()
        frame = pd.DataFrame(
            {"place": list(each.areas), "value": 1e5 * totals / np.maximum(people, 1e-9)}
        )
        frames[kind] = frame[frame["place"].isin(labels)]
    domain = (0.0, max(frame["value"].max() for frame in frames.values()) or 1.0)
    what = f"{_label(prediction, model)}, {'in all' if is_summed else 'at their highest'}"
    yield Row(
        [
            Figure(
                f"map-{kind}-{each.source.name}",
                titles.by_place(f"{capitalised(kind)} {what}, per 100,000", geography, frame),
                place_map(
                    geography,
                    frame,
                    value_title="Per 100,000 residents",
                    scale="sqrt",
                    domain=domain,
                ),
            )
            for kind, frame in frames.items()
        ]
    )
