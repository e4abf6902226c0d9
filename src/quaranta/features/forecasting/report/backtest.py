"""This module reports a backtest: its scores, and its forecasts beside what happened."""

import numpy as np
import pandas as pd

from quaranta.features.forecasting.report import shared
from quaranta.features.forecasting.report.shared import NAMES, scores_table
from quaranta.features.forecasting.result import FLAT, MODEL, TREND, BacktestResult
from quaranta.geography.geography import ALL
from quaranta.inference.scoring import band
from quaranta.report import words
from quaranta.report.charts.curves import curves, small_multiples
from quaranta.report.frames import MOST_PANELS, area_names, capitalised
from quaranta.report.page import Block, Brief, Chapter, Figure, Part, Text
from quaranta.study.build import BASELINE

SHOWN_HORIZONS = {1: "one week", 4: "four weeks"}


def part(result: BacktestResult) -> Part:
    names = area_names(result.study.baseline.simulation.geography)
    counted = shared.counted_as(result.study, result.predictions[0].reported.source)
    overall = scores_table(result.means().rename(index=NAMES), "Forecast", "All forecasts")
    by_horizon = shared.by_horizon(result, "The model, by horizon")
    scores: list[Block] = [Text(shared.SCORE), overall, by_horizon, *_by_date(result)]
    if result.scores["location"].nunique() > 1:
        by_area = result.means("location").xs(MODEL, level="model_id").rename(index=names)
        scores.append(scores_table(by_area, "Area", "The model, area by area", folded=True))
    charts = _charts(result, names, capitalised(counted))
    chapters = [
        Chapter("Scores", scores),
        Chapter("Forecasts and what happened", charts),
        shared.method(result.plan, result.predictions[0].member_names),
    ]
    tables = {
        "forecasts.csv": result.hubverse([MODEL]).drop(columns="model_id"),
        "baselines.csv": result.hubverse([FLAT, TREND]),
        "scores.csv": result.scores,
        "members.csv": result.members,
        "summary.csv": _summary(result),
    }
    findings = _findings(result, counted)
    shown = next((each for each in scores if isinstance(each, Figure)), None)
    brief = Brief(f"How well would {counted} have been forecast?", findings[0], overall, shown)
    return Part(chapters, findings, [], overall, tables, brief=brief)


def _summary(result: BacktestResult) -> pd.DataFrame:
    """Return summary.csv, which has the mean scores over all forecasts and for each area."""
    by_area = result.means("location").drop(index=ALL, errors="ignore")
    means = pd.concat([pd.concat({ALL: result.means()}), by_area]).unstack(sort=False)
    figures = {
        name + ("" if model == MODEL else f"_{model}"): values
        for (name, model), values in means.drop(columns=("relative_wis", FLAT)).items()
    }
    rows = pd.DataFrame(figures).rename_axis(index="place", columns="figure").stack()
    rows = rows[np.isfinite(rows)].reset_index(name="value")
    rows.insert(0, "scenario", BASELINE)
    rows = rows.assign(lower=np.nan, upper=np.nan)
    headline = (rows["place"] == ALL) & (rows["figure"] == "relative_wis")
    rows.loc[headline, ["lower", "upper"]] = result.interval
    return rows


def _findings(result: BacktestResult, counted: str) -> list[str]:
    by_date = result.means("reference_date")["wis"].unstack()
    findings = [
        f"The model's forecasts of {counted}, 1 to 4 weeks ahead, {shared.verdict(result)}.",
        shared.calibration(result),
    ]
    if len(by_date) > 1:
        excess = by_date.rsub(by_date[MODEL], axis=0)
        wins, dates = (excess < 0).sum(), by_date.index
        findings.append(
            f"Of {len(dates)} dates from {words.day(dates.min())} to {words.day(dates.max())}, the "
            f"model did better than the flat forecast on {wins[FLAT]}, and than a log-linear "
            f"trend on {wins[TREND]}."
        )
        if excess[FLAT].max() > 0:
            findings[-1] += f" It fell furthest behind on {words.day(excess[FLAT].idxmax())}."
    return findings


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
    best = frame.sort_values("value", kind="stable").groupby("x")["series"].first()
    wins = (best == NAMES[MODEL]).sum()
    title = f"Scores by date: the model does best on {wins} of {len(best)}"
    return [Figure("scores", title, chart, "Lower is better. The scale is logarithmic.")]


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
        both = observed.merge(frame[["x", "area", "lower", "upper"]])
        held = words.percent(both["value"].between(both["lower"], both["upper"]).mean())
        found = f"Forecast {ahead} before: the 90 % bands hold {held} of these counts"
        figures.append(Figure(f"ahead-{horizon}", found, chart, caption))
    return figures
