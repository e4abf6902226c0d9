"""The metrics of a scenario that raises transmission: the isolation that would offset it."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from quaranta.arrays import Array, safe_divide
from quaranta.engine.results import Run
from quaranta.features.isolation.offset import Isolation
from quaranta.features.isolation.section import IsolationKeys
from quaranta.features.isolation.task import isolated_in
from quaranta.features.scenarios.result import transmission
from quaranta.metrics import units
from quaranta.metrics.context import RunContext
from quaranta.metrics.metric import Metric, OverPlaces
from quaranta.metrics.names import ISOLATION_COUNT, ISOLATION_RATE
from quaranta.study.build import Scenario
from quaranta.study.study import Study


class Effort(NamedTuple):
    """An effort is the share and the number of people to isolate each day, each as [area]."""

    rate: Array
    people: Array


def offset_metrics(study: Study, scenario: Scenario, run: Run, baseline: Run) -> Iterator[Metric]:
    """Declare the daily isolation that keeps the baseline's growth, if transmission rises later."""
    simulation = run.simulation
    same_dates = np.array_equal(simulation.dates, baseline.simulation.dates)
    if run is baseline or simulation.model != baseline.simulation.model or not same_dates:
        return
    own, usual = transmission(run), transmission(baseline)
    ratio = np.where(usual > 0, safe_divide(own, usual), 1.0)
    differing = np.flatnonzero(~np.isclose(ratio, 1).all(axis=1))
    if not (len(differing) and differing[0] > 0 and ratio[differing].max() > 1):
        return
    effort = partial(_effort, differing[0] - 1, ratio.max(axis=0), isolated_in(study, scenario))
    declared = partial(
        Metric,
        over_places=OverPlaces.BY_AREA,
        is_compared=False,
        is_traceable=True,
        is_slow=study.keys(IsolationKeys).isolation is None,  # or else its chapter shows them
    )
    yield declared(
        name=ISOLATION_RATE,
        label="the share to isolate each day",
        unit=units.SHARE,
        function=lambda context: context.once(effort).rate,
    )
    yield declared(
        name=ISOLATION_COUNT,
        label="the people to isolate each day",
        unit=units.PEOPLE,
        function=lambda context: context.once(effort).people,
    )


def _effort(t: int, factor: Array, compartments: Sequence[str], context: RunContext) -> Effort:
    """Find the isolation that offsets `factor` from `t`, the last day shared with the baseline."""
    isolation = Isolation(context.run, t, compartments)
    (rate,) = isolation.rates(factor[None])
    return Effort(rate, rate * isolation.pool)
