"""One scenario over many posterior draws or stochastic runs, in memory that does not grow."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.engine.reductions import Reduction, reduce_draws
from quaranta.engine.results import Run
from quaranta.features.scenarios.assumed import prices_apart
from quaranta.features.scenarios.constants import (
    BYTES_OF_SERIES,
    MOST_EXTENDED,
    MOST_MEASURED,
    MOST_SUMMARIES,
    SORTED_AT_A_TIME,
)
from quaranta.features.scenarios.intrinsic import IntrinsicMetrics
from quaranta.features.scenarios.reducer import Prices, Reducer
from quaranta.features.scenarios.result import CURVE, INDICATOR, METRIC, OVER, RunSummary
from quaranta.jobs.workers import Workers
from quaranta.report.frames import QUANTILES

# The series and the curves are most of what is kept. Each kind is one block, which the system takes
# back whole when the scenario ends, and in single precision, since seven digits are plenty.
SERIES, CURVES = ("series", "all"), ("curves", "all")


@dataclass(frozen=True, eq=False)
class OverDraws:
    """This summarises one scenario over its draws.

    Attributes:
        central: its run at the central values.
        reducer: what is kept of each run.
        intrinsic: the intrinsic metrics that other scenarios have found already.
        compiled: whether there are enough draws, in all scenarios, to repay compiling.
        indicators: what gives the tables that are instead summed over every draw.
    """

    central: Run
    reducer: Reducer
    intrinsic: IntrinsicMetrics
    compiled: bool
    indicators: Callable[[Run], RunSummary] | None = None

    def __call__(
        self, draws: Sequence[Mapping[str, Any]], workers: Workers, label: str
    ) -> tuple[Run, RunSummary]:
        """Give the central run with median series, and the quantiles of the summaries."""
        medians, summary = workers.whole(partial(self._gathered, draws, label), draws, label=label)
        return replace(self.central, series=medians), summary

    def _gathered(
        self, draws: Sequence[Mapping[str, Any]], label: str, workers: Workers
    ) -> tuple[dict[str, Array], RunSummary]:
        """Keep the draws' summaries as they come, and then take the quantiles."""
        simulation, most = self.central.simulation, self._most_kept(len(draws))
        prices, values = zip(*map(prices_apart, draws), strict=True)
        blocks = reduce_draws(
            simulation,
            values,
            self._reductions(most),
            series=(*simulation.model.series, "Rt"),
            compiled=self.compiled,
            given=prices,
            workers=workers,
            label=label,
        )
        # This comes second so that it is done while the programs above compile.
        tables = self.intrinsic(simulation, self.reducer.intrinsic, values[: most[METRIC]], workers)
        sums, filled = RunSummary(), dict[tuple[str, str], int]()
        for key, block in (pair for each in blocks for pair in each.items()):
            if key[0] == INDICATOR:
                sums[key] = sums.get(key, 0) + block.sum(axis=0)
                continue
            if key not in tables:
                shape = (most.get(key[0], most[CURVE]), *block.shape[1:])
                tables[key] = np.empty(shape, np.float32 if key in (SERIES, CURVES) else float)
            first = filled.get(key, 0)
            filled[key] = first + len(block)
            tables[key][first : filled[key]] = block
        tables |= {key: tables[key][:count] for key, count in filled.items()}
        medians, summary = self._summarised(tables, workers)
        return medians, summary | sums

    def _most_kept(self, count: int) -> dict[str, int]:
        """Count the draws behind each kind of table. A mean of rare outbreaks needs every run."""
        size = 4 * sum(table.size for table in self.central.series.values())
        most = {
            SERIES[0]: int(np.clip(BYTES_OF_SERIES / size, 3, MOST_SUMMARIES)),
            CURVE: MOST_SUMMARIES,
            METRIC: max(
                MOST_SUMMARIES, MOST_MEASURED // len(self.central.simulation.geography.areas)
            ),
        }
        return {kind: min(count, limit) for kind, limit in most.items()}

    def _reductions(self, most: Mapping[str, int]) -> list[Reduction]:
        reducer, measured = self.reducer, range(most[METRIC])
        found = [
            Reduction(partial(_curves_and_common, reducer), range(most[CURVE])),
            Reduction(partial(reducer.values, reducer.common), measured[most[CURVE] :]),
            Reduction(_whole_series, range(most[SERIES[0]])),
        ]
        if reducer.added:
            found.append(Reduction(partial(reducer.values, reducer.added), measured))
        if reducer.untraceable:
            found.append(Reduction(partial(reducer.values, reducer.untraceable), measured, False))
        if reducer.extensions:
            found.append(Reduction(reducer.extended, range(most[CURVE])[:MOST_EXTENDED], False))
        if self.indicators:
            found.append(Reduction(partial(_unpriced, self.indicators), is_traceable=False))
        return found

    def _summarised(
        self, tables: RunSummary, workers: Workers
    ) -> tuple[dict[str, Array], RunSummary]:
        """Take the median of each series, and the quantiles of the rest."""
        series = tables.pop(SERIES).swapaxes(0, 1)
        curves = zip(self.reducer.curves, tables.pop(CURVES).swapaxes(0, 1), strict=True)
        tables = self.reducer.in_order(tables | {(CURVE, name): table for name, table in curves})
        keys, levels = [key for key in tables if key[0] != OVER], list(QUANTILES.values())
        with ThreadPoolExecutor(workers.threads) as threads:
            middle = threads.map(lambda own: _quantiles_by_sorting(own, [0.5])[0], series)
            bands = threads.map(lambda key: _quantiles_by_sorting(tables[key], levels), keys)
            drawn = self.reducer.draw_by_draw(tables)
            medians = dict(zip(sorted(self.central.series), middle, strict=True))
            return medians, dict(zip(keys, bands, strict=True)) | drawn


def _curves_and_common(reducer: Reducer, run: Run, prices: Prices) -> RunSummary:
    summary = reducer.curves_and_common(run, prices)
    curves = [summary.pop((CURVE, name)) for name in reducer.curves]
    return summary | {CURVES: namespace(*curves).array(curves, np.float32)}


def _whole_series(run: Run, _: Prices) -> RunSummary:
    tables = [run.series[name] for name in sorted(run.series)]
    return {SERIES: namespace(*tables).array(tables, np.float32)}


def _unpriced(reduce: Callable[[Run], RunSummary], run: Run, _: Prices) -> RunSummary:
    return reduce(run)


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
