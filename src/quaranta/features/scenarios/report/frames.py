"""Scenarios as the tidy frames that charts take."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from quaranta.features.scenarios.result import ScenarioResult
from quaranta.observations.data import Observed
from quaranta.report.frames import area_names

MOST_MARKS = 12


def scenario_curves(
    results: Sequence[ScenarioResult], name: str, areas: list[str] | None = None
) -> pd.DataFrame:
    """A curve with a `series` for each scenario that has it, and a `panel` for each area."""
    frame = pd.concat(
        result.curve(name, areas).assign(series=result.scenario.label)
        for result in results
        if ("curve", name) in result.quantiles
    )
    names = area_names(results[0].run.simulation.geography)
    return frame.assign(panel=frame["area"].map(names)).drop(columns="area")


def observed_totals(observed: Sequence[Observed], series: str) -> pd.DataFrame | None:
    """`x` and `value` per day, if some observations count the whole of a series in every place."""
    for each in observed:
        source = each.source
        is_whole = source.reported == 1 and not (source.running_total or len(source.ages))
        if source.series == series and is_whole:
            total = each.summed("all")
            if len(total.areas["all"]) == len(each.geography.ids):
                middles = total.dates - total.days // 2
                return pd.DataFrame(
                    {"x": middles, "value": total.counts[:, 0] / total.days}
                ).dropna()
    return None


def measure_dates(results: Sequence[ScenarioResult]) -> pd.DataFrame:
    """The dates on which measures start, and end, everywhere that they apply."""
    marks = pd.concat(result.switches.assign(scenario=result.scenario.label) for result in results)
    found: dict[pd.Timestamp, list[str]] = {}
    first = results[0].run.simulation.dates[0]
    for (measure, switch), rows in marks.dropna().groupby(["measure", "switch"], sort=False):
        if rows["date"].nunique() == 1 and rows["date"].iloc[0] > first:
            label = str(measure) if switch == "on" else f"end of “{measure}”"
            found.setdefault(rows["date"].iloc[0], []).append(label)
    dates = sorted(found)[:MOST_MARKS]
    return pd.DataFrame({"x": dates, "label": ["; ".join(found[date]) for date in dates]})


def per_100k(results: Sequence[ScenarioResult], series: str) -> pd.DataFrame:
    """`series` (the scenario), `date`, `place` and `value`, for a map with a slider."""
    frames = []
    for result in (result for result in results if series in result.run.series):
        simulation = result.run.simulation
        geography = simulation.geography
        rates = 1e5 * result.run.series[series].sum(axis=-1) / np.maximum(geography.residents, 1e-9)
        day, place = np.indices(rates.shape).reshape(2, -1)
        columns = {
            "series": result.scenario.label,
            "date": simulation.dates[day],
            "place": pd.Categorical.from_codes(place, geography.ids),
            "value": rates.ravel(),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)
