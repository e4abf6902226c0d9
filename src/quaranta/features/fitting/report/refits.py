"""How the fit changes with a value that was assumed, not estimated."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import pandas as pd

from quaranta.features.fitting.report.estimates import estimate_names, in_reading_order
from quaranta.features.fitting.result import FitResult, Refit
from quaranta.features.scenarios.report.frames import scenario_curves
from quaranta.report import words
from quaranta.report.charts.small_multiples import small_multiples
from quaranta.report.frames import panels
from quaranta.report.page import Block, Chapter, Figure, Text, TextTable
from quaranta.report.part import Part


def refits(fit: FitResult) -> Part:
    sections = [
        Chapter(f"Under other values of {name}", list(_blocks(list(own))))
        for name, own in groupby(fit.refits, key=lambda refit: refit.parameter)
    ]
    warnings = [
        f"The fit with {_heading(refit)} has not converged. {problem}"
        for refit in fit.refits
        if refit.posterior is not fit.posterior
        for problem in refit.posterior.problems
    ]
    return Part(sections, warnings=warnings)


def _heading(refit: Refit) -> str:
    return f"{refit.parameter} = {words.number(refit.value)}"


def _blocks(refits: Sequence[Refit]) -> Iterator[Block]:
    name = refits[0].parameter
    yield Text(
        f"The value of {name} is assumed. The model is fitted again under each of these, and run "
        "at its best estimates. Figures that differ between the columns rest on that assumption."
    )
    table = pd.DataFrame({_heading(refit): dict(_cells(refit)) for refit in refits})
    yield TextTable(table.fillna("").rename_axis("Figure").reset_index())
    level, areas = panels(refits[0].results[0].run.simulation.geography)
    frame = pd.concat(
        scenario_curves(refit.results[:1], "susceptible_share", areas).assign(
            series=_heading(refit)
        )
        for refit in refits
    )
    # The share who are not susceptible starts from zero, as every chart's axis does.
    frame = frame[frame["x"] <= refits[0].posterior.last_observed]
    title = "No longer susceptible (% of residents)"
    chart = small_multiples(
        frame.assign(value=100 * (1 - frame["value"])), x_title="Date", y_title=title
    )
    yield Figure(
        f"susceptible-under-{name}",
        f"Past infection{f' by {level}' * bool(areas)}, under each {name}",
        chart,
    )


def _cells(refit: Refit) -> Iterator[tuple[str, str]]:
    baseline, table = refit.results[0], in_reading_order(refit.posterior.parameters)
    day = words.day(baseline.metrics.as_of, year=False)
    left = baseline.figure("susceptible_share").value
    yield f"No longer susceptible on {day}", words.percent(1 - left)
    if baseline.has("infection_fatality"):
        yield "Deaths per infection", words.percent(baseline.figure("infection_fatality").value)
    for result in (result for result in refit.results if result.has("isolation_rate")):
        rate, count = (result.figure(f"isolation_{kind}").value for kind in ("rate", "count"))
        what = f"Daily isolation that offsets {result.scenario.label}"
        yield what, f"{words.percent(rate)}: {words.people(count)} people"
    shared = table[table["place"] == "all"]
    yield from zip(estimate_names(shared), shared["value"].map(words.number), strict=True)
