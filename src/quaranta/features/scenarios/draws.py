"""One scenario over many draws, in memory that does not grow with their number."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.batch import best_batch_size, run_many
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.features.scenarios.result import QUANTILES
from quaranta.features.scenarios.summary import Reducer, RunSummary
from quaranta.jobs.workers import Workers

MOST_READOUTS = 1_000  # runs behind each interval and band
MOST_THOROUGH = 40  # runs behind the isolation curves
BYTES_OF_SERIES = 300e6  # for the runs behind the medians by place


@dataclass(frozen=True, eq=False)
class _DrawsJob:
    simulation: Simulation
    reader: Reducer
    width: int
    most_whole: int
    tally: Callable[[Run], RunSummary] | None

    def __call__(self, piece: list[tuple[int, Mapping[str, Any]]]) -> list[RunSummary]:
        members = [self.simulation.with_values(values) for _, values in piece]
        runs = run_many(members, (*self.simulation.model.series, "Rt"), batch_size=self.width)
        readouts = []
        for (number, _), run in zip(piece, runs, strict=True):
            readout = self.tally(run) if self.tally else {}
            if number < MOST_READOUTS:
                readout |= self.reader(run, thorough=number < MOST_THOROUGH)
            if number < self.most_whole:
                readout |= {("series", n): t.astype(np.float32) for n, t in run.series.items()}
            readouts.append(readout)
        return readouts


def over_draws(
    central: Run,
    reader: Reducer,
    draws: Sequence[Mapping[str, Any]],
    workers: Workers,
    label: str,
    tally: Callable[[Run], RunSummary] | None = None,
) -> tuple[Run, RunSummary]:
    """The central run with each series replaced by its median, and the readouts' quantiles.

    What `tally` reads, under the kind "tally", is instead summed over every draw.
    """
    simulation = central.simulation
    size = 4 * sum(table.size for table in central.series.values())
    width = best_batch_size(simulation)
    job = _DrawsJob(
        simulation, reader, width, int(np.clip(BYTES_OF_SERIES / size, 3, MOST_READOUTS)), tally
    )
    numbered = list(enumerate(draws))
    pieces = [numbered[first : first + width] for first in range(0, len(draws), width)]
    kept: dict[tuple[str, str], list[Array]] = defaultdict(list)
    sums: RunSummary = {}
    for readouts in workers.map(job, pieces, label=label):
        for key, table in (entry for readout in readouts for entry in readout.items()):
            if key[0] == "tally":
                sums[key] = sums.get(key, 0) + table
            else:
                kept[key].append(table)
    medians = {name: _quantiles(kept.pop(("series", name)), [0.5])[0] for name in central.series}
    levels = list(QUANTILES.values())
    quantiles = {key: _quantiles(tables, levels) for key, tables in kept.items()}
    return replace(central, series=medians), quantiles | sums


def _quantiles(tables: list[Array], levels: list[float]) -> Array:
    """As `np.quantile`, which is several times slower than one vectorised sort."""
    ordered = np.stack(tables, axis=-1)
    ordered.sort(axis=-1)
    position = np.array(levels) * (len(tables) - 1)
    below, above = (
        ordered[..., edge(position).astype(int)].astype(float) for edge in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):
        return np.moveaxis(below + position % 1 * (above - below), -1, 0)
