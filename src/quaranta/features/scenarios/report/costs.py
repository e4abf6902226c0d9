"""What each scenario costs: by cause, over time, by sector and by place."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from quaranta.economy.economy import Economy
from quaranta.features.scenarios.report.frames import measure_dates, scenario_curves
from quaranta.features.scenarios.result import ScenarioResult, StudyResults
from quaranta.report.charts.bars import bars
from quaranta.report.charts.curves import curves
from quaranta.report.charts.place_map import can_map, place_map
from quaranta.report.frames import money_unit, sector_names
from quaranta.report.page import Block, Chapter, Figure, Row
from quaranta.report.part import Part

CAUSES = {"loss_closure": "Closures", "loss_sickness": "Sickness", "loss_care": "Hospital care"}


def costs(scenarios: StudyResults) -> Part:
    results = [result for result in scenarios.of_variant() if result.scenario.economy]
    if not results:
        return Part()
    economy = results[0].scenario.economy
    assert economy
    blocks: list[Block] = [Row([_by_cause(results, economy), _over_time(results, economy)])]
    figures = [*_by_sector(results, economy), *_by_place(results)]
    return Part([Chapter("What it costs", [*blocks, Row(figures)] if figures else blocks)])


def _scaled(frame: pd.DataFrame, currency: str) -> tuple[pd.DataFrame, str]:
    size, unit = money_unit(frame["value"].max(), currency)
    amounts = frame.select_dtypes(np.floating).columns
    return frame.assign(**{name: frame[name] / size for name in amounts}), unit


def _by_cause(results: Sequence[ScenarioResult], economy: Economy) -> Figure:
    rows = [
        (result.scenario.label, cause, result.figure(figure).value)
        for result in results
        for figure, cause in CAUSES.items()
    ]
    frame, unit = _scaled(
        pd.DataFrame(rows, columns=["label", "series", "value"]), economy.currency
    )
    return Figure(
        "loss-by-cause", "The loss, by cause", bars(frame, x_title=f"Loss ({unit})", stacked=True)
    )


def _over_time(results: Sequence[ScenarioResult], economy: Economy) -> Figure:
    frame, unit = _scaled(scenario_curves(results, "loss"), economy.currency)
    chart = curves(
        frame, x_title="Date", y_title=f"Loss per day ({unit})", measures=measure_dates(results)
    )
    return Figure("loss-by-date", "The loss, day by day", chart)


def _by_sector(results: Sequence[ScenarioResult], economy: Economy) -> list[Figure]:
    if len(economy.sectors) < 2:
        return []
    rows = [
        {
            "label": name,
            "series": result.scenario.label,
            **result.figure(f"loss_in_{sector}")._asdict(),
        }
        for sector, name in sector_names(economy.sectors).items()
        for result in results
        if result.has(f"loss_in_{sector}")
    ]
    frame, unit = _scaled(pd.DataFrame(rows).dropna(axis="columns"), economy.currency)
    return [
        Figure(
            "loss-by-sector", "Income lost, by sector", bars(frame, x_title=f"Income lost ({unit})")
        )
    ]


def _by_place(results: Sequence[ScenarioResult]) -> list[Figure]:
    geography = results[0].run.simulation.geography
    if not can_map(geography) or len(geography.ids) < 2:
        return []
    frame = pd.concat(
        pd.DataFrame(
            {
                "series": result.scenario.label,
                "place": geography.ids,
                "value": 100
                * result.by_area("loss_share")["value"][list(geography.ids)].to_numpy(),
            }
        )
        for result in results
    )
    chart = place_map(geography, frame, value_title="% of the period's income")
    return [Figure("loss-by-place", "The loss, by place", chart)]
