"""The prices, weights and years of `[cost_effectiveness]`, as tables that a draw may rescale."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quaranta.distributions import positive_prior, typical
from quaranta.errors import InputError, Problems
from quaranta.features.cost_effectiveness.section import (
    CostEffectivenessKeys,
    CostEffectivenessSection,
)
from quaranta.geography.bands import OLDEST
from quaranta.inference.priors import ResolvedUnknown
from quaranta.keys import VALUATION, Key
from quaranta.policy.values import Timeline, read_rate
from quaranta.schema import Estimate
from quaranta.study.build import Scenario
from quaranta.study.study import Study
from quaranta.study.values import ValueReader

Table = NDArray[np.float64]
SECTION = Key((VALUATION,))
HIGHEST = {"weight": 1, "quality_of_life": 1, "years": OLDEST, "life_years": OLDEST}


@dataclass(frozen=True, eq=False)
class Amount:
    """An amount is a table of [place or 1, age or 1]. Any prior is on its mean over residents."""

    key: Key
    table: Table
    mean: float

    def under(self, drawn: Mapping[str, Any]) -> Table:
        """Give the table in one draw, in which places and ages keep their proportions."""
        if (value := drawn.get(str(self.key))) is None:
            return self.table
        proportions = self.table / self.mean if self.mean else np.ones_like(self.table)
        scaled: Table = np.minimum(value * proportions, HIGHEST.get(self.key[-1], np.inf))
        return scaled


def section_of(study: Study) -> CostEffectivenessSection | None:
    """Give a study's `[cost_effectiveness]`, if it has one."""
    return study.keys(CostEffectivenessKeys).cost_effectiveness


def priors(study: Study) -> list[ResolvedUnknown]:
    """List the amounts that have a prior, so that each draw of a scenario has its own."""
    section, found = section_of(study), []
    with study.reading(), Problems() as problems:
        for key, given in _given(section) if section else ():
            if isinstance(given, Estimate):
                with problems.at(str(key)):
                    found.append(ResolvedUnknown(str(key), _checked_prior(key, given), path=key))
    return found


def read_amounts(
    section: CostEffectivenessSection, study: Study, scenario: Scenario
) -> dict[Key, Amount]:
    """Read every amount on a scenario's places and ages."""
    geography, amounts = scenario.simulation.geography, {}
    with study.reading(), Problems() as problems:
        reader = ValueReader(scenario.setup, study.sources, geography, problems)
        for key, given in _given(section):
            with problems.at(str(key)):
                read = partial(_read, reader, key, given)
                amounts[key] = study.sources.once((key, repr(given), geography), read)
    return amounts


def _given(section: CostEffectivenessSection) -> Iterator[tuple[Key, Any]]:
    keys = [SECTION / "life_years", SECTION / "quality_of_life"]
    keys += [SECTION / "costs" / name / "price" for name in section.costs]
    keys += [SECTION / "health" / n / part for n in section.health for part in ("weight", "years")]
    for key in keys:
        if (given := Key(key[1:]).find(section)) is not None:
            yield key, given


def _checked_prior(key: Key, given: Estimate) -> str:
    if not given.prior:
        raise InputError("give a `prior` beside the `value`, or the number alone.")
    if given.by or given.spread:
        raise InputError("one draw holds for all places. Remove `by` and `spread`.")
    if positive_prior(given.prior).bounds[1] > 1 == HIGHEST.get(key[-1]):
        raise InputError('it is a share. Give a prior up to 1, such as "beta(7, 13)".')
    return given.prior


def _read(reader: ValueReader, key: Key, given: Any) -> Amount:
    if isinstance(given, Estimate):
        middle = float(typical(positive_prior(_checked_prior(key, given))))
        given = middle if given.value is None else given.value
    geography = reader.geography
    table = read_rate(reader.value(str(key), given), geography, None)
    if isinstance(table, Timeline):
        raise InputError("it cannot change by date. Give a number, or numbers by place or age.")
    highest = HIGHEST.get(key[-1])
    if not (np.isfinite(table) & (table >= 0) & (table <= (highest or np.inf))).all():
        raise InputError(f"give a number from 0 to {highest}." if highest else "give zero or more.")
    mean = (table * geography.population).sum() / geography.population.sum()
    return Amount(key, table, float(mean))
