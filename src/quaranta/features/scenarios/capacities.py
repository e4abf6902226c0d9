"""What each capacity limits, and when a run first passes it."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.economy.loads import kinds_of_bed, load_in, shares_of
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.geography.areas import area_totals
from quaranta.metrics.context import RunContext
from quaranta.study.build import Scenario
from quaranta.study.document import texts_in
from quaranta.study.study import Study


def possible_loads(scenario: Scenario) -> list[str]:
    """List what can fill a capacity: the kinds of bed, and the series that add up."""
    simulation = scenario.simulation
    counts = (name for name in simulation.model.series if not simulation.share(name))
    return [*kinds_of_bed(scenario.economy), *counts]


def loads_of(study: Study, scenario: Scenario) -> dict[str, tuple[str, ...]]:
    """Find the series or the kinds of bed that fill each capacity, where that can be told.

    The clues are tried in turn: `limits`, the capacities of `[optimize]`, a series that a formula
    compares with the capacity, and last the capacity's own name.
    """
    stated, loads, found = study.keys(ScenarioKeys).limits, possible_loads(scenario), {}
    planned = study.document.get("optimize", {}).get("capacity", {})
    for name in scenario.simulation.capacities:
        sharing = tuple(load for load, own in planned.items() if own == name and load in loads)
        clues = [
            stated.get(name),
            *sharing,
            *_compared_with(name, study, scenario),
            re.sub("_(beds|capacity)$", "", name),
        ]
        if load := next((clue for clue in clues if clue in loads), None):
            found[name] = sharing if load in sharing else (load,)
    return found


def first_days_over(
    context: RunContext, loads: Mapping[str, tuple[str, ...]], since: int
) -> dict[str, Array]:
    """Find each capacity's first day of overload from `since`, as [area]. Infinity is never."""
    run, found = context.run, {}
    for name, load in loads.items():
        shares = shares_of(load, run.simulation.model, context.settings.economy)
        needed = area_totals(run.simulation.geography, load_in(run, shares))
        days = np.arange(len(needed), dtype=float)[:, None]
        is_over = (needed > context.by_area(run.simulation.capacities[name])) & (days >= since)
        found[name] = namespace(is_over).where(is_over, days, np.inf).min(axis=0, initial=np.inf)
    return found


def _compared_with(name: str, study: Study, scenario: Scenario) -> Iterator[str]:
    """Find the one series beside a capacity in a condition or formula of any scenario."""
    series = set(scenario.simulation.model.series)
    for other in study.of_variant(scenario.variant):
        for text in texts_in(other.setup.model_dump(include={"measures", "parameters", "model"})):
            for clause in re.split(r"\b(?:and|or)\b", text):
                names = set(re.findall(r"\w+", clause))
                if name in names and len(names & series) == 1:
                    yield from names & series
