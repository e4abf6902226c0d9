"""This module keeps the metrics and series of each draw, which wait on disk if they are large."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.features.running.each_draw import Draw, EachDraw
from quaranta.features.scenarios.constants import BYTES_HELD
from quaranta.features.scenarios.feature import SCENARIOS
from quaranta.features.scenarios.reducer import Reducer
from quaranta.framework.feature import Results
from quaranta.jobs.disk import Shelf
from quaranta.jobs.workers import Workers

Tables = Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class KeptDraw:
    scenario: str
    simulation: Simulation
    number: int
    metrics: Tables  # [area]
    series: Tables  # [date, place, age]


@dataclass(frozen=True, eq=False)
class EveryDrawResult:
    series: Sequence[str]
    draws: Sequence[KeptDraw]


def keep_draws(series: Sequence[str], results: Results, workers: Workers) -> EveryDrawResult | None:
    if results[SCENARIOS].is_aside:
        return None
    each_draw, shelf = EachDraw.of(results), Shelf(BYTES_HELD, near=workers.saved_in)
    draws = []
    for name, result in results[SCENARIOS].results.items():
        reducer = Reducer(result.run.simulation, result.metrics, result.settings)
        keep = partial(_kept, reducer, series)
        for number, kept in enumerate(each_draw.map(result.scenario, keep, workers), start=1):
            draws.append(KeptDraw(name, result.run.simulation, number, *map(shelf.mapping, kept)))
    return EveryDrawResult(series, draws)


def _kept(reducer: Reducer, series: Sequence[str], run: Run, draw: Draw) -> tuple[Tables, Tables]:
    summary = reducer.values(reducer.metrics, run, draw.prices)
    metrics = {name: np.array(table) for (_, name), table in summary.items()}
    own = [name for name in series if name in run.simulation.model.series]
    return metrics, {name: np.asarray(run.known(name), np.float32) for name in own}
