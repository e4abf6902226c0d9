"""Which values must stay in order, so that no slider can drag a start past its end."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from quaranta.features.serving.control import MEASURES, Control
from quaranta.features.serving.thresholds import BANDS
from quaranta.keys import Key
from quaranta.study.build import Scenario
from quaranta.study.named_dates import is_named, origin_of
from quaranta.time_units import ONE_DAY

EPOCH = np.datetime64("1970-01-01")


class Edge(NamedTuple):
    """An edge is the value of the control `key`, if any, plus an offset. Dates count in days."""

    key: str | None
    offset: float = 0


def orderings(scenario: Scenario, controls: Mapping[str, Control]) -> list[tuple[Edge, Edge]]:
    """List the pairs of edges of which the first must not pass the second."""
    pairs = [*_of_dates(scenario, controls), *_of_bands(scenario, controls)]
    return [(low, high) for low, high in pairs if low and high and low.key != high.key]


def _of_dates(
    scenario: Scenario, controls: Mapping[str, Control]
) -> Iterator[tuple[Edge | None, Edge | None]]:
    dates = scenario.setup.dates

    def edge(key: Key, given: Any, date: Any) -> Edge | None:
        if str(key) in controls:
            return Edge(str(key))
        if is_named(given):
            name, days = origin_of(given, dates)
            if (origin := str(Key(("dates", name)))) in controls:
                return Edge(origin, days)
            return Edge(None, _in_days(dates[name]) + days)
        return Edge(None, _in_days(date)) if isinstance(date, np.datetime64) else None

    read = {measure.name: measure for measure in scenario.simulation.measures}
    for written in scenario.setup.measures:
        key, measure = Key((MEASURES, written.name)), read[written.name]
        yield (
            edge(key / "start", written.start, measure.starts),
            edge(key / "until", written.until, measure.ends),
        )
        for order in (order for order in written.then if order.until is not None):
            first, last = (
                edge(key / "order", given, None if is_named(given) else np.datetime64(given))
                for given in (order.start, order.until)
            )
            yield first, last
    for control in controls.values():
        if control.is_new and control.kind == "switch":
            yield Edge(str(control.key / "start")), Edge(str(control.key / "until"))


def _of_bands(scenario: Scenario, controls: Mapping[str, Control]) -> Iterator[tuple[Edge, Edge]]:
    """Keep the bands of each review rising, by a step of their sliders at least."""
    for written in scenario.setup.measures:
        for name in BANDS:
            bands = list(enumerate(getattr(written.review, name, ()), start=1))
            keys = [str(Key((MEASURES, written.name, "review", name, str(at)))) for at, _ in bands]
            step = max((controls[key].step for key in keys if key in controls), default=0)
            edges = [
                Edge(key) if key in controls else Edge(None, value)
                for key, (_, value) in zip(keys, bands, strict=True)
            ]
            for low, high in pairwise(edges):
                yield low._replace(offset=low.offset + step), high


def _in_days(date: Any) -> int:
    return int((np.datetime64(date, "D") - EPOCH) // ONE_DAY)
