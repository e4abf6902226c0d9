"""The chapters on what a fit found, and on how that changes with a value that was assumed."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

import pandas as pd

from quaranta.arrays import safe_divide
from quaranta.features.fitting.posteriors import FitResult, Refit
from quaranta.features.scenarios.report.curves import scenario_curves
from quaranta.features.scenarios.report.uncertainty import marked
from quaranta.features.scenarios.result import ScenarioResult, transmission
from quaranta.inference.methods.base import load_method
from quaranta.inference.posterior import Posterior
from quaranta.metrics.names import ISOLATION_COUNT, ISOLATION_RATE
from quaranta.models.model import Model
from quaranta.report import words
from quaranta.report.charts.curves import small_multiples
from quaranta.report.charts.place_map import can_map, place_map
from quaranta.report.charts.rows import intervals
from quaranta.report.frames import area_names, panels
from quaranta.report.page import Block, Bullets, Chapter, Figure, Part, Row, Text, TextTable

MOST_ROWS = 500


def estimates(fit: FitResult) -> Part:
    posterior, baseline = fit.posterior, fit.scenarios.baseline
    description = load_method(posterior.method).description
    blocks: list[Block] = [Text(description.format(draws=f"{len(posterior):,}"))]
    remarks = [
        _in_plain_names(remark, posterior.parameters, _model(baseline))
        for remark in posterior.remarks
    ]
    blocks += [Bullets(remarks)] if remarks else []
    # Without predictions the fit is a stored one, whose files this command does not write.
    blocks += _tables(posterior, baseline, has_file=bool(fit.predictions))
    if figures := [*_fall_in_transmission(baseline), *_susceptible(baseline)]:
        blocks.append(Row(figures))
    findings = [_finding(baseline), *remarks]
    return Part([Chapter("What the fit found", blocks)], findings)


def in_reading_order(table: pd.DataFrame) -> pd.DataFrame:
    """Sorts a table of estimates so that the model's parameters come first."""
    return table.sort_values("name", key=lambda names: names.str.contains(r"\."), kind="stable")


def _model(result: ScenarioResult) -> Model:
    return result.run.simulation.model


def estimate_names(table: pd.DataFrame, model: Model) -> pd.Series:
    """Rewrites the names of estimates for a reader, as in "lockdown: factor on transmission"."""
    return (
        table["name"]
        .str.replace(
            r"^\w+(?=$|\.(mean|spread)$)", lambda name: _labelled(name[0], model), regex=True
        )
        .str.replace(r"^measures\.(.+)\.scale\.(\w+)", r"\1: factor on \2", regex=True)
        .str.replace(r"^measures\.(.+)\.set\.(\w+)", r"\1: \2", regex=True)
        .str.replace(
            r"^(?:measures|imports)\.(.+)\.(start|until|ramp|date)$", r"\1: \2", regex=True
        )
        .str.replace(r"^observations\.(.+)\.weekday\.(\w+)$", r"\1: factor on \2s", regex=True)
        .str.replace(r"^observations\.(.+)\.(delay|incomplete|reported)\.", r"\1: \2.", regex=True)
        .str.replace(r"\.half_life$", " half-life in days", regex=True)
        .str.replace(r"^observations\.(.+)\.(\w+)_errors", r"\1: \2 errors", regex=True)
        .str.replace(r"^observations\.(.+)\.(\w+)$", r"\1: \2", regex=True)
        .str.replace(r"\.(mean|spread|sd|shape)$", r", \1", regex=True)
        .str.replace(r"^underway\.(\w+)_factor", r"factor on \1 at the start", regex=True)
        .str.replace(r"^underway\.(\w+)", r"\1 at the start", regex=True)
        .str.replace(r"^(initial|drift)\.", r"\1 ", regex=True)
    )


def _labelled(name: str, model: Model) -> str:
    return f"{model.labels[name]} ({name})" if name in model.labels else name.replace("_", " ")


def _in_words(table: pd.DataFrame, column: str) -> pd.Series:
    """Writes a column of estimates to the digits that their intervals support, or as dates."""
    reach = (table["upper"] - table["lower"]) / 2
    numbers = table[column].combine(reach, words.supported).map(words.number)
    dates = table.get("date" if column == "value" else f"date_{column}")
    if dates is None:
        return numbers
    hours = dates.dt.round("h")
    return numbers.where(dates.isna(), hours.map(words.day) + hours.dt.strftime(", %H:%M"))


def _in_plain_names(remark: str, table: pd.DataFrame, model: Model) -> str:
    """Replaces the dotted keys in a remark by their names for a reader."""
    plain = dict(zip(table["name"], estimate_names(table, model), strict=True))
    dotted = sorted((key for key in plain if plain[key] != key), key=len, reverse=True)
    if not dotted:
        return remark
    keys = rf"'?(?<![\w.])({'|'.join(map(re.escape, dotted))})(?!\w)'?"
    return re.sub(keys, lambda key: f"“{plain[key[1]]}”", remark)


def _finding(baseline: ScenarioResult) -> str:
    left = baseline.estimate("susceptible_share")
    infected = words.interval(1 - left.value, 1 - left.upper, 1 - left.lower, words.percent)
    told = f"By {words.day(baseline.as_of)}, {infected} of people are no longer susceptible"
    told = marked(told, "infections", baseline)
    if baseline.settings.reported_deaths is None or not baseline.has("infection_fatality"):
        return f"{told}."
    fatality = words.interval(*baseline.estimate("infection_fatality"), words.percent)
    infections = marked("infections", "infections", baseline)
    return f"{told}. Reported deaths are {fatality} of the {infections}."


def _tables(posterior: Posterior, baseline: ScenarioResult, *, has_file: bool) -> Iterator[Block]:
    table = in_reading_order(posterior.parameters)
    value, lower, upper = (_in_words(table, key) for key in ("value", "lower", "upper"))
    shown = pd.DataFrame(
        {
            "Estimate": estimate_names(table, _model(baseline)),
            "Where": table["place"].map(area_names(baseline.geography)),
            "Value": value,
            "95 % interval": lower + " to " + upper,
        }
    )
    if posterior.diagnostics:
        shown["R-hat"] = table["r_hat"].map("{:.3f}".format)
        shown["ESS"] = table["ess"].map(words.people)
    shared = table["place"] == "all"
    if shared.any():
        yield TextTable(shown[shared].drop(columns="Where"), "The estimates that all places share")
    if not shared.all():
        caption = "The estimates by region and place"
        if (count := (~shared).sum()) > MOST_ROWS:
            caption += f": the first {MOST_ROWS} of {count:,}"
        if has_file:
            caption += "; parameters.csv has them all"
        yield TextTable(shown[~shared].head(MOST_ROWS), caption, folded=True)


def _fall_in_transmission(baseline: ScenarioResult) -> Iterator[Figure]:
    run, as_of = baseline.run, baseline.as_of
    simulation = run.simulation
    if as_of is None or len(simulation.geography.ids) < 2 or not can_map(simulation.geography):
        return
    model, t = simulation.model, simulation.day_of(as_of)
    groups = (model.susceptible_people, model.people)
    susceptible = safe_divide(*(sum(run.series[n].sum(axis=-1) for n in g) for g in groups))
    rates = transmission(run)
    fall = 1 - safe_divide(rates[t] * susceptible[t], rates[0] * susceptible[0])
    frame = pd.DataFrame({"place": simulation.geography.ids, "value": 100 * fall})
    # These values have no intervals, so the colours span all that a fall can be.
    whole = (min(0.0, 100 * fall.min()), 100.0)
    spread = " to ".join(dict.fromkeys(map(words.percent, (fall.min(), fall.max()))))
    yield Figure(
        "map-fall-in-transmission",
        f"By {words.day(as_of, year=False)}, transmission had fallen by {spread}",
        place_map(
            simulation.geography, frame, value_title="Fall since the start (%)", domain=whole
        ),
        "Through measures and through immunity together, at the central values.",
    )


def _susceptible(baseline: ScenarioResult) -> Iterator[Figure]:
    geography = baseline.geography
    level, areas = panels(geography)
    if areas:
        shares = baseline.by_area("susceptible_share").loc[areas].sort_values("value")
        frame = (100 * shares).assign(label=shares.index.map(area_names(geography)))
        day = words.day(baseline.as_of, year=False)
        least = words.percent(shares["value"].iloc[0])
        yield Figure(
            f"susceptible-by-{level}",
            f"Still susceptible on {day}: fewest in {frame['label'].iloc[0]}, at {least}",
            intervals(frame, x_title="% of residents"),
            "Medians and 95 % intervals.",
        )


def refits(fit: FitResult) -> Part:
    chapters = [
        Chapter(
            f"Under other values of {_labelled(name, _model(fit.scenarios.baseline))}",
            list(_blocks(list(own))),
        )
        for name, own in groupby(fit.refits, key=lambda refit: refit.parameter)
    ]
    warnings = [
        f"The fit with {_heading(refit)} has not converged. {problem}"
        for refit in fit.refits
        if refit.posterior.draws is not fit.posterior.draws
        for problem in refit.posterior.problems
    ]
    return Part(chapters, warnings=warnings)


def _heading(refit: Refit) -> str:
    label = _model(refit.results[0]).label(refit.parameter) if refit.results else refit.parameter
    return f"{label} at {words.number(refit.value)}"


def _blocks(refits: Sequence[Refit]) -> Iterator[Block]:
    name = refits[0].parameter
    yield Text(
        f"The value of {_labelled(name, _model(refits[0].results[0]))} is assumed. "
        "The model is fitted again under each of these, and run "
        "at its best estimates. Figures that differ between the columns rest on that assumption."
    )
    table = pd.DataFrame({_heading(refit): dict(_cells(refit)) for refit in refits})
    yield TextTable(table.fillna("").rename_axis("Figure").reset_index())
    level, areas = panels(refits[0].results[0].geography)
    frame = pd.concat(
        scenario_curves(refit.results[:1], "susceptible_share", areas).assign(
            series=_heading(refit)
        )
        for refit in refits
    )
    # The share who are not susceptible starts from zero, as every chart's axis does.
    frame = frame[frame["x"] <= refits[0].posterior.last_observed]
    title = "No longer susceptible (% of residents)"
    chart = small_multiples(frame.assign(value=100 * (1 - frame["value"])), y_title=title)
    shares = [1 - refit.results[0].estimate("susceptible_share").value for refit in refits]
    low, high = (words.percent(end(shares)) for end in (min, max))
    label = _model(refits[0].results[0]).label(name)
    subject = f"Past infection by {level}" if areas else "Past infection"
    yield Figure(
        f"susceptible-under-{name}",
        f"{subject}: from {low} to {high} in all, depending on “{label}”",
        chart,
    )


def _cells(refit: Refit) -> Iterator[tuple[str, str]]:
    baseline, table = refit.results[0], in_reading_order(refit.posterior.parameters)
    day = words.day(baseline.as_of, year=False)
    left = baseline.estimate("susceptible_share").value
    yield f"No longer susceptible on {day}", words.percent(1 - left)
    if baseline.has("infection_fatality"):
        yield "Deaths per infection", words.percent(baseline.estimate("infection_fatality").value)
    for result in (result for result in refit.results if result.has(ISOLATION_RATE)):
        rate, count = (result.estimate(name).value for name in (ISOLATION_RATE, ISOLATION_COUNT))
        what = f"Daily isolation that offsets {result.scenario.title}"
        yield what, f"{words.percent(rate)}: {words.people(count)} people"
    shared = table[table["place"] == "all"]
    yield from zip(
        estimate_names(shared, _model(baseline)), _in_words(shared, "value"), strict=True
    )
