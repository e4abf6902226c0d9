"""The fitted model beside the data: over time, by region and on a map."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from quaranta.features.fitting.posteriors import FitResult
from quaranta.features.scenarios.report.curves import measure_dates
from quaranta.geography.geography import Level
from quaranta.inference.predictive import Prediction
from quaranta.models.model import Model
from quaranta.observations.likelihoods import LIKELIHOODS
from quaranta.report import words
from quaranta.report.charts.curves import curves, small_multiples
from quaranta.report.charts.place_map import can_map, place_map
from quaranta.report.frames import QUANTILES, area_names, capitalised, panels
from quaranta.report.page import Block, Chapter, Figure, Part, Row, Text

POOR_FIT = 0.3  # error over the total


def fit_to_data(fit: FitResult) -> Part:
    baseline = fit.scenarios.baseline
    model = baseline.run.simulation.model
    blocks: list[Block] = []
    predictions = fit.predictions
    for prediction in predictions:
        blocks += [Text(_account(prediction, model))]
        blocks += _over_time(prediction, model, measure_dates([baseline]))
        blocks += _maps(prediction, model) if prediction.observed.source.fit else []
    fitted = [prediction for prediction in predictions if prediction.observed.source.fit]
    errors = words.listing(
        f"the observed {_label(p, model)} by {words.percent(p.error)}" for p in fitted
    )
    finding = (
        f"Fitted to data up to {words.day(fit.posterior.last_observed)}. "
        f"On average, the model's total over all places misses {errors}."
    )
    warnings = [
        f"The model follows the observed {_label(p, model)} poorly: on average it misses them by "
        f"{words.percent(p.error)}. Unless the counts are small, estimate more values, "
        "or add a [drift]."
        for p in fitted
        if p.error > POOR_FIT
    ]
    return Part([Chapter("The fit to the data", blocks)], [finding], warnings)


def _label(prediction: Prediction, model: Model) -> str:
    source = prediction.observed.source
    return model.label(source.series) + f" ({source.name})" * (source.name != source.series)


def _title(prediction: Prediction, model: Model) -> str:
    each = prediction.observed
    unit = " per week" if each.days > 1 else " per day" * model.is_incidence(each.source.series)
    return capitalised(_label(prediction, model)) + (
        " so far" if each.source.running_total else unit
    )


def _account(prediction: Prediction, model: Model) -> str:
    each = prediction.observed
    use = (
        f"The likelihood is {LIKELIHOODS[each.source.likelihood].description}"
        if each.source.fit
        else "The fit does not see them"
    )
    notes = "".join(f" Reading them {note}." for note in each.notes)
    return (
        f"{_title(prediction, model)}: {np.isfinite(each.counts).sum():,} counts from "
        f"{words.day(each.dates[0])} to {words.day(each.dates[-1])}. {use}. For all places "
        f"together, the model's mean miss is {words.percent(prediction.error)} of the mean count."
        f"{notes}"
    )


def _over_time(prediction: Prediction, model: Model, marks: pd.DataFrame) -> Iterator[Block]:
    each, title = prediction.observed, _title(prediction, model)
    name = f"fit-{each.source.name}"
    held = "counts like these" if each.source.fit else "the draws"
    caption = f"Dots are the data. The line is the median; the bands hold 50 % and 95 % of {held}."
    bands, points = _frames(prediction, "all")
    chart = curves(bands, y_title=title, observed=points.drop(columns="panel"), measures=marks)
    yield Figure(name, f"{title}, observed and modelled", chart, caption)
    level: Level
    level, areas = panels(each.geography)  # type: ignore[assignment]
    if level == "place" and not each.columns_in(level) and each.geography.regions:
        level, areas = "region", list(each.geography.regions)
    if each.source.fit and areas and len(each.areas) > 1 and each.columns_in(level):
        bands, points = (frame[frame["area"].isin(areas)] for frame in _frames(prediction, level))
        chart = small_multiples(bands, y_title=title, observed=points, independent=True)
        yield Figure(
            f"{name}-by-{level}", f"{title}, by {level}", chart, "Each panel has its own scale."
        )


def _frames(prediction: Prediction, level: Level) -> tuple[pd.DataFrame, pd.DataFrame]:
    areas, observed, expected = prediction.totals(level)
    each = prediction.observed
    keys = pd.DataFrame(
        {"area": np.repeat(areas, len(each.dates)), "x": np.tile(each.dates, len(areas))}
    )
    keys["panel"] = keys["area"].map(area_names(each.geography))
    tables = dict(zip(QUANTILES, prediction.bands(level, list(QUANTILES.values())), strict=True))
    bands = keys.assign(
        **{k: table.T.ravel() for k, table in (tables | {"value": expected}).items()}
    )
    return bands.dropna(), keys.assign(value=observed.T.ravel()).dropna()


def _maps(prediction: Prediction, model: Model) -> Iterator[Block]:
    each = prediction.observed
    geography = each.geography
    labels = [label for label in each.areas if label != "all"]
    if len(labels) < 2 or not can_map(geography):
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
                f"{capitalised(kind)} {what}",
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
