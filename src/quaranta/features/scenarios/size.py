"""How much memory and disk a study's scenarios need. The factors are estimates."""

import shutil
from pathlib import Path

from quaranta import limits
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.study.build import Scenario
from quaranta.study.study import Study

BYTES_HELD = 100e6  # of runs at a time; and of finished runs, past which they wait on disk
COPIES_AT_WORK = 5  # of one run: itself, its baseline, the solver's, and what is being written
FIGURE_BYTES = 200  # for each series and area of a scenario: a few figures, at five quantiles
CSV_BYTES = 18  # of a number at full precision
MUCH_DISK = 20 * 2**30
MEND = "Use fewer scenarios, days, places or age bands."


def run_bytes(simulation: Simulation) -> int:
    """Its series, and the two terms of Rt."""
    return 8 * _cells(simulation) * (len(simulation.model.series) + 2)


def memory_needed(study: Study) -> float:
    """For the whole job, with what this process holds already."""
    at_work, kept = 0, 0
    for scenario in study.scenarios.values():
        simulation = scenario.simulation
        at_work = max(at_work, COPIES_AT_WORK * (run_bytes(simulation) + _losses(scenario)))
        kept += FIGURE_BYTES * len(simulation.model.series) * len(simulation.geography.areas)
    return limits.memory_in_use() + at_work + kept


def disk_needed(study: Study, csv_bytes: int = CSV_BYTES) -> float:
    """The runs that wait on disk, results.nc and trajectories.csv."""
    runs = [scenario.simulation for scenario in study.scenarios.values()]
    numbers = sum(_cells(each) * len(each.model.series) for each in runs)
    waiting = max(0, sum(map(run_bytes, runs)) - BYTES_HELD)
    return waiting + (8 + csv_bytes) * numbers + sum(map(_losses, study.scenarios.values()))


def require_disk(study: Study, folder: Path) -> None:
    """Refuses only what could not fit even if every number were a single digit."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    disk = shutil.disk_usage(nearest)
    if disk.total and disk_needed(study, csv_bytes=2) > disk.free:  # some mounts tell no size
        raise InputError(
            f"{folder}: the results need about {limits.gigabytes(disk_needed(study))} of disk, and "
            f"{limits.gigabytes(disk.free)} is free. Make room, or choose another --out."
        )


def _cells(simulation: Simulation) -> int:
    return len(simulation.dates) * simulation.geography.population.size


def _losses(scenario: Scenario) -> int:
    """Three tables by date, place and sector, in single precision."""
    sectors = len(scenario.economy.sectors) if scenario.economy else 0
    return 12 * sectors * len(scenario.simulation.dates) * len(scenario.simulation.geography.ids)
