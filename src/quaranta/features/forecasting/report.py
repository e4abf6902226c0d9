"""How forecasts from past dates fared."""

import numpy as np
import pandas as pd

from quaranta.features.forecasting.result import FLAT, MODEL, TREND, BacktestResult
from quaranta.features.scenarios.report.assumptions import assumptions
from quaranta.geography.geography import ALL
from quaranta.inference.scoring import band
from quaranta.report import words
from quaranta.report.charts.curves import curves, small_multiples
from quaranta.report.frames import MOST_PANELS, area_names, capitalised
from quaranta.report.page import Block, Bullets, Chapter, Figure, Part, Parts, Rank, Text, TextTable
from quaranta.study.build import BASELINE
from quaranta.study.study import Study

NAMES = {MODEL: "The model", FLAT: "Flat", TREND: "Log-linear trend"}
HONEST_COVERAGE = (0.8, 0.97)  # of a 90 % band
SHOWN_HORIZONS = {1: "one week", 4: "four weeks"}
SCORE = (
    "The weighted interval score is an error in the unit of the counts: it charges a forecast for "
    "being wide and for missing. Lower is better. The flat forecast repeats the last week; the "
    "trend carries on the growth of the last three."
)
METHOD = [
    "Each forecast reads the study's dated tables as if they ended on its date. Counts that their "
    "publisher revised later are read as revised.",
    "Transmission in each of the last eight weeks is estimated anew for every forecast. It then "
    "drifts back toward a steady epidemic, or a falling one if counts are near their record.",
    "Measures stay as they were on the forecast's date. Later ones, and those that a condition "
    "switches, are left out.",
    "Values with a prior are estimated once, from the first weeks of counts. All others are taken "
    "to have been known at the time.",
]


def parts(result: BacktestResult) -> Parts:
    tables = {
        "forecasts.csv": result.hubverse([MODEL]).drop(columns="model_id"),
        "baselines.csv": result.hubverse([FLAT, TREND]),
        "scores.csv": result.scores,
        "summary.csv": _summary(result),
    }
    return [
        (Rank.ANSWER, _backtest(result)),
        (Rank.METHOD, assumptions(result.study, {})),
        (Rank.METHOD, Part(tables=tables)),
    ]


def _summary(result: BacktestResult) -> pd.DataFrame:
    """Over all forecasts, and for each area."""
    by_area = result.means("location").drop(index=ALL, errors="ignore")
    means = pd.concat([pd.concat({ALL: result.means()}), by_area]).unstack(sort=False)
    figures = {
        name + ("" if model == MODEL else f"_{model}"): values
        for (name, model), values in means.drop(columns=("relative_wis", FLAT)).items()
    }
    rows = pd.DataFrame(figures).rename_axis(index="place", columns="figure").stack()
    rows = rows[np.isfinite(rows)].reset_index(name="value")
    rows.insert(0, "scenario", BASELINE)
    return rows.assign(lower=np.nan, upper=np.nan)


def _backtest(result: BacktestResult) -> Part:
    simulation = result.study.baseline.simulation
    names, label = area_names(simulation.geography), simulation.model.label(result.series)
    counted = f"weekly {label}" if simulation.model.is_incidence(result.series) else label
    overall = _table(result.means().rename(index=NAMES), "Forecast", "All forecasts")
    scores: list[Block] = [Text(SCORE), overall, _by_horizon(result), *_by_date(result)]
    if result.scores["location"].nunique() > 1:
        by_area = result.means("location").xs(MODEL, level="model_id").rename(index=names)
        scores.append(_table(by_area, "Area", "The model, area by area", folded=True))
    chapters = [
        Chapter("Scores", scores),
        Chapter("Forecasts and what happened", _charts(result, names, capitalised(counted))),
        Chapter("How the forecasts were made", [Bullets(METHOD)]),
    ]
    return Part(chapters, _findings(result, counted), _hindsight(result.study), overall)


def _findings(result: BacktestResult, counted: str) -> list[str]:
    means, by_date = result.means(), result.means("reference_date")["wis"].unstack()
    own, ratio = means.loc[MODEL], means["relative_wis"][MODEL]
    side = "beat" if ratio < 1 else "did not beat"
    calibration = ""
    if not HONEST_COVERAGE[0] <= own["coverage_90"] <= HONEST_COVERAGE[1]:
        calibration = f": they are too {'narrow' if own['coverage_90'] < 0.9 else 'wide'}"
    findings = [
        f"The model's forecasts of {counted}, 1 to 4 weeks ahead, {side} a flat forecast: "
        f"their error was {_ratio(ratio)} times the flat one's.",
        f"The 50 % bands held {words.percent(own['coverage_50'])} of what happened, and the "
        f"90 % bands {words.percent(own['coverage_90'])}{calibration}.",
    ]
    if len(by_date) > 1:
        excess = by_date.rsub(by_date[MODEL], axis=0)
        wins, dates = (excess < 0).sum(), by_date.index
        findings.append(
            f"Of {len(dates)} dates from {words.day(dates.min())} to {words.day(dates.max())}, the "
            f"model beat the flat forecast on {wins[FLAT]} and a log-linear trend on {wins[TREND]}."
        )
        if excess[FLAT].max() > 0:
            findings[-1] += f" It fell furthest behind on {words.day(excess[FLAT].idxmax())}."
    return findings


def _hindsight(study: Study) -> list[str]:
    scenario = study.baseline
    estimated = {each.key for each in scenario.unknowns}
    given = [
        f"“{measure.name}”"
        for measure in scenario.simulation.measures
        if measure.start is not None
        and not measure.is_rule
        and any(
            f"measures.{measure.name}.{part}.{target}" not in estimated
            for part in ("scale", "set")
            for target in getattr(measure, part)
        )
    ]
    if not given:
        return []
    return [
        f"The effect of {words.listing(given, 4)} is taken as known from the day it began. If it "
        "was chosen with hindsight, the scores flatter the model: give it a prior, or remove it."
    ]


def _table(means: pd.DataFrame, heading: str, caption: str, *, folded: bool = False) -> TextTable:
    columns = {
        heading: means.index,
        "Score": means["wis"].map(words.number),
        "Over flat": means["relative_wis"].map(_ratio),
        "In 50 % band": means["coverage_50"].map(words.percent),
        "In 90 % band": means["coverage_90"].map(words.percent),
    }
    return TextTable(pd.DataFrame(columns), caption, folded)


def _ratio(value: float) -> str:
    return f"{value:.2f}" if np.isfinite(value) else words.MISSING


def _by_horizon(result: BacktestResult) -> TextTable:
    means = result.means("horizon").xs(MODEL, level="model_id").sort_index().rename(index=str)
    return _table(means, "Weeks ahead", "The model, by horizon")


def _by_date(result: BacktestResult) -> list[Block]:
    means = result.means("reference_date")["wis"].reset_index()
    if means["reference_date"].nunique() < 2:
        return []
    frame = pd.DataFrame(
        {
            "x": means["reference_date"],
            "series": means["model_id"].map(NAMES),
            "value": means["wis"],
        }
    )
    chart = curves(frame, x_title="Date of the forecast", y_title="Mean score", log=True)
    return [Figure("scores", "Scores by date", chart, "Lower is better. The scale is logarithmic.")]


def _charts(result: BacktestResult, names: dict[str, str], title: str) -> list[Block]:
    areas = result.observed.groupby("location").sum().nlargest(MOST_PANELS).index
    observed = result.observed.rename_axis(["x", "area"]).reset_index(name="value")
    rows = result.keys.rename(columns={"target_end_date": "x", "location": "area"})
    quantiles = result.quantiles.to_numpy()
    rows["value"] = result.quantiles[0.5].to_numpy()
    rows["lower"], rows["upper"] = band(quantiles, 0.9)
    rows["lower50"], rows["upper50"] = band(quantiles, 0.5)
    rows, observed = (
        frame[frame["area"].isin(areas)].assign(panel=frame["area"].map(names))
        for frame in (rows[rows["model_id"] == MODEL], observed)
    )
    observed = observed[observed["x"] > rows["reference_date"].min() - pd.Timedelta(weeks=4)]
    caption = "Dots are the counts, and lines the medians forecast, with their 50 and 90 % bands."
    figures: list[Block] = []
    for horizon, ahead in SHOWN_HORIZONS.items():
        frame = rows[rows["horizon"] == horizon]
        if len(areas) > 1:
            chart = small_multiples(frame, y_title=title, observed=observed, independent=True)
        else:
            chart = curves(frame, y_title=title, observed=observed[["x", "value"]])
        figures.append(Figure(f"ahead-{horizon}", f"Forecast {ahead} before", chart, caption))
    return figures
