"""Running the points of a sweep side by side, in pieces, keeping only what is read from each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.engine.run import Run
from quaranta.engine.running import best_width, run_many
from quaranta.engine.simulation import Simulation
from quaranta.jobs.workers import Workers

Point: TypeAlias = Mapping[str, Any]
Trial: TypeAlias = tuple[Simulation, Callable[[Run], Array]]

FEWEST_IN_A_PIECE = 16


class Experiment(Protocol):
    """It must be picklable, to run on other machines."""

    def trials(self, points: Sequence[Point]) -> list[Trial]:
        """For each point its simulation, and what reads an array of a fixed shape from its run."""


@dataclass(frozen=True, eq=False)
class _Job:
    experiment: Experiment
    series: tuple[str, ...] | None
    width: int
    rows: int

    def __call__(self, piece: pd.DataFrame) -> Array:
        trials = self.experiment.trials(piece.to_dict("records"))
        readings = []
        for first in range(0, len(trials), self.width):
            simulations, readers = zip(*trials[first : first + self.width], strict=True)
            runs = run_many(simulations, self.series, width=self.width, rows=self.rows)
            readings += [read(run) for read, run in zip(readers, runs, strict=True)]
        return np.stack(readings)


def run_points(
    experiment: Experiment,
    points: pd.DataFrame,
    workers: Workers,
    *,
    longest: Simulation,
    series: tuple[str, ...] | None,
    label: str,
) -> Array:
    """What is read at each point, stacked along a first axis.

    Every run is given the length of the `longest`, so that one compiled program serves them all.
    Only the `series` are recorded; None stands for all.
    """
    width = best_width(longest)
    job = _Job(experiment, series, width, len(longest.dates))
    size = max(width, FEWEST_IN_A_PIECE)
    pieces = [points.iloc[first : first + size] for first in range(0, len(points), size)]
    return np.concatenate(list(workers.map(job, pieces, label=label)))
