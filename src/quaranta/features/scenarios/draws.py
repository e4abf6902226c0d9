"""One scenario over many posterior draws or stochastic runs, in memory that does not grow."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.batch import map_runs
from quaranta.engine.drawn import repays_compiling
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.features.scenarios.assumed import prices_apart
from quaranta.features.scenarios.constants import (
    BYTES_OF_SERIES,
    MOST_MEASURED,
    MOST_SUMMARIES,
    MOST_THOROUGH,
    SORTED_AT_A_TIME,
)
from quaranta.features.scenarios.reducer import Reducer
from quaranta.features.scenarios.result import CURVE, INDICATOR, METRIC, OVER, RunSummary
from quaranta.jobs.workers import Workers
from quaranta.report.frames import QUANTILES

# The series and the curves are most of what is kept. Each kind is one block, which the system takes
# back whole when the scenario ends, and in single precision, since seven digits are plenty.
SERIES, CURVES = ("series", "all"), ("curves", "all")


def over_draws(
    central: Run,
    reducer: Reducer,
    draws: Sequence[Mapping[str, Any]],
    workers: Workers,
    label: str,
    indicators: Callable[[Run], RunSummary] | None = None,
    scenarios: int = 1,
) -> tuple[Run, RunSummary]:
    """Run every draw. Give the central run with median series, and the summaries' quantiles.

    What `indicators` gives, under the kind "indicator", is instead summed over every draw.
    `scenarios` counts those, with this one, that are run over the same draws.
    """
    size = 4 * sum(table.size for table in central.series.values())
    prices, draws = zip(*map(prices_apart, draws), strict=True)
    most_whole = int(np.clip(BYTES_OF_SERIES / size, 3, MOST_SUMMARIES))
    areas = len(central.simulation.geography.areas)
    measured = prices[: max(MOST_SUMMARIES, MOST_MEASURED // areas)]
    job = _Job(central.simulation, reducer, measured, indicators, most_whole)
    gather = partial(_gathered, job, central, draws, label, scenarios)
    medians, summary = workers.whole(gather, draws, label=label)
    return replace(central, series=medians), summary


def _gathered(
    job: "_Job",
    central: Run,
    draws: Sequence[Mapping[str, Any]],
    label: str,
    scenarios: int,
    workers: Workers,
) -> tuple[dict[str, Array], RunSummary]:
    """Keep each draw's summary as it comes, and then take the quantiles."""
    kept: dict[tuple[str, str], _Stack] = {}
    sums: RunSummary = {}
    wanted = (*job.simulation.model.series, "Rt")
    summaries = map_runs(
        job.simulation,
        draws,
        job.keep,
        series=wanted,
        workers=workers,
        label=label,
        templated=repays_compiling(len(draws), scenarios),
    )
    for summary in summaries:
        for key, table in summary.items():
            if key[0] == INDICATOR:
                sums[key] = sums.get(key, 0) + table
                continue
            if key not in kept:
                kept[key] = _Stack(min(len(draws), job.most_kept(key[0])), table)
            kept[key].add(table)
    tables = {key: stack.filled for key, stack in kept.items()}
    series = tables.pop(SERIES)
    curves = zip(job.reducer.curves, tables.pop(CURVES).swapaxes(0, 1), strict=True)
    tables |= {(CURVE, name): table for name, table in curves}
    keys, levels = [key for key in tables if key[0] != OVER], list(QUANTILES.values())
    with ThreadPoolExecutor(workers.threads) as threads:
        middle = threads.map(
            lambda own: _quantiles_by_sorting(own, [0.5])[0], series.swapaxes(0, 1)
        )
        bands = threads.map(lambda key: _quantiles_by_sorting(tables[key], levels), keys)
        medians = dict(zip(sorted(central.series), middle, strict=True))
        quantiles = dict(zip(keys, bands, strict=True))
    return medians, quantiles | sums | job.reducer.draw_by_draw(tables)


class _Stack:
    """A stack holds one table of each draw in one block, so that the draw's own can be freed."""

    def __init__(self, most: int, like: Array) -> None:
        precision = np.float32 if like.dtype == np.float32 else float
        self.tables, self.count = np.empty((most, *like.shape), precision), 0

    def add(self, table: Array) -> None:
        self.tables[self.count] = table
        self.count += 1

    @property
    def filled(self) -> Array:
        return self.tables[: self.count]


@dataclass(frozen=True, eq=False)
class _Job:
    """A job holds what a worker needs to reduce the runs of one scenario."""

    simulation: Simulation
    reducer: Reducer
    prices: Sequence[Mapping[str, Any]]  # of each run whose metrics are kept
    indicators: Callable[[Run], RunSummary] | None
    most_whole: int  # the number of runs whose whole series fit in memory

    def most_kept(self, kind: str) -> int:
        """Count the runs of which `keep` may give tables of this kind."""
        return {SERIES[0]: self.most_whole, METRIC: len(self.prices)}.get(kind, MOST_SUMMARIES)

    def keep(self, run: Run, number: int) -> RunSummary:
        """Reduce one run to what is kept of it, which is less for the later draws."""
        summary = self.indicators(run) if self.indicators else {}
        if number < MOST_SUMMARIES:
            summary |= self.reducer(run, self.prices[number], thorough=number < MOST_THOROUGH)
            curves = [summary.pop((CURVE, name)) for name in self.reducer.curves]
            summary[CURVES] = np.array(curves, np.float32)
        elif number < len(self.prices):  # a mean that rests on rare outbreaks needs every run
            summary |= self.reducer.metrics_alone(run, self.prices[number])
        if number < self.most_whole:
            summary[SERIES] = np.array([run.series[n] for n in sorted(run.series)], np.float32)
        return summary


def _quantiles_by_sorting(tables: Array, levels: list[float]) -> Array:
    """Give what `np.quantile` gives along the first axis, four to six times as fast.

    NumPy partitions each column of draws on its own; sorting contiguous blocks is vectorised. With
    200 draws on Italy's provinces, `np.quantile` would add a sixth to the time of a scenario.
    """
    columns = tables.reshape(len(tables), -1)
    position = np.array(levels) * (len(tables) - 1)
    ranks = np.array([np.floor(position), np.ceil(position)], dtype=int)
    ends = np.empty((columns.shape[1], *ranks.shape))
    for first in range(0, len(ends), SORTED_AT_A_TIME):
        ordered = columns[:, first : first + SORTED_AT_A_TIME].T.copy()
        ordered.sort()
        ends[first : first + SORTED_AT_A_TIME] = ordered[:, ranks]
    below, above = ends.transpose(1, 2, 0)
    with np.errstate(invalid="ignore"):
        quantiles = below + position[:, None] % 1 * (above - below)
    return quantiles.reshape(len(levels), *tables.shape[1:])
