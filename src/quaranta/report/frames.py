"""Results as the tidy frames that charts take, and names as a reader should see them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from quaranta.features.scenarios.result import ScenarioResult
from quaranta.features.scenarios.summary import charted_areas
from quaranta.geography.geography import Geography
from quaranta.models.model import Model
from quaranta.observations.data import Observed

MOST_PANELS = 60
MOST_MARKS = 12
NACE = {
    "A": "Agriculture",
    "B-E": "Industry",
    "F": "Construction",
    "G-I": "Trade, transport, hotels",
    "J": "Information",
    "K": "Finance",
    "L": "Real estate",
    "M_N": "Business services",
    "O-Q": "Public services",
    "R-U": "Arts, other services",
}


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def axis_title(model: Model, series: str) -> str:
    return capitalised(model.label(series)) + (" per day" if model.is_incidence(series) else "")


def area_names(geography: Geography) -> dict[str, str]:
    """A name for each area. Places that share one have their id beside it."""
    names = pd.Series(geography.names, geography.ids)
    clash = names.duplicated(keep=False) | names.isin(geography.regions)
    places = {id_: f"{name} ({id_})" if clash[id_] else name for id_, name in names.items()}
    return {area: area for area in geography.areas} | {"all": "All places"} | places


def sector_names(sectors: Sequence[str]) -> dict[str, str]:
    """Eurostat's ten groups of activities have names. Other sectors keep their own."""
    return NACE if set(sectors) == set(NACE) else {sector: sector for sector in sectors}


def panels(geography: Geography) -> tuple[str, list[str]]:
    """What small multiples show, "region" or "place", and which: at most the most populous."""
    regions = sorted(set(geography.regions))
    few_places = geography.ids[0] in charted_areas(geography)
    if few_places and len(regions) < 5 and len(geography.ids) > 1:
        return "place", list(geography.ids)
    largest = sorted(
        regions, key=lambda region: -geography.residents[geography.areas[region]].sum()
    )
    return "region", sorted(largest[:MOST_PANELS]) if len(regions) > 1 else []


def scenario_curves(
    results: Sequence[ScenarioResult], name: str, areas: list[str] | None = None
) -> pd.DataFrame:
    """A curve with a `series` for each scenario that has it, and a `panel` for each area."""
    frame = pd.concat(
        result.curve(name, areas).assign(series=result.case.scenario)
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


def measure_marks(results: Sequence[ScenarioResult]) -> pd.DataFrame:
    """The dates on which measures start, and end, everywhere that they apply."""
    marks = pd.concat(result.switches.assign(scenario=result.case.scenario) for result in results)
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
            "series": result.case.scenario,
            "date": simulation.dates[day],
            "place": pd.Categorical.from_codes(place, geography.ids),
            "value": rates.ravel(),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)
