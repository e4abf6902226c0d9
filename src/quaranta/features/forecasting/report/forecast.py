"""This module reports a forecast: the weeks ahead, each area, and the method's track record."""

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.features.fitting.posteriors import doubts_about
from quaranta.features.forecasting.changing import changing_measures
from quaranta.features.forecasting.constants import NOWCAST_WEEKS
from quaranta.features.forecasting.prediction import Prediction
from quaranta.features.forecasting.report import formats, shared
from quaranta.features.forecasting.result import MODEL, RISE, ForecastResult, hubverse
from quaranta.report import titles, words
from quaranta.report.charts.curves import curves, small_multiples
from quaranta.report.frames import MOST_PANELS, QUANTILES, area_names, capitalised
from quaranta.report.page import Block, Brief, Chapter, Figure, Part, Text, TextTable, Trust
from quaranta.tables.wording import counted
from quaranta.time_units import ONE_WEEK

SHOWN_WEEKS = 12  # of counts
SAVED_PATHS = 100
WORTH_NAMING = 0.1  # the chance of passing a capacity
BANDS = "Dots are the counts as reported. The line is the median, with its 50 and 95 % bands."


def part(result: ForecastResult) -> Part:
    prediction, study = result.prediction, result.study
    source, names = prediction.reported.source, area_names(study.baseline.simulation.geography)
    what = shared.counted_as(study, source)
    focus = prediction.whole
    weeks = _by_week(result, focus, f"{capitalised(what)}: {names[focus]}, with 95 % intervals")
    chart = _chart(prediction, [focus], names, what)
    chapters = [
        Chapter("The weeks ahead", [chart, weeks]),
        Chapter("Area by area", _by_area(result, focus, names, what)),
        Chapter("The track record", _track_record(result)),
        shared.method(result.plan, prediction.member_names),
    ]
    paths = result.paths.iloc[:, :SAVED_PATHS].rename_axis(columns="draw")
    tables = {
        "forecasts.csv": hubverse(result.quantiles, source.name),
        "paths.csv": paths.stack().reset_index(name="value"),
        "chances.csv": result.chances.reset_index(),
        "rt.csv": result.rt.reset_index(),
        **({"scores.csv": result.record.scores} if result.record else {}),
    }
    answer, trust = _expectation(prediction, focus, what), _trust(result)
    findings = [answer, _direction(result, focus), *_capacities(result, names, what), trust.reason]
    warnings = [*_doubts(result, names), *_posterior_warnings(result)]
    question = f"What will {what} be in the next four weeks?"
    brief = Brief(question, answer, weeks, chart)
    return Part(chapters, findings, warnings, weeks, tables, brief=brief, trust=trust)


def _trust(result: ForecastResult) -> Trust:
    """Judge the track record, by its bands' coverage and its score against a flat forecast."""
    if not (record := result.record):
        reason = "The counts are too few to show how it has fared on them."
        return Trust("This method has no record here.", reason, "unchecked")
    earlier = counted(record.scores["reference_date"].nunique(), "earlier date")
    reason = f"Its forecasts from {earlier} {shared.verdict(record)}. {shared.calibration(record)}"
    is_narrow = record.means()["coverage_90"][MODEL] < shared.HONEST_COVERAGE[0]
    if is_narrow or record.interval[0] > 1:
        return Trust("This method has lately done badly here.", reason, "unsound")
    if record.interval[1] < 1:
        return Trust("This method has lately done well here.", reason, "sound")
    return Trust("This method's record here is inconclusive.", reason, "unchecked")


def _chances(result: ForecastResult, event: str, column: str = "chance") -> pd.DataFrame:
    """Return an event's chances, with a row for each week ahead and a column for each area."""
    prediction = result.prediction
    rows = result.chances[result.chances.index.get_level_values("event") == event]
    table = rows[column].droplevel("event").unstack()
    return table.reindex(index=prediction.ends[NOWCAST_WEEKS:], columns=list(prediction.places))


def _expectation(prediction: Prediction, focus: str, what: str) -> str:
    """Say what to expect in one week and in four, in the total or the only area (the `focus`)."""
    paths = prediction.paths[..., list(prediction.places).index(focus)]
    soon, later = (formats.count(paths[:, week]) for week in (NOWCAST_WEEKS, -1))
    first, last = (words.day(prediction.ends[week], year=False) for week in (NOWCAST_WEEKS, -1))
    text, now = (
        f"Expect {soon} {what} by {first} and {later} by {last}",
        paths[:, NOWCAST_WEEKS - 1],
    )
    if np.isfinite(now[0]):
        text += f", from {words.people(np.median(now))} in the week to {words.day(prediction.last)}"
    return f"{text}. Brackets hold 95 % intervals."


def _direction(result: ForecastResult, focus: str) -> str:
    """Say how likely a rise is, and what Rt is."""
    prediction, rises, sentences = result.prediction, _chances(result, RISE), []
    if rises[focus].notna().all():
        soon, later = (formats.chance(rises[focus].iloc[week]) for week in (0, -1))
        sentences.append(
            f"The chance that they are higher is {soon} in a week and {later} in four."
        )
    sentences.append(f"Rt is {formats.rt(result.rt.loc[focus])}.")
    if areas := len(prediction.places) - 1:
        likely = (rises.drop(columns=focus).iloc[-1] > 0.5).sum()
        sentences.append(f"A rise by then is likely in {likely} of {areas} areas.")
    return " ".join(sentences)


def _capacities(result: ForecastResult, names: dict[str, str], what: str) -> list[str]:
    findings = []
    for name in result.plan.capacities:
        chances = _chances(result, f"above {name}", "chance_by_then").iloc[-1]
        named = chances[chances >= WORTH_NAMING].sort_values(ascending=False)
        listed = words.listing((f"{formats.chance(p)} in {names[a]}" for a, p in named.items()), 4)
        findings.append(
            f"The chance that {what} pass “{name}” within four weeks is "
            f"{listed or f'under {words.percent(WORTH_NAMING)} everywhere'}."
        )
    return findings


def _doubts(result: ForecastResult, names: dict[str, str]) -> list[str]:
    prediction, doubts = result.prediction, []
    if prediction.date - prediction.last >= 2 * ONE_WEEK:
        doubts.append(
            f"The counts end on {words.day(prediction.last)}, long before "
            f"{words.day(prediction.date)}. The four weeks are counted from there."
        )
    gaps = np.array(list(prediction.reported.areas))[np.isnan(prediction.reported.counts[-1])]
    if len(gaps):
        listed = words.listing((names[area] for area in gaps), 4)
        doubts.append(f"The last week has no count in {listed}, so no chance of a rise is given.")
    return doubts


def _by_week(result: ForecastResult, focus: str, caption: str) -> TextTable:
    prediction, at = result.prediction, list(result.prediction.places).index(focus)
    counts = prediction.with_total(prediction.reported.counts)[:, at]
    reported = pd.Series(counts, prediction.reported.dates).reindex(prediction.ends)
    rows = pd.DataFrame(
        {
            "Week ending": [words.day(end) for end in prediction.ends],
            "Reported": [words.people(count) if np.isfinite(count) else "" for count in reported],
            "Expected": [formats.count(draws) for draws in prediction.paths[..., at].T],
            "Chance of a rise": [""] * NOWCAST_WEEKS
            + [*map(formats.chance, _chances(result, RISE)[focus])],
        }
    )
    return TextTable(rows[np.isfinite(prediction.paths[0, :, at])], caption)


def _by_area(result: ForecastResult, focus: str, names: dict[str, str], what: str) -> list[Block]:
    prediction = result.prediction
    sizes = pd.Series(
        prediction.paths[:, NOWCAST_WEEKS].mean(axis=0), list(prediction.places)
    ).drop(focus)
    areas = list(sizes.sort_values(ascending=False, kind="stable").index)
    if not areas:
        return []
    paths = dict(zip(prediction.places, prediction.paths.T, strict=True))
    columns = {
        "Area": [names[area] for area in areas],
        "Last week": [formats.count(paths[area][NOWCAST_WEEKS - 1]) for area in areas],
        "In a week": [formats.count(paths[area][NOWCAST_WEEKS]) for area in areas],
        "In four weeks": [formats.count(paths[area][-1]) for area in areas],
        "Higher by then": _chances(result, RISE)[areas].iloc[-1].map(formats.chance).array,
        "Rt": [formats.rt(result.rt.loc[area]) for area in areas],
    }
    for name in result.plan.capacities:
        chances = _chances(result, f"above {name}", "chance_by_then")[areas].iloc[-1]
        columns[f"Passes {name}"] = chances.map(formats.chance).array
    table = TextTable(pd.DataFrame(columns), "Each area, with 95 % intervals", len(areas) > 12)
    return [_chart(prediction, areas[:MOST_PANELS], names, what), table]


def _chart(prediction: Prediction, areas: list[str], names: dict[str, str], what: str) -> Figure:
    def long(table: Array, dates: Array) -> pd.Series:
        frame = pd.DataFrame(table, dates, list(prediction.places))[areas].rename(columns=names)
        return frame.rename_axis(index="x", columns="panel").unstack()

    levels = {
        k: long(np.quantile(prediction.paths, q, axis=0), prediction.ends)
        for k, q in QUANTILES.items()
    }
    frame = pd.DataFrame(levels).dropna().reset_index()
    shown = prediction.reported.on(slice(-SHOWN_WEEKS, None))
    observed = (
        long(prediction.with_total(shown.counts), shown.dates).dropna().reset_index(name="value")
    )
    title = capitalised(what)
    when = f"in the week to {words.day(prediction.ends[-1], year=False)}"
    if len(areas) > 1:
        chart = small_multiples(frame, y_title=title, observed=observed, independent=True)
        last = frame[frame["x"] == frame["x"].max()]
        found = titles.by_label(f"{title} {when}", last, "panel")
        return Figure("areas", found, chart, f"Largest first, each on its own scale. {BANDS}")
    chart = curves(frame, x_title="Week ending", y_title=title, observed=observed[["x", "value"]])
    amount = formats.count(prediction.paths[:, -1, list(prediction.places).index(areas[0])])
    return Figure("forecast", f"{names[areas[0]]}: {amount} {what} {when}", chart, BANDS)


def _track_record(result: ForecastResult) -> list[Block]:
    prediction = result.prediction
    shares = (
        f"{shared.MEMBER_LABELS.get(name, name)} {words.percent(weight)}"
        for name, weight in zip(prediction.member_names, prediction.weights, strict=True)
    )
    weights = Text(f"Today's weights are: {words.listing(shares)}.")
    if not result.record:
        return [weights]
    first = words.day(result.record.scores["reference_date"].min())
    caption = f"The same method, every second week from {first}"
    return [Text(shared.SCORE), shared.by_horizon(result.record, caption), weights]


def _posterior_warnings(result: ForecastResult) -> list[str]:
    if not (posterior := result.posterior):
        unused = [f"The stored fit is left out: {result.unused_fit}"] if result.unused_fit else []
        return [*unused, *_unseen_measures(result)]
    return [
        *doubts_about(result.study, posterior),
        f"The stored fit, of counts up to {words.day(posterior.last_observed)}, has no part in "
        "the forecasts from before those were known, nor in earlier ones that a later measure "
        "would have informed. There the track record is that of the other members.",
    ]


def _unseen_measures(result: ForecastResult) -> list[str]:
    """Warn of dated measures that begin or end too late to show in the counts."""
    prediction = result.prediction
    names = changing_measures(result.simulation, prediction.last - ONE_WEEK, prediction.ends[-1])
    if not (changing := [f"“{name}”" for name in names]):
        return []
    return [
        f"This forecast knows nothing of the change in {words.listing(changing, 3)}, which comes "
        "too late to show in the counts. To include it, fit the study and add --posterior."
    ]
