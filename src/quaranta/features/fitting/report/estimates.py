"""What a fit found: its estimates, the fall in transmission and who is still susceptible."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from quaranta.arrays import safe_divide
from quaranta.features.fitting.result import FitResult
from quaranta.features.scenarios.result import ScenarioResult
from quaranta.features.scenarios.summary import transmission
from quaranta.inference.posterior import Posterior
from quaranta.report import words
from quaranta.report.charts.intervals import intervals
from quaranta.report.charts.place_map import can_map, place_map
from quaranta.report.frames import area_names, panels
from quaranta.report.page import Block, Bullets, Chapter, Figure, Row, Text, TextTable
from quaranta.report.part import Part

MOST_ROWS = 500
METHODS = {
    "nuts": "Values are the medians of {draws} draws from four chains of the No-U-Turn sampler. "
    "An R-hat near 1 says that the chains agree; ESS is the number of independent draws that "
    "they are worth.",
    "map": "Values are the posterior's mode. The intervals come from the normal distribution "
    "that fits it there, and are approximate.",
    "bootstrap": "Values are the best fit. The intervals come from {draws} refits to resampled "
    "residuals, which takes errors to be independent from one date to the next.",
}


def estimates(fit: FitResult) -> Part:
    posterior, baseline = fit.posterior, fit.scenarios.baseline
    blocks: list[Block] = [Text(METHODS[posterior.method].format(draws=f"{len(posterior):,}"))]
    remarks = [_in_plain_names(remark, posterior.parameters) for remark in posterior.remarks]
    blocks += [Bullets(remarks)] if remarks else []
    blocks += _tables(posterior, baseline)
    if figures := [*_fall_in_transmission(baseline), *_susceptible(baseline)]:
        blocks.append(Row(figures))
    findings = [_finding(baseline), *remarks]
    return Part([Chapter("What the fit found", blocks)], findings)


def in_reading_order(table: pd.DataFrame) -> pd.DataFrame:
    """The model's parameters first."""
    return table.sort_values("name", key=lambda names: names.str.contains(r"\."), kind="stable")


def estimate_names(table: pd.DataFrame) -> pd.Series:
    """Dotted keys as a reader would say them: "lockdown: transmission ×"."""
    return (
        table["name"]
        .str.replace(r"^measures\.(.+)\.scale\.(\w+)", r"\1: factor on \2", regex=True)
        .str.replace(r"^measures\.(.+)\.set\.(\w+)", r"\1: \2", regex=True)
        .str.replace(r"^observations\.(.+)\.(\w+)$", r"\1: \2", regex=True)
        .str.replace(r"\.(mean|spread)$", r", \1", regex=True)
        .str.replace(r"^(initial|drift)\.", r"\1 ", regex=True)
    )


def _in_plain_names(remark: str, table: pd.DataFrame) -> str:
    plain = dict(zip(table["name"], estimate_names(table), strict=True))
    dotted = sorted((key for key in plain if "." in key), key=len, reverse=True)
    if not dotted:
        return remark
    return re.sub("|".join(map(re.escape, dotted)), lambda key: f"“{plain[key[0]]}”", remark)


def _finding(baseline: ScenarioResult) -> str:
    left = baseline.figure("susceptible_share")
    infected = words.interval(1 - left.value, 1 - left.upper, 1 - left.lower, words.percent)
    told = f"By {words.day(baseline.metrics.as_of)}, {infected} of people are no longer susceptible"
    if baseline.metrics.reported_deaths is None or not baseline.has("infection_fatality"):
        return f"{told}."
    fatality = words.interval(*baseline.figure("infection_fatality"), words.percent)
    return f"{told}. Reported deaths are {fatality} of the infections."


def _tables(posterior: Posterior, baseline: ScenarioResult) -> Iterator[Block]:
    table = in_reading_order(posterior.parameters)
    shown = pd.DataFrame(
        {
            "Estimate": estimate_names(table),
            "Where": table["place"].map(area_names(baseline.run.simulation.geography)),
            "Value": table["value"].map(words.number),
            "95 % interval": table["lower"].map(words.number)
            + " to "
            + table["upper"].map(words.number),
        }
    )
    if posterior.diagnostics:
        shown["R-hat"], shown["ESS"] = (
            table["r_hat"].map("{:.3f}".format),
            table["ess"].map(words.people),
        )
    shared = table["place"] == "all"
    if shared.any():
        yield TextTable(shown[shared].drop(columns="Where"), "The estimates that all places share")
    if not shared.all():
        caption = "The estimates by region and place; parameters.csv has them all"
        yield TextTable(shown[~shared].head(MOST_ROWS), caption, folded=True)


def _fall_in_transmission(baseline: ScenarioResult) -> Iterator[Figure]:
    run, as_of = baseline.run, baseline.metrics.as_of
    simulation = run.simulation
    if as_of is None or len(simulation.geography.ids) < 2 or not can_map(simulation.geography):
        return
    model, t = simulation.model, simulation.day_of(as_of)
    people = sum(np.sum(count, axis=-1) for count in run.state(t).values())
    susceptible = safe_divide(run.series[model.susceptible][t].sum(axis=-1), people)
    rates = transmission(run)
    fall = 100 * (1 - safe_divide(rates[t], rates[0]) * susceptible)
    frame = pd.DataFrame({"place": simulation.geography.ids, "value": fall})
    yield Figure(
        "map-fall-in-transmission",
        f"The fall in transmission by {words.day(as_of, year=False)}",
        place_map(simulation.geography, frame, value_title="Fall since the start (%)"),
        "Through measures and through immunity together.",
    )


def _susceptible(baseline: ScenarioResult) -> Iterator[Figure]:
    geography = baseline.run.simulation.geography
    level, areas = panels(geography)
    if areas:
        frame = 100 * baseline.by_area("susceptible_share").loc[areas].sort_values("value")
        yield Figure(
            f"susceptible-by-{level}",
            f"Still susceptible on {words.day(baseline.metrics.as_of, year=False)}",
            intervals(
                frame.assign(label=frame.index.map(area_names(geography))), x_title="% of residents"
            ),
            "Medians and 95 % intervals.",
        )
