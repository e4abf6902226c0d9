"""Priors written as text, such as "lognormal(1.2, 0.5)", and their maps to unconstrained space.

A value is x = T(z), with T affine, exponential or logistic as its bounds require. By the change of
variables, log p(z) = log p(T(z)) + log T'(z).
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.errors import InputError, unknown

INF = math.inf
DATE = re.compile(r"\d{4}-\d\d-\d\d")
DATE_PRIORS = "normal(2020-03-09, sd in days) or uniform(2020-03-01, 2020-03-20)"
ONE_DAY = np.timedelta64(1, "D")


class Family(NamedTuple):
    usage: str
    counts: tuple[int, ...]  # how many numbers it may be given
    is_valid: Callable[..., bool]
    bounds: Callable[..., tuple[float, float]]
    log_density: Callable[..., Array]  # of (log, x, *numbers), up to a constant
    on_logs: bool = False


FAMILIES = {
    "normal": Family(
        "normal(mean, sd) or normal(mean, sd, lowest, highest), with sd above 0",
        (2, 4),
        lambda mean, sd, low=-INF, high=INF: math.isfinite(mean) and 0 < sd < INF and low < high,
        lambda mean, sd, low=-INF, high=INF: (low, high),
        lambda log, x, mean, sd, *_: -0.5 * ((x - mean) / sd) ** 2,
    ),
    "halfnormal": Family(
        "halfnormal(sd), with sd above 0",
        (1,),
        lambda sd: 0 < sd < INF,
        lambda sd: (0.0, INF),
        lambda log, x, sd: -0.5 * (x / sd) ** 2,
    ),
    "lognormal": Family(
        "lognormal(median, sd of the logarithm), both above 0",
        (2,),
        lambda median, sd: 0 < median < INF and 0 < sd < INF,
        lambda median, sd: (0.0, INF),
        lambda log, x, median, sd: -0.5 * (log(x / median) / sd) ** 2 - log(x),
        on_logs=True,
    ),
    "uniform": Family(
        "uniform(lowest, highest)",
        (2,),
        lambda low, high: -INF < low < high < INF,
        lambda low, high: (low, high),
        lambda log, x, low, high: 0 * x,
    ),
    "loguniform": Family(
        "loguniform(lowest, highest), both above 0",
        (2,),
        lambda low, high: 0 < low < high < INF,
        lambda low, high: (low, high),
        lambda log, x, low, high: -log(x),
        on_logs=True,
    ),
    "beta": Family(
        "beta(a, b), both above 0; its mean is a / (a + b)",
        (2,),
        lambda a, b: 0 < a < INF and 0 < b < INF,
        lambda a, b: (0.0, 1.0),
        lambda log, x, a, b: (a - 1) * log(x) + (b - 1) * log(1 - x),
    ),
    "gamma": Family(
        "gamma(shape, rate), both above 0; its mean is shape / rate",
        (2,),
        lambda shape, rate: 0 < shape < INF and 0 < rate < INF,
        lambda shape, rate: (0.0, INF),
        lambda log, x, shape, rate: (shape - 1) * log(x) - rate * x,
    ),
}


@dataclass(frozen=True)
class Prior:
    """A distribution, with a map to its range from unconstrained z, where it is about 1 wide."""

    family: str
    numbers: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{number:g}' for number in self.numbers)})"

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return FAMILIES[self.family].bounds(*self.numbers)

    @property
    def on_logs(self) -> bool:
        return FAMILIES[self.family].on_logs

    @property
    def is_bounded(self) -> bool:
        return all(map(math.isfinite, self.bounds))

    def log_density(self, value: Array) -> Array:
        """Up to a constant."""
        return FAMILIES[self.family].log_density(namespace(value).log, value, *self.numbers)

    def value(self, z: Array) -> Array:
        xp = namespace(z)
        low, high = self.ends
        if self.is_bounded:
            value = low + (high - low) * xp.exp(-xp.logaddexp(0.0, -z))
        elif math.isinf(low) and math.isinf(high):
            value = self._location + self._unit * z
        elif math.isinf(high):
            value = low + self._unit * xp.exp(z)
        else:
            value = high - self._unit * xp.exp(-z)
        return xp.exp(value) if self.on_logs else value

    def unconstrained(self, value: Array) -> Array:
        """The inverse of `value`. It is not finite on or beyond a bound."""
        low, high = self.ends
        with np.errstate(all="ignore"):
            value = np.log(value) if self.on_logs else np.asarray(value, dtype=np.float64)
            if math.isinf(low) and math.isinf(high):
                return (value - self._location) / self._unit
            above = np.log((value - low) / self._unit) if math.isfinite(low) else 0.0
            return above - (np.log((high - value) / self._unit) if math.isfinite(high) else 0.0)

    def log_jacobian(self, z: Array) -> Array:
        """The logarithm of the derivative of `value`, up to a constant."""
        xp = namespace(z)
        low, high = self.ends
        if self.is_bounded:
            jacobian = -xp.logaddexp(0.0, z) - xp.logaddexp(0.0, -z)
        else:
            jacobian = (math.isfinite(low) - math.isfinite(high)) * z
        return jacobian + xp.log(self.value(z)) if self.on_logs else jacobian

    def log_density_of_z(self, z: Array) -> Array:
        return self.log_density(self.value(z)) + self.log_jacobian(z)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation of z."""
        grid = np.linspace(-20, 20, 8001)
        with np.errstate(all="ignore"):
            log_mass = self.log_density_of_z(grid)
        log_mass = np.where(np.isfinite(log_mass), log_mass, -INF)
        weights = np.exp(log_mass - log_mass.max())
        mean = np.average(grid, weights=weights)
        return float(mean), max(math.sqrt(np.average((grid - mean) ** 2, weights=weights)), 1e-3)

    def start(self, value: Array) -> Array:
        """The z of `value`, or the middle of the prior where that rules it out."""
        z = self.unconstrained(value)
        return np.where(np.abs(z) < 20, z, self.moments[0])

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The bounds, in logarithms if the prior is on them."""
        low, high = self.bounds
        if self.on_logs:
            return math.log(low) if low else -INF, math.log(high)
        return low, high

    @property
    def _location(self) -> float:
        return math.log(self.numbers[0]) if self.on_logs else self.numbers[0]

    @property
    def _unit(self) -> float:
        if self.family == "gamma":
            return self.numbers[0] / self.numbers[1]
        return 1.0 if self.is_bounded else self.numbers[:2][-1]


def parse_prior(text: str) -> Prior:
    call = re.fullmatch(r"\s*([A-Za-z_-]+)\s*\((.*)\)\s*", text) if isinstance(text, str) else None
    if not call:
        raise InputError(f'{text!r} is not a prior. Write, say, "lognormal(1.2, 0.5)".')
    name = re.sub("[_-]", "", call[1].lower())
    if name not in FAMILIES:
        raise unknown("prior", call[1], FAMILIES)
    family = FAMILIES[name]
    try:
        numbers = tuple(float(part) for part in call[2].split(","))
    except ValueError:
        numbers = ()
    if len(numbers) not in family.counts or not family.is_valid(*numbers):
        raise InputError(f"{text!r} cannot be read. Write {family.usage}.")
    return Prior(name, numbers)


def date_prior(text: str, first: np.datetime64 | None = None) -> Prior:
    """A prior that may hold dates, on the days since `first`, by default the first of them."""
    try:
        dates = {date: np.datetime64(date) for date in DATE.findall(str(text))}
    except ValueError:
        raise InputError(f"{text!r} holds a date that does not exist. Mend it.") from None
    if not dates:
        return parse_prior(text)
    origin = min(dates.values()) if first is None else first
    shape = "".join(DATE.sub("@", text).lower().split())
    if not re.fullmatch(r"normal\(@,[^@,]+(,[^,]+,[^,]+)?\)|uniform\(@,@\)", shape):
        raise InputError(f"{text!r} cannot be read. Write {DATE_PRIORS}.")
    try:
        return parse_prior(DATE.sub(lambda d: str((dates[d[0]] - origin) / ONE_DAY), text))
    except InputError:
        raise InputError(f"{text!r} cannot be read. Write {DATE_PRIORS}.") from None


def number_or_prior(given: float | str) -> float | Prior:
    """An amount above zero that is either known or to be estimated."""
    if isinstance(given, str):
        return positive_prior(given)
    if not 0 < given < INF:
        raise InputError(f"{given} must be above zero. Give such a number, or a prior.")
    return float(given)


def typical(amount: float | Prior) -> float:
    """A known amount, or the middle of its prior."""
    return amount.value(amount.moments[0]) if isinstance(amount, Prior) else amount


def positive_prior(text: str) -> Prior:
    prior = parse_prior(text)
    if prior.bounds[0] < 0:
        raise InputError(
            f"{text!r} allows values below zero, which this cannot take. "
            "Use lognormal(median, sd), halfnormal(sd) or normal(mean, sd, 0, inf)."
        )
    return prior
