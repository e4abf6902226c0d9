"""Gaussian processes in steps of some days, fitted up to the data's end and drawn beyond it.

An autoregression, AR(1), is x[k] = ρ x[k - 1] + step, with ρ = 2^(-days / half-life). The drift of
log transmission is the sum of two, one for all places and one for each group, which start from
zero. As a random walk it has ρ = 1, and the steps are estimated in place of the levels.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, namespace
from quaranta.policy.values import Timeline
from quaranta.time_units import ONE_DAY

Seed = Sequence[int] | np.random.Generator

OVERALL = "drift.overall"
LOCAL = "drift.local"
STEP = "step"
REPORTING_STEP = f"{STEP} of reporting"
STEP_DIMENSIONS = (STEP, REPORTING_STEP)  # their labels are dates, which may lie past the counts
LEVELS = ".levels"
# The cap on a drift that fades, so that one draw far in the tail cannot stop all the runs.
LARGEST_FACTOR = 20.0  # origin unrecorded


def steps_of(part: str) -> str:
    """Names the estimate that holds a random walk's steps."""
    return f"{part}.steps"


def levels_of(part: str) -> str:
    """Names the estimate that holds an autoregression's levels."""
    return f"{part}{LEVELS}"


def half_life_of(part: str) -> str:
    """Names the estimate that holds an autoregression's half-life, in days."""
    return f"{part}.half_life"


def walked(taken: Array, size: Array, length: int, seed: Seed) -> Array:
    """Returns a random walk's fitted steps, and random later ones of the same size."""
    shape = (max(length - len(taken), 0), *taken.shape[1:])
    return np.concatenate([taken, np.random.default_rng(seed).normal(0, size, shape)])


def step_coefficients(
    days: Array, half_life: Array, size: Array, is_steady: Array
) -> tuple[Array, Array]:
    """Returns ρ and a step's standard deviation. Where `is_steady`, `size` is that of a level."""
    persistence = 0.5 ** (days / half_life)
    return persistence, size * (1 - is_steady * persistence**2) ** 0.5


@dataclass(frozen=True)
class Autoregression:
    """An AR(1) process, whose size, half-life and levels are estimates named after `part`.

    The size is the standard deviation of a step, for a process that starts from zero. If it is
    `stationary`, the size is the standard deviation of a level.
    """

    part: str
    days: int
    stationary: bool = False

    def whitening(self, length: int, estimates: Mapping[str, Array]) -> Array:
        """Returns the lower triangular matrix that makes levels independent standard normals."""
        persistence, widths = self.coefficients(length, estimates)
        return (np.eye(length) - persistence * np.eye(length, k=-1)) / widths[:, None]

    def continued(self, length: int, estimates: Mapping[str, Array], seed: Seed | None) -> Array:
        """Returns the fitted levels and later ones, which without a seed are the expected ones.

        A greater length only adds levels.
        """
        taken = estimates[levels_of(self.part)]
        persistence, widths = self.coefficients(length, estimates)
        widths = widths * (seed is not None)
        levels, later = [np.zeros(taken.shape[1:]), *taken], widths[len(taken) :]
        noise = np.random.default_rng(seed).standard_normal((len(later), *taken.shape[1:]))
        for width, normals in zip(later, noise, strict=True):
            levels.append(persistence * levels[-1] + width * normals)
        return np.array(levels)[1:]

    def replicated(self, estimates: Mapping[str, Array], seed: list[int]) -> Array:
        """Draws each fitted level again, from its prior given the levels on either side."""
        taken = estimates[levels_of(self.part)]
        whitening = self.whitening(len(taken), estimates)
        precision = whitening.T @ whitening
        own = precision.diagonal()
        noise = np.random.default_rng(seed).standard_normal(taken.T.shape)
        return taken + (noise / np.sqrt(own) - taken.T @ precision / own).T

    def faded(self, length: int, estimates: Mapping[str, Array]) -> Array:
        """Returns the fitted levels and the expected later ones."""
        return self.continued(length, estimates, None)

    def coefficients(self, length: int, estimates: Mapping[str, Array]) -> tuple[Array, Array]:
        """Returns ρ, and the standard deviation [length] of each step."""
        is_steady = (np.arange(length) > 0) * float(self.stationary)
        half_life, size = estimates[half_life_of(self.part)], estimates[self.part]
        return step_coefficients(self.days, half_life, size, is_steady)


@dataclass(frozen=True, eq=False)
class DriftProcess:
    """A drift's dates and groups, which turn its estimates into a factor on transmission.

    Its steps are `days` apart from the date `first`, and `group` gives each place's local part.
    """

    first: np.datetime64
    days: int
    group: NDArray[np.intp]  # [place]
    fades: bool = False  # else it is a random walk

    def factor(self, estimates: Mapping[str, Array]) -> Timeline:
        """Returns the factor on transmission, which is one until the first step."""
        site = levels_of if self.fades else steps_of
        table = estimates[site(OVERALL)][:, None]
        if site(LOCAL) in estimates:
            table = (table + estimates[site(LOCAL)])[:, self.group]
        xp = namespace(table)
        levels = (
            xp.minimum(table, np.log(LARGEST_FACTOR)) if self.fades else xp.cumsum(table, axis=0)
        )
        levels = xp.concatenate([xp.zeros((1, table.shape[1])), levels])
        dates = self.first + self.days * ONE_DAY * np.arange(-1, len(table))
        return Timeline(dates, xp.exp(levels), steps=True)

    def continued(
        self, estimates: Mapping[str, Array], until: np.datetime64, seed: tuple[int, ...] | None
    ) -> dict[str, Array]:
        """Extends the estimates to a date by random steps, or without a seed by expected ones."""
        longer = dict(estimates)
        length = len(np.arange(self.first, until + ONE_DAY, self.days * ONE_DAY))
        for number, part in enumerate((OVERALL, LOCAL)):
            if levels_of(part) in estimates:
                process = Autoregression(part, self.days)
                longer[levels_of(part)] = process.continued(
                    length, estimates, seed and [*seed, number]
                )
            elif seed and (taken := estimates.get(steps_of(part))) is not None:
                longer[steps_of(part)] = walked(taken, estimates[part], length, [*seed, number])
        return longer
