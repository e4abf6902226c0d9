"""`Unknown` and `Drift`, which declare what a fit estimates and give its priors."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from quaranta.distributions import date_prior, number_or_prior, parse_prior
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems, unknown
from quaranta.geography.geography import Geography, Grouping, Level
from quaranta.keys import Key, label_of
from quaranta.policy.measure import TRANSMISSION, Measure
from quaranta.policy.values import DateLike, as_day
from quaranta.time_units import ONE_DAY

DATE_KEYS = (".start", ".until", ".date")
DRIFT = "drift"
DRIFT_KEY = f"measures.{DRIFT}.scale.{TRANSMISSION}"


@dataclass(frozen=True)
class Unknown:
    """An unknown is a value to estimate. The search starts from the simulation's own value.

    Each estimate stands for a group of places: all of them, a region or one place. It is the
    group's total if it counts people, and otherwise its mean over residents. Within the group,
    places, ages and dates keep the proportions of the simulation's own value.

    Attributes:
        key: a dotted key of `Simulation.with_values`, such as `parameters.beta`, `parameters.R0`,
            `initial.E`, `measures.lockdown.scale.transmission` or `imports.seed.count`.
            An item of a list goes by its name, in quotes or not, or by its position from 0.
        prior: `normal(mean, sd)`, `normal(mean, sd, lowest, highest)`, `halfnormal(sd)`,
            `lognormal(median, sd of the logarithm)`, `uniform(lowest, highest)`,
            `loguniform(lowest, highest)`, `beta(a, b)`, `gamma(shape, rate)`, or another
            of those that docs/reference/fitting.md lists.
            A date (`measures.lockdown.start`, `imports.seed.date`) is estimated in days from the
            run's start, and its prior may hold dates: `normal(2020-03-09, 3)`.
        by: one estimate for each `place` or `region`. By default one is shared by all.
        spread: the hierarchical scale, or a prior on it: the sd among those estimates, if pooled.
            `prior` is then on their mean, and they are normal about it within its bounds:
            in logarithms, if it is lognormal or loguniform.
    """

    key: str
    prior: str
    by: Literal["place", "region"] | None = None
    spread: float | str | None = None

    def __post_init__(self) -> None:
        with Problems() as problems:
            with problems.at(f"{self.key}.prior"):
                (date_prior if self.key.endswith(DATE_KEYS) else parse_prior)(self.prior)
            if self.by not in (None, "place", "region"):
                problems.add(f"{self.key}.by: {unknown('level', self.by, ['place', 'region'])}")
            if self.spread is not None:
                with problems.at(f"{self.key}.spread"):
                    number_or_prior(self.spread)
                    if self.by is None:
                        raise InputError('there is nothing to pool. Add by = "region" or "place".')

    @property
    def name(self) -> str:
        """The name of its estimate in tables, where a parameter goes by its bare name."""
        return label_of(self.key)

    def resolved(self, tree: Any) -> "ResolvedUnknown":
        """Parses the key against the simulation, or the study's setup, that holds the value."""
        path = Key.parse(self.key, tree)
        return ResolvedUnknown(str(path), self.prior, self.by, self.spread, path=path)


@dataclass(frozen=True)
class ResolvedUnknown(Unknown):
    """An unknown whose key has been parsed, which is the only kind that the library inspects.

    Text cannot be parsed by itself, since a measure may go by its position or have a dot in its
    name. `path` is the parsed key, and `key` is its one canonical spelling.
    """

    _: KW_ONLY
    path: Key

    def resolved(self, tree: Any) -> "ResolvedUnknown":
        return self


@dataclass(frozen=True)
class Drift:
    """A drift leaves room for the model to be wrong, in transmission and in the counts.

    It adds a factor on transmission, and autocorrelated observation errors to the counts.
    The factor's logarithm takes a random step every week, and fades toward the stated measures.
    After the last observation each draw goes on in that way, so that its bands widen.

    Attributes:
        overall: the standard deviation of the step that all places share, or a prior on it.
        local: the same for the further step that each region or place takes by itself.
        by: who takes those; `all` for nobody. By default regions, or places if there are none.
        days: between steps.
        start: the date of the first step. By default `days` after the run starts.
        process: `fading`, an autoregression; or `walk`, a random walk, which never fades.
        half_life: the days in which a departure fades by half, or a prior on them.
        overall_errors: the standard deviation of the logarithm of an error that all areas' counts
            share for a week or two, or a prior on it; 0 for none.
        local_errors: the same for each area's own error, which may last for months.
    """

    _: KW_ONLY
    overall: float | str = "halfnormal(0.1)"
    local: float | str = "halfnormal(0.1)"
    by: Level | None = None
    days: int = 7
    start: DateLike | None = None
    process: Literal["fading", "walk"] = "fading"
    half_life: float | str = "lognormal(28, 0.7)"
    overall_errors: float | str = "halfnormal(0.1)"
    local_errors: float | str = "halfnormal(0.3)"

    def __post_init__(self) -> None:
        errors = [key for key in ("overall_errors", "local_errors") if getattr(self, key) != 0]
        with Problems() as problems:
            for key in ("overall", "local", "half_life", *errors):
                with problems.at(f"drift.{key}"):
                    number_or_prior(getattr(self, key))
            if self.process not in (processes := ("fading", "walk")):
                problems.add(f"drift.process: {unknown('process', self.process, processes)}")
            if not (isinstance(self.days, int) and self.days >= 1):
                problems.add("drift.days: give a whole number of days, one or more.")
            with problems.at("drift.start"):
                if self.start is not None:
                    as_day(self.start)

    def grouping(self, geography: Geography) -> Grouping:
        """Returns the groups of places that take the local steps."""
        return geography.grouping(self.by or geography.default_level)

    def dates(self, simulation: Simulation) -> NDArray[np.datetime64]:
        """Returns the dates of the steps that bear on a simulation's days."""
        step = self.days * ONE_DAY
        first = simulation.dates[0] + step if self.start is None else as_day(self.start)
        return np.arange(first, max(simulation.dates[-1], first + ONE_DAY), step)


def drifting(simulation: Simulation) -> Simulation:
    """Returns the simulation with the measure that carries a drift, as yet without effect."""
    if any(measure.name == DRIFT for measure in simulation.measures):
        return simulation
    return simulation.adding(Measure(DRIFT, scale={TRANSMISSION: 1.0}))
