"""The files that hold a study's scenarios."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from quaranta.arrays import Array, safe_divide
from quaranta.economy.losses import Accounts, labelled_losses
from quaranta.engine.results import labelled
from quaranta.features.scenarios.result import (
    CURVE,
    MEDIAN,
    METRIC,
    ScenarioResult,
    StudyResults,
)
from quaranta.features.scenarios.switches import SWITCH_COLUMNS
from quaranta.geography.areas import charted_areas
from quaranta.report.csv import write_csv
from quaranta.report.folder import RESULTS_FORMAT
from quaranta.report.frames import QUANTILES
from quaranta.report.netcdf import Stack, write_netcdf
from quaranta.report.page import Part
from quaranta.version import __version__

ROWS_AT_A_TIME = 200_000


def files(scenarios: StudyResults) -> Part:
    """List the files of the scenarios, each with the function that writes it."""
    results = list(scenarios.results.values())
    return Part(
        files={
            "summary.csv": partial(_write_summary, results),
            "switches.csv": partial(_write_switches, results),
            "trajectories.csv": partial(_write_trajectories, results),
            "results.nc": partial(_write_netcdf, scenarios),
        },
    )


def _write_summary(results: list[ScenarioResult], path: Path) -> None:
    write_csv(path, (result.summary for result in results), list(results[0].summary))


def _write_switches(results: list[ScenarioResult], path: Path) -> None:
    frames = (result.switches.assign(scenario=result.scenario.name) for result in results)
    write_csv(path, frames, ["scenario", *SWITCH_COLUMNS])


def _write_trajectories(results: list[ScenarioResult], path: Path) -> None:
    simulations = [result.run.simulation for result in results]
    keys = ["scenario", "date", "place"]
    if any(simulation.geography.ages for simulation in simulations):
        keys.append("age")
    series = dict.fromkeys(name for simulation in simulations for name in simulation.model.series)
    write_csv(path, (rows for result in results for rows in _rows(result)), [*keys, *series])


def _rows(result: ScenarioResult) -> Iterator[pd.DataFrame]:
    simulation = result.run.simulation
    geography, model = simulation.geography, simulation.model
    series = {name: result.run.known(name) for name in model.series}
    places, ages = geography.population.shape
    days = max(1, ROWS_AT_A_TIME // (places * ages))
    for first in range(0, len(simulation.dates), days):
        dates = simulation.dates[first : first + days]
        day, place, age = np.indices((len(dates), places, ages)).reshape(3, -1)
        columns = {
            "scenario": pd.Categorical.from_codes(0 * day, [result.scenario.name]),
            "date": dates[day],
            "place": pd.Categorical.from_codes(place, geography.ids),
            **({"age": pd.Categorical.from_codes(age, geography.ages)} if geography.ages else {}),
        }
        columns |= {name: table[first : first + days].ravel() for name, table in series.items()}
        yield pd.DataFrame(columns, copy=False)


def _write_netcdf(scenarios: StudyResults, path: Path) -> None:
    """Write the study's own scenarios at the root, and each variant in a group."""
    variants = dict.fromkeys(result.scenario.variant for result in scenarios.results.values())
    write_netcdf(path, {variant: _stack(scenarios.of_variant(variant)) for variant in variants})


def _stack(results: list[ScenarioResult]) -> Stack:
    frame = xr.merge(map(_coordinates, results), join="outer", compat="override")
    frame.coords["scenario"] = np.array([r.scenario.label for r in results], dtype=object)
    frame.attrs |= {"format": RESULTS_FORMAT, "version": __version__}
    return Stack("scenario", frame, map(_dataset, results))


def _coordinates(result: ScenarioResult) -> xr.Dataset:
    labels = {
        "figure": [name for kind, name in result.quantiles if kind == METRIC],
        "curve": [name for kind, name in result.quantiles if kind == CURVE],
        "area": list(result.geography.areas),
        "charted_area": charted_areas(result.geography),
    }
    if economy := result.scenario.economy:
        labels["sector"] = list(economy.sectors)
    coords = {name: np.array(each, dtype=object) for name, each in labels.items()}
    coords["quantile"] = np.array(list(QUANTILES.values()))[_known(result)]
    return labelled(result.run.simulation, {}).assign_coords(coords)


def _known(result: ScenarioResult) -> slice:
    return slice(None) if result.draws else slice(MEDIAN, MEDIAN + 1)


def _dataset(result: ScenarioResult) -> xr.Dataset:
    def stacked(kind: str) -> Array:
        return np.stack(
            [t[_known(result)] for (of, _), t in result.quantiles.items() if of == kind]
        )

    simulation = result.run.simulation
    series = {name: result.run.series[name] for name in simulation.model.series}
    dataset = labelled(simulation, series).assign_coords(_coordinates(result).coords)
    dataset["figures"] = (("figure", "quantile", "area"), stacked(METRIC))
    dataset["curves"] = (("curve", "quantile", "date", "charted_area"), stacked(CURVE))
    dataset["Rt"] = (("date", "place"), safe_divide(*result.run.rt_terms))
    if economy := result.scenario.economy:
        losses = labelled_losses(Accounts(result.run, economy))
        dataset = dataset.merge(losses.astype(np.float32), join="outer", compat="override")
    return dataset
