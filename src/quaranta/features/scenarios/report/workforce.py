"""Who cannot work: by sector over time, and by place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from quaranta.arrays import Array, safe_divide
from quaranta.economy.losses import Accounts
from quaranta.features.scenarios.result import ScenarioResult, StudyResults
from quaranta.report import words
from quaranta.report.charts.place_map import can_map, place_map
from quaranta.report.charts.small_multiples import small_multiples
from quaranta.report.frames import MOST_PANELS, money_unit, sector_names
from quaranta.report.page import Block, Chapter, Figure, Row, Text
from quaranta.report.part import Part


class Absences(NamedTuple):
    """The workers whom one scenario loses."""

    scenario: str
    dates: Array
    employed: pd.DataFrame  # [place, sector]
    sick: Array  # [day, sector]
    idle: Array  # [day, sector]
    worst_day: int
    by_place: Array  # on the worst day


def workforce(scenarios: StudyResults) -> Part:
    results = [
        r for r in scenarios.of_variant() if r.scenario.economy and len(r.run.simulation.dates) > 1
    ]
    if not results:
        return Part()
    absences = list(map(_absences, results))
    blocks: list[Block] = [
        Text(_finding(absences)),
        _by_sector(absences, "workers-lost", "Workers lost, by sector", with_idle=True),
    ]
    if any(each.idle.any() for each in absences):
        title = "Workers lost to sickness alone, by sector"
        blocks.append(_by_sector(absences, "workers-sick", title, with_idle=False))
    return Part([Chapter("Who cannot work", [*blocks, *_maps(results, absences)])])


def _absences(result: ScenarioResult) -> Absences:
    economy, simulation = result.scenario.economy, result.run.simulation
    assert economy
    accounts, employed = Accounts(result.run, economy), economy.workers.employed
    sick, idle = accounts.sick @ employed, np.einsum("dps,ps->ds", accounts.idle, employed)
    worst = int((sick + idle).sum(axis=1).argmax())
    by_place = ((accounts.sick[worst, :, None] + accounts.idle[worst]) * employed).sum(axis=1)
    table = pd.DataFrame(employed, simulation.geography.ids, economy.sectors)
    return Absences(
        result.scenario.label, simulation.dates[:-1], table, sick, idle, worst, by_place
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


def _by_sector(absences: Sequence[Absences], name: str, title: str, *, with_idle: bool) -> Figure:
    def rows(each: Absences) -> pd.DataFrame:
        employed = each.employed.sum()
        lost = 100 * safe_divide(each.sick + with_idle * each.idle, employed.to_numpy())
        table = pd.DataFrame(lost, pd.Index(each.dates, name="x"), employed.index)
        largest = table[sorted(employed.nlargest(MOST_PANELS).index)]
        largest = largest.rename(columns=sector_names(list(employed.index)))
        return largest.reset_index().melt("x", var_name="panel").assign(series=each.scenario)

    frame = pd.concat(map(rows, absences))
    return Figure(name, title, small_multiples(frame, x_title="Date", y_title="% of workers"))


def _maps(results: Sequence[ScenarioResult], absences: Sequence[Absences]) -> list[Block]:
    geography, economy = results[0].run.simulation.geography, results[0].scenario.economy
    assert economy
    if not can_map(geography) or len(geography.ids) < 2:
        return []

    def mapped(name: str, title: str, unit: str, values: dict[str, Array]) -> Figure:
        table = pd.DataFrame(values, pd.Index(geography.ids, name="place"))
        frame = table.reset_index().melt("place", var_name="series")
        return Figure(name, title, place_map(geography, frame, value_title=unit, scale="sqrt"))

    losses = {r.scenario.label: r.by_area("loss")["value"][list(geography.ids)] for r in results}
    size, unit = money_unit(max(loss.max() for loss in losses.values()), economy.currency)
    employed = {"": absences[0].employed.sum(axis=1)}
    lost = {each.scenario: each.by_place for each in absences}
    figures = [
        mapped("workers-by-place", "Workers, by place", "Workers", employed),
        mapped("workers-lost-by-place", "Workers lost on the worst day", "Workers", lost),
        mapped(
            "loss-in-money", "The loss in money", unit, {k: v / size for k, v in losses.items()}
        ),
    ]
    return [Row(figures)]
