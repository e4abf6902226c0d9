"""What each scenario costs, and who cannot work: over time, by sector and by place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from quaranta.arrays import Array, safe_divide
from quaranta.economy.absence import Absence
from quaranta.economy.economy import Economy
from quaranta.economy.losses import CARE, CLOSURE, LOSS, SICKNESS, Accounts, has_loss
from quaranta.economy.restrictions import share_left
from quaranta.features.scenarios.report.curves import measure_dates, scenario_curves
from quaranta.features.scenarios.result import ScenarioResult, StudyResults
from quaranta.metrics import units
from quaranta.metrics.costs import LOSS_SHARE, sector_loss_name
from quaranta.report import titles, words
from quaranta.report.charts.curves import curves, small_multiples
from quaranta.report.charts.place_map import can_map, place_map
from quaranta.report.charts.rows import bars
from quaranta.report.frames import MOST_PANELS, money_unit, sector_names
from quaranta.report.page import Block, Chapter, Figure, Part, Row, Text

CAUSES = (CLOSURE, SICKNESS, CARE)  # in the order of the chart


def _has_workers(result: ScenarioResult) -> bool:
    economy = result.scenario.economy
    return bool(economy and economy.workers.employed.any())


def costs(scenarios: StudyResults) -> Part:
    """Write the chapter on the loss: by cause, date, sector and place."""
    results = [result for result in scenarios.of_variant() if has_loss(result.scenario.economy)]
    if not results:
        return Part()
    economy = results[0].scenario.economy
    assert economy
    told = (
        f"The loss is wages and hospital care, counted {results[0].dates_in_words}. Wages are "
        "all that workers earn, before any public support. The loss is no measure of output."
    )
    section = results[0].scenario.setup.economy
    if section and section.production and not economy.production:
        told += " Lost output needs a table that this dataset lacks, and its measured version has."
    if _places_look_alike(results):
        told += (
            " No map is drawn: all places are given one mix of sectors and the same closures, so "
            "it could not show where the loss falls."
        )
    blocks: list[Block] = [
        Text(told),
        Row([_by_cause(results, economy), _over_time(results, economy)]),
    ]
    figures = [*_by_sector(results, economy), *_by_place(results)]
    return Part([Chapter("What it costs", [*blocks, Row(figures)] if figures else blocks)])


def _places_look_alike(results: Sequence[ScenarioResult]) -> bool:
    """Tell whether closures that differ only by sector meet one mix of sectors everywhere."""
    economy, geography = results[0].scenario.economy, results[0].geography
    assert economy
    if len(economy.sectors) < 2 or len(geography.ids) < 2 or not can_map(geography):
        return False
    incomes = economy.daily_income[economy.daily_income.any(axis=1)]
    mixes = incomes / incomes.sum(axis=1, keepdims=True)
    shares = [share_left(r.run, economy.sectors, lambda part: part.close) for r in results]
    is_national = all(np.allclose(left, left[:, :1]) for left in shares)
    return np.allclose(mixes, mixes[:1]) and is_national and any((s < 1).any() for s in shares)


def in_money_units(frame: pd.DataFrame, currency: str) -> tuple[pd.DataFrame, str]:
    """Scale a table's amounts for an axis, and name their unit."""
    size, unit = money_unit(frame["value"].max(), currency)
    amounts = frame.select_dtypes(np.floating).columns
    return frame.assign(**{name: frame[name] / size for name in amounts}), unit


def _by_cause(results: Sequence[ScenarioResult], economy: Economy) -> Figure:
    rows = [
        (result.scenario.title, result.metrics[name].heading, result.estimate(name).value)
        for result in results
        for name in CAUSES
    ]
    losses = pd.DataFrame(rows, columns=["label", "series", "value"])
    frame, unit = in_money_units(losses, economy.currency)
    totals = losses.groupby("series")["value"].sum()
    share = words.percent(float(safe_divide(totals.max(), totals.sum())))
    title = f"The loss, by cause: {share} is from {str(totals.idxmax()).lower()}"
    if len(results) > 1:
        title += ", over all scenarios"
    return Figure("loss-by-cause", title, bars(frame, x_title=f"Loss ({unit})", stacked=True))


def _over_time(results: Sequence[ScenarioResult], economy: Economy) -> Figure:
    losses = scenario_curves(results, LOSS)
    frame, unit = in_money_units(losses, economy.currency)
    chart = curves(frame, y_title=f"Loss per day ({unit})", measures=measure_dates(results))
    return Figure(
        "loss-by-date",
        titles.over_time("The loss per day", losses, units.money(economy.currency).roughly),
        chart,
    )


def _by_sector(results: Sequence[ScenarioResult], economy: Economy) -> list[Figure]:
    if len(economy.sectors) < 2:
        return []
    rows = [
        {
            "label": name,
            "series": result.scenario.title,
            **result.estimate(sector_loss_name(sector))._asdict(),
        }
        for sector, name in sector_names(economy.sectors).items()
        for result in results
        if result.has(sector_loss_name(sector))
    ]
    frame, unit = in_money_units(pd.DataFrame(rows).dropna(axis="columns"), economy.currency)
    title = titles.by_label(
        "Wages lost, by sector", pd.DataFrame(rows), style=units.money(economy.currency).roughly
    )
    return [Figure("loss-by-sector", title, bars(frame, x_title=f"Wages lost ({unit})"))]


def _by_place(results: Sequence[ScenarioResult]) -> list[Figure]:
    geography = results[0].geography
    if not can_map(geography) or len(geography.ids) < 2 or _places_look_alike(results):
        return []
    places = list(geography.ids)
    frame = pd.concat(
        (100 * r.by_area(LOSS_SHARE).loc[places]).assign(place=places, series=r.scenario.title)
        for r in results
    ).reset_index(drop=True)
    chart = place_map(geography, frame, value_title="% of the period's wages")
    found = titles.by_place_in_each("The share of wages lost", geography, frame, titles.per_cent)
    return [Figure.of_several("loss-by-place", found, chart)]


class Absences(NamedTuple):
    """These tables count the workers whom one scenario loses."""

    scenario: str
    dates: Array
    employed: pd.DataFrame  # [place, sector]
    sick: Array  # [day, sector]
    idle: Array  # [day, sector]
    worst_day: int
    by_place: Array  # on the worst day


def workforce(scenarios: StudyResults) -> Part:
    """Write the chapter on who cannot work."""
    results = [
        r for r in scenarios.of_variant() if _has_workers(r) and len(r.run.simulation.dates) > 1
    ]
    if not results:
        return Part()
    absences = list(map(_absences, results))
    blocks: list[Block] = [
        Text(_finding(absences)),
        Text(_who_is_counted(results[0])),
        _absent_by_sector(absences, "workers-lost", "Workers lost, by sector", with_idle=True),
    ]
    if any(each.idle.any() for each in absences):
        title = "Workers lost to sickness alone, by sector"
        blocks.append(_absent_by_sector(absences, "workers-sick", title, with_idle=False))
    return Part([Chapter("Who cannot work", [*blocks, *_maps(results, absences)])])


def _who_is_counted(result: ScenarioResult) -> str:
    assert result.scenario.economy
    model = result.run.simulation.model
    absence = Absence(result.run.simulation, result.scenario.economy)
    groups = [
        model.label(name) if np.all(share == 1) else f"a share of the {model.label(name)}"
        for name, share in absence.shares.items()
    ]
    counted = f"Counted as too sick to work: {words.listing(groups, 12) if groups else 'nobody'}."
    if absence.deaths:
        return f"{counted} Those whom the disease kills earn nothing for the rest of the run."
    return counted


def _absences(result: ScenarioResult) -> Absences:
    economy, simulation = result.scenario.economy, result.run.simulation
    assert economy
    accounts, employed = Accounts(result.run, economy), economy.workers.employed
    sick, idle = accounts.sick @ employed, np.einsum("dps,ps->ds", accounts.idle, employed)
    worst = int((sick + idle).sum(axis=1).argmax())
    by_place = ((accounts.sick[worst, :, None] + accounts.idle[worst]) * employed).sum(axis=1)
    table = pd.DataFrame(employed, simulation.geography.ids, economy.sectors)
    return Absences(
        result.scenario.title, simulation.dates[:-1], table, sick, idle, worst, by_place
    )


def _finding(absences: Sequence[Absences]) -> str:
    alike: dict[str, list[str]] = {}
    for each in absences:
        alike.setdefault(_at_worst(each), []).append(each.scenario)
    if len(alike) == 1 and len(absences) > 1:
        return f"In every scenario, {_at_worst(absences[0])}"
    return " ".join(f"In {words.listing(names)}, {worst}" for worst, names in alike.items())


def _at_worst(absences: Absences) -> str:
    lost, employed = absences.by_place.sum(), absences.employed.to_numpy().sum()
    return (
        f"at most {words.people(lost)} workers "
        f"({words.percent(float(safe_divide(lost, employed)))}) are off work, on "
        f"{words.day(absences.dates[absences.worst_day])}."
    )


def _absent_by_sector(
    absences: Sequence[Absences], name: str, title: str, *, with_idle: bool
) -> Figure:
    def rows(each: Absences) -> pd.DataFrame:
        employed = each.employed.sum()
        absent = each.sick + each.idle if with_idle else each.sick
        lost = 100 * safe_divide(absent, employed.to_numpy())
        table = pd.DataFrame(lost, pd.Index(each.dates, name="x"), employed.index)
        largest = table[sorted(employed.nlargest(MOST_PANELS).index)]
        largest = largest.rename(columns=sector_names(list(employed.index)))
        return largest.reset_index().melt("x", var_name="panel").assign(series=each.scenario)

    frame = pd.concat(map(rows, absences))
    title = titles.by_label(title, frame, "panel", titles.per_cent)
    return Figure(name, title, small_multiples(frame, y_title="% of workers"))


def _maps(results: Sequence[ScenarioResult], absences: Sequence[Absences]) -> list[Block]:
    geography, economy = results[0].geography, results[0].scenario.economy
    assert economy
    if not can_map(geography) or len(geography.ids) < 2 or _places_look_alike(results):
        return []

    def mapped(name: str, title: str, unit: str, values: dict[str, Array]) -> Figure:
        table = pd.DataFrame(values, pd.Index(geography.ids, name="place"))
        frame = table.reset_index().melt("place", var_name="series")
        found = titles.by_place_in_each(title, geography, frame, titles.roughly)
        chart = place_map(geography, frame, value_title=unit, scale="sqrt")
        return Figure.of_several(name, found, chart)

    losses = {r.scenario.title: r.by_area(LOSS)["value"][list(geography.ids)] for r in results}
    size, unit = money_unit(max(loss.max() for loss in losses.values()), economy.currency)
    employed = {"": absences[0].employed.sum(axis=1)}
    lost = {each.scenario: each.by_place for each in absences}
    figures = [
        mapped("workers-by-place", "Workers, by place", "Workers", employed),
        mapped("workers-lost-by-place", "Workers lost on the worst day", "Workers", lost),
        mapped(
            "loss-in-money", f"The loss in {unit}", unit, {k: v / size for k, v in losses.items()}
        ),
    ]
    return [Row(figures)]
