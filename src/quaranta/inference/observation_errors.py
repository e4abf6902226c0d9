"""Autocorrelated observation errors, which persist from date to date or are shared by all areas.

A count is expected to be the model's times exp(overall[k] + local[k, group] + area[area]), where k
is the drift's step. The first two are stationary autoregressions, and the last is a constant for
each area where there are too many for each to be a group. The likelihood adds independent noise.
Independent errors cancel in a total; the overall one does not, and so totals are covered too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, namespace
from quaranta.geography.geography import Grouping
from quaranta.inference.processes import Autoregression, levels_of
from quaranta.observations.data import Observed

# These are part of the model, and so shape the posterior. Their origin is unrecorded.
# The drift moves all series together, so only an error can hold one apart from the rest for long.
OVERALL_HALF_LIFE = "lognormal(14, 1)"  # days
LOCAL_HALF_LIFE = "lognormal(56, 1)"
MOST_ALONE = 30  # areas, past which those in one group of the drift share their local errors
LEAST_DATES = 4


def parts_of(key: str) -> tuple[str, str, str]:
    """Names the sizes of the overall, local and area errors of one set of observations."""
    return f"{key}.overall_errors", f"{key}.local_errors", f"{key}.area_errors"


def has_errors(observed: Observed) -> bool:
    """Says whether a set has autocorrelated errors.

    A survey or a few dates could not tell them from the level that they are there to measure.
    """
    source = observed.source
    return source.fit and not source.is_survey and len(observed.dates) >= LEAST_DATES


def error_groups(observed: Observed, grouping: Grouping) -> dict[str, int]:
    """Returns, for each area, the number of the group whose local errors it has."""
    if len(observed.areas) <= max(MOST_ALONE, len(grouping.labels)):
        return {area: number for number, area in enumerate(observed.areas)}
    homes = [f"{grouping.index[column.places[0]]} {column.age}" for column in observed.columns]
    numbers = np.unique(homes, return_inverse=True)[1]
    return dict(zip(observed.areas, numbers.tolist(), strict=True))


class Counted(NamedTuple):
    """This says what a set counts, so that its errors can be laid on a run without its table.

    Attributes:
        series: the model's series.
        columns: [place, age], the set's finest column that counts those people, or -1.
        shift: as in `Observed`.
    """

    series: str
    columns: NDArray[np.intp]
    shift: int
    running_total: bool

    @classmethod
    def of(cls, observed: Observed) -> Self:
        columns = np.full(observed.geography.population.shape, -1)
        for number in np.argsort(-observed.people, kind="stable"):
            column = observed.columns[number]
            columns[column.places] = np.where(column.ages > 0, number, columns[column.places])
        return cls(observed.source.series, columns, observed.shift, observed.source.running_total)


@dataclass(frozen=True, eq=False)
class ObservationErrors:
    """The layout of the errors, which says which level applies to each count."""

    first: int  # days from the run's start to the drift's first step
    days: int
    groups: Mapping[str, Mapping[str, int]]  # by the observations' key: see `error_groups`
    counted: Mapping[str, Counted] = field(default_factory=dict)  # by the same; older fits lack it

    def factor(self, observed: Observed, estimates: Mapping[str, Array], t: Array) -> Array:
        """Returns the factor [date, area] on the counts that are expected on the days `t`."""
        total = np.zeros((len(t), len(observed.columns)))
        for name, (cells, applies) in self.cells(observed, estimates, t).items():
            levels = namespace(estimates[name], t).ravel(estimates[name])
            total = total + applies * levels[cells]
        return namespace(total).exp(total)

    def cells(
        self, observed: Observed, estimates: Mapping[str, Array], t: Array
    ) -> dict[str, tuple[Array, Array]]:
        """Returns, by site, each count's index among the levels, and whether it has one."""
        groups, areas = self.groups.get(observed.source.key, {}), observed.areas
        numbers = {area: number for number, area in enumerate(groups)}
        known = np.array([area in groups for area in areas])
        group, own = (np.array([d.get(a, 0) for a in areas]) for d in (groups, numbers))
        step = self._step(t - observed.shift)[:, None]
        overall, local, area = map(levels_of, parts_of(observed.source.key))
        cells = {
            overall: (step + 0 * own, np.ones_like(known)),
            local: (step * len(set(groups.values())) + group, known),
            area: (0 * step + own, known),
        }
        return {name: where for name, where in cells.items() if name in estimates}

    def continued(
        self, key: str, estimates: Mapping[str, Array], last: int, seed: tuple[int, ...] | None
    ) -> dict[str, Array]:
        """Extends one set's errors to the day `last`: at random, or without a seed as expected."""
        longer, length = dict(estimates), int(self._step(np.array(last))) + 1
        for process in self._processes(key, estimates):
            own = seed and [*seed, *process.part.encode()]
            longer[levels_of(process.part)] = process.continued(length, estimates, own)
        return longer

    def drawn(
        self,
        observed: Observed,
        estimates: Mapping[str, Array],
        seed: tuple[int, ...],
        fitted_until: np.datetime64,
    ) -> Array:
        """Returns the factor on all of `observed`, with random errors after the fitted ones.

        A fitted count's error is drawn again, as in the mixed predictive check of Marshall and
        Spiegelhalter (2003). Left as it is, a brief one would put the line through every count.
        """
        key, last = observed.source.key, (observed.t - observed.shift).max(initial=0)
        longer = self.continued(key, estimates, last, seed)
        again = dict(longer)
        for process in self._processes(key, estimates):
            name = levels_of(process.part)
            levels = process.replicated(estimates, [*seed, *process.part.encode(), 1])
            again[name] = np.concatenate([levels, longer[name][len(levels) :]])
        fitted, later = (self.factor(observed, each, observed.t) for each in (again, longer))
        return np.where((observed.dates <= fitted_until)[:, None], fitted, later)

    def by_step(self, key: str, estimates: Mapping[str, Array]) -> Array:
        """Returns the logarithm [step or 1, column] of one set's errors."""
        overall, local, area = (estimates.get(levels_of(part)) for part in parts_of(key))
        groups = list(self.groups[key].values())
        total = np.zeros((1, len(groups))) + (0.0 if area is None else area)
        total = total + (0.0 if overall is None else overall[:, None])
        return total + (0.0 if local is None else local[:, groups])

    def _processes(self, key: str, estimates: Mapping[str, Array]) -> list[Autoregression]:
        parts = (part for part in parts_of(key)[:2] if levels_of(part) in estimates)
        return [Autoregression(part, self.days, stationary=True) for part in parts]

    def _step(self, t: Array) -> Array:
        """Returns the number of the last step before each day. Earlier days take the first."""
        return namespace(t).maximum((t - 1 - self.first) // self.days, 0)
