"""How much memory and disk a study's scenarios need.

The factors, in constants.py, are fitted to the runs of benchmarks/scaling.py, which prints both
side by side.
"""

import shutil
import sys
from pathlib import Path

from quaranta import limits
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.features.scenarios.assumed import assumed_in
from quaranta.features.scenarios.constants import (
    BATCH_BYTES,
    BYTES_HELD,
    BYTES_OF_SERIES,
    COPIES_AT_WORK,
    CSV_BYTES,
    LABEL_BYTES,
    LIBRARY_BYTES,
    METRIC_BYTES,
    MOST_SUMMARIES,
)
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.geography.areas import charted_areas
from quaranta.study.build import Scenario
from quaranta.study.study import Study

MEND = "Use fewer scenarios, draws, days, places or age bands."


def run_bytes(simulation: Simulation) -> int:
    """Count the bytes of a run's series and of the two terms of its Rt."""
    return 8 * _cells(simulation) * (len(simulation.model.series) + 2)


def require_memory(study: Study, fitted_draws: int = 0) -> None:
    """Refuse a study that would not fit in this machine's memory."""
    limits.require_memory(
        memory_needed(study, fitted_draws), f"{study.path.name}: running it", MEND
    )


def memory_needed(study: Study, fitted_draws: int = 0) -> float:
    """Estimate the bytes for the whole job, with what this process holds already."""
    scenarios = study.scenarios.values()
    runs = [scenario.simulation for scenario in scenarios]
    at_work = max(
        COPIES_AT_WORK * (run_bytes(each.simulation) + _losses(each))
        + _over_draws(study, each, fitted_draws)
        for each in scenarios
    )
    kept = 2 * min(sum(map(run_bytes, runs)), BYTES_HELD) + sum(map(_metric_bytes, runs))
    library = 0 if "jax" in sys.modules else LIBRARY_BYTES
    return limits.memory_in_use() + library + at_work + kept


def disk_needed(study: Study, csv_bytes: int = CSV_BYTES) -> float:
    """Estimate the bytes of the runs that wait on disk, of results.nc and of the CSV files."""
    runs = [scenario.simulation for scenario in study.scenarios.values()]
    rows = sum(_cells(each) * ((8 + csv_bytes) * len(each.model.series) + 8) for each in runs)
    text = sum(LABEL_BYTES * _cells(each) + _metric_bytes(each) / 2 for each in runs)
    waiting = max(0, sum(map(run_bytes, runs)) - BYTES_HELD)
    losses = sum(map(_losses, study.scenarios.values()))
    return waiting + rows + text * csv_bytes / CSV_BYTES + losses


def require_disk(study: Study, folder: Path) -> None:
    """Refuse a study only if its results could not fit even with one digit for each number."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    disk = shutil.disk_usage(nearest)
    if disk.total and disk_needed(study, csv_bytes=2) > disk.free:  # some mounts tell no size
        raise InputError(
            f"{folder}: the results need about {limits.gigabytes(disk_needed(study))} of disk, and "
            f"{limits.gigabytes(disk.free)} is free. Make room, or choose another --out."
        )


def _cells(simulation: Simulation) -> int:
    return len(simulation.dates) * simulation.geography.population.size


def _metric_bytes(simulation: Simulation) -> int:
    return METRIC_BYTES * len(simulation.model.series) * len(simulation.geography.areas)


def _over_draws(study: Study, scenario: Scenario, fitted_draws: int) -> float:
    """Estimate the bytes that are kept of one scenario's draws until it has their quantiles."""
    keys, simulation = study.keys(ScenarioKeys), scenario.simulation
    count = fitted_draws or (keys.draws if assumed_in(study, scenario) else 0)
    count = keys.chance.runs if keys.chance else count
    count, series = min(count, MOST_SUMMARIES), len(simulation.model.series)
    beside_series = 6 if scenario.economy else 2  # Rt, the susceptible share, and four losses
    curves = (series + beside_series) * len(charted_areas(simulation.geography))
    return (
        count * (4 * len(simulation.dates) * curves + _metric_bytes(simulation) / 5)
        + min(count * 4 * _cells(simulation) * series, BYTES_OF_SERIES)
        + min(count * 2 * run_bytes(simulation), BATCH_BYTES)
    )


def _losses(scenario: Scenario) -> int:
    """Count three tables by date, place and sector and two by date and place, of 4 bytes a cell."""
    tables = 3 * len(scenario.economy.sectors) + 2 if scenario.economy else 0
    return 4 * tables * len(scenario.simulation.dates) * len(scenario.simulation.geography.ids)
