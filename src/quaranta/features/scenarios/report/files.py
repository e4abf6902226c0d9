"""The files that hold a study's scenarios."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from quaranta.arrays import safe_divide
from quaranta.economy.losses import Accounts, labelled_losses
from quaranta.engine.results import labelled
from quaranta.features.scenarios.result import MEDIAN, ScenarioResult, StudyResults
from quaranta.geography.areas import charted_areas
from quaranta.report.csv import write_csv
from quaranta.report.folder import RESULTS_FORMAT
from quaranta.report.frames import QUANTILES
from quaranta.report.page import Part
from quaranta.version import __version__

ROWS_AT_A_TIME = 200_000


def files(scenarios: StudyResults) -> Part:
    results = list(scenarios.results.values())
    switches = {result.scenario.name: result.switches for result in results}
    return Part(
        tables={
            "summary.csv": pd.concat([result.summary for result in results]),
            "switches.csv": pd.concat(switches, names=["scenario"]).reset_index("scenario"),
        },
        files={
            "trajectories.csv": partial(_write_trajectories, results),
            "results.nc": partial(_write_netcdf, scenarios),
        },
    )


def _write_trajectories(results: list[ScenarioResult], path: Path) -> None:
    simulations = [result.run.simulation for result in results]
    keys = ["scenario", "date", "place"] + ["age"] * any(s.geography.ages for s in simulations)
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
    """The study's own scenarios at the root, and each variant in a group."""
    groups = {}
    for variant in dict.fromkeys(result.scenario.variant for result in scenarios.results.values()):
        results = scenarios.of_variant(variant)
        names = xr.Variable("scenario", np.array([r.scenario.label for r in results], dtype=object))
        parts = list(map(_dataset, results))
        joined = xr.concat(
            parts, names, join="outer", coords="minimal", compat="override", data_vars="all"
        )
        groups[variant] = joined.assign_attrs(format=RESULTS_FORMAT, version=__version__)
    taken = {".", *(groups[""].variables if "" in groups else ())}
    for number, (variant, dataset) in enumerate(groups.items()):
        group = variant
        while group in taken:  # a group cannot share its name with a variable
            group += "_"
        taken.add(group)
        dataset.to_netcdf(path, "a" if number else "w", group=group or None, engine="h5netcdf")


def _dataset(result: ScenarioResult) -> xr.Dataset:
    simulation = result.run.simulation
    dataset = labelled(
        simulation, {name: result.run.series[name] for name in simulation.model.series}
    )
    levels = np.array(list(QUANTILES.values()))
    kept = slice(None) if result.draws else slice(MEDIAN, MEDIAN + 1)

    def stacked(kind: str) -> tuple[list[str], Any]:
        tables = {name: table[kept] for (of, name), table in result.quantiles.items() if of == kind}
        return list(tables), np.stack(list(tables.values()))

    (figures, by_figure), (curves, by_curve) = stacked("figure"), stacked("curve")
    labels = {
        "figure": figures,
        "curve": curves,
        "area": list(simulation.geography.areas),
        "charted_area": charted_areas(simulation.geography),
    }
    dataset = dataset.assign_coords({k: np.array(v, dtype=object) for k, v in labels.items()})
    dataset.coords["quantile"] = levels[kept]
    dataset["figures"] = (("figure", "quantile", "area"), by_figure)
    dataset["curves"] = (("curve", "quantile", "date", "charted_area"), by_curve)
    dataset["Rt"] = (("date", "place"), safe_divide(*result.run.rt_terms))
    if economy := result.scenario.economy:
        losses = labelled_losses(Accounts(result.run, economy))
        dataset = dataset.merge(losses.astype(np.float32), join="outer", compat="override")
    return dataset
