"""R0 and the other intrinsic metrics, which are found once for each distinct disease."""

import pickle
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from quaranta.analysis.next_generation import disease_free_key
from quaranta.arrays import Array, namespace
from quaranta.engine.reductions import Reduction, joined, reduce_draws, repays_compiling
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.features.scenarios.result import METRIC, RunSummary
from quaranta.jobs.workers import Workers
from quaranta.metrics.context import RunContext
from quaranta.metrics.metric import Metric

EXTRINSIC = ("measures", "moves", "imports", "caution", "chance", "series_errors")


class IntrinsicMetrics:
    """This remembers the metrics of each draw, for other scenarios and for other luck."""

    def __init__(self) -> None:
        self._known: dict[Hashable, dict[bytes, Array]] = {}

    def __call__(
        self,
        simulation: Simulation,
        metrics: Mapping[str, Metric],
        draws: Sequence[Mapping[str, Any]],
        workers: Workers,
    ) -> RunSummary:
        """Give each of the metrics as [draw, area]."""
        diseases = [
            {key: value for key, value in draw.items() if key.partition(".")[0] not in EXTRINSIC}
            for draw in draws
        ]
        # Scenarios that agree at the centre may still answer a draw differently, under a stated R0.
        ends = (disease_free_key(simulation.with_values(diseases[at])) for at in (0, -1))
        known = self._known.setdefault((*ends, *metrics), {})
        names = list(map(pickle.dumps, diseases))
        if new := {n: own for n, own in zip(names, diseases, strict=True) if n not in known}:
            is_traceable = all(metric.is_traceable for metric in metrics.values())
            blocks = reduce_draws(
                simulation,
                list(new.values()),
                [Reduction(partial(_values, list(metrics.values())))],
                series=(),
                compiled=is_traceable and repays_compiling(len(new)),
                workers=workers,
                label="R0 of each draw",
            )
            known.update(zip(new, joined(blocks)[METRIC], strict=True))
        tables = np.stack([known[name] for name in names], axis=1)
        return {(METRIC, name): table for name, table in zip(metrics, tables, strict=True)}


def _values(metrics: Sequence[Metric], run: Run, _: None) -> dict[str, Array]:
    context = RunContext(run)
    tables = [metric.value(context) for metric in metrics]
    return {METRIC: namespace(*tables).stack(tables)}
