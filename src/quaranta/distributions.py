"""Priors written as text, such as "lognormal(1.2, 0.5)", and their maps to unconstrained space.

A value is x = T(z), with T affine, exponential or logistic as its bounds require. By the change of
variables, log p(z) = log p(T(z)) + log T'(z).
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.errors import InputError, unknown
from quaranta.published import PUBLISHED, published_effect
from quaranta.time_units import ONE_DAY

INF = math.inf
DATE = re.compile(r"\d{4}-\d\d-\d\d")
NAME = re.compile(r"\s*[A-Za-z][^()]*")
DATE_PRIORS = "normal(2020-03-09, sd in days) or uniform(2020-03-01, 2020-03-20)"


class Family(NamedTuple):
    """A family of priors. Each callable takes the numbers that the user wrote.

    Attributes:
        usage: how to write it, for an error message.
        counts: how many numbers it may be given.
        log_density: a function of (xp, x, *numbers), up to a constant, where xp is NumPy or JAX's.
        unit: the change in x for a unit of z, where a bound is missing.
        centre: the x at which z is zero, if both bounds are missing.
        on_logs: whether T maps z to log x, and so whether estimates are pooled in logarithms.
    """

    usage: str
    counts: tuple[int, ...]
    is_valid: Callable[..., bool]
    bounds: Callable[..., tuple[float, float]]
    log_density: Callable[..., Array]
    unit: Callable[..., float] = lambda *_: 1.0
    centre: Callable[..., float] = lambda first, *_: first
    on_logs: bool = False


def _positive(*numbers: float) -> bool:
    return all(0 < number < INF for number in numbers)


def _located(name: str, log_density: Callable[..., Array], names: str = "centre, scale") -> Family:
    """Makes a location-scale family that may be truncated, from its standard log density."""
    return Family(
        f"{name}({names}) or {name}({names}, lowest, highest), with {names.split()[-1]} above 0",
        (2, 4),
        lambda at, width, low=-INF, high=INF: math.isfinite(at) and _positive(width) and low < high,
        lambda at, width, low=-INF, high=INF: (low, high),
        lambda xp, x, at, width, *_: log_density(xp, (x - at) / width),
        lambda at, width, *_: width,
    )


def _above_zero(
    usage: str, log_density: Callable[..., Array], unit: Callable[..., float]
) -> Family:
    """Makes a family on the positive numbers, all of whose arguments are positive."""
    count = usage.split(")")[0].count(",") + 1
    return Family(usage, (count,), _positive, lambda *_: (0.0, INF), log_density, unit)


def _student(xp: ModuleType, t: Array, df: float) -> Array:
    return -(df + 1) / 2 * xp.log1p(t**2 / df)


FAMILIES: dict[str, Family] = {
    "normal": _located("normal", lambda xp, t: -0.5 * t**2, "mean, sd"),
    "cauchy": _located("cauchy", lambda xp, t: _student(xp, t, 1)),
    "laplace": _located("laplace", lambda xp, t: -xp.abs(t)),
    "logistic": _located("logistic", lambda xp, t: -t - 2 * xp.logaddexp(0.0, -t)),
    "gumbel": _located("gumbel", lambda xp, t: -t - xp.exp(-t)),
    "studentt": Family(
        "student_t(df, centre, scale) or student_t(df, centre, scale, lowest, highest), "
        "with df and scale above 0",
        (3, 5),
        lambda df, at, width, *ends: (
            _positive(df) and FAMILIES["normal"].is_valid(at, width, *ends)
        ),
        lambda df, at, width, low=-INF, high=INF: (low, high),
        lambda xp, x, df, at, width, *_: _student(xp, (x - at) / width, df),
        lambda df, at, width, *_: width,
        lambda df, at, *_: at,
    ),
    "halfnormal": _above_zero(
        "halfnormal(sd), with sd above 0", lambda xp, x, sd: -0.5 * (x / sd) ** 2, float
    ),
    "halfcauchy": _above_zero(
        "halfcauchy(scale), with scale above 0", lambda xp, x, s: _student(xp, x / s, 1), float
    ),
    "exponential": _above_zero(
        "exponential(rate), with rate above 0; its mean is 1 / rate",
        lambda xp, x, rate: -rate * x,
        lambda rate: 1 / rate,
    ),
    "gamma": _above_zero(
        "gamma(shape, rate), both above 0; its mean is shape / rate",
        lambda xp, x, shape, rate: (shape - 1) * xp.log(x) - rate * x,
        lambda shape, rate: shape / rate,
    ),
    "inversegamma": _above_zero(
        "inverse_gamma(shape, rate), both above 0; 1 over it is gamma(shape, rate)",
        lambda xp, x, shape, rate: -(shape + 1) * xp.log(x) - rate / x,
        lambda shape, rate: rate / shape,
    ),
    "chi2": _above_zero(
        "chi2(df), with df above 0", lambda xp, x, df: (df / 2 - 1) * xp.log(x) - x / 2, float
    ),
    "weibull": _above_zero(
        "weibull(scale, shape), both above 0",
        lambda xp, x, scale, shape: (shape - 1) * xp.log(x) - (x / scale) ** shape,
        lambda scale, shape: scale,
    ),
    "pareto": Family(
        "pareto(lowest, shape), both above 0",
        (2,),
        _positive,
        lambda low, shape: (low, INF),
        lambda xp, x, low, shape: -(shape + 1) * xp.log(x),
        lambda low, shape: low / shape,
    ),
    "lognormal": _above_zero(
        "lognormal(median, sd of the logarithm), both above 0",
        lambda xp, x, median, sd: -0.5 * (xp.log(x / median) / sd) ** 2 - xp.log(x),
        lambda median, sd: sd,
    )._replace(centre=lambda median, sd: math.log(median), on_logs=True),
    "uniform": Family(
        "uniform(lowest, highest)",
        (2,),
        lambda low, high: -INF < low < high < INF,
        lambda low, high: (low, high),
        lambda xp, x, low, high: 0 * x,
    ),
    "loguniform": Family(
        "loguniform(lowest, highest), both above 0",
        (2,),
        lambda low, high: 0 < low < high < INF,
        lambda low, high: (low, high),
        lambda xp, x, low, high: -xp.log(x),
        on_logs=True,
    ),
    "beta": Family(
        "beta(a, b), both above 0; its mean is a / (a + b)",
        (2,),
        _positive,
        lambda a, b: (0.0, 1.0),
        lambda xp, x, a, b: (a - 1) * xp.log(x) + (b - 1) * xp.log(1 - x),
    ),
}
ALIASES = {"truncatednormal": "normal", "truncatedcauchy": "cauchy", "invgamma": "inversegamma"}


@dataclass(frozen=True)
class Prior:
    """A prior distribution, with its map T from unconstrained z, in which it is about 1 wide."""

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

    @cached_property
    def has_ends(self) -> tuple[bool, bool]:
        """Whether it has a lower and an upper end, as `ends` gives them."""
        return math.isfinite(self.ends[0]), math.isfinite(self.ends[1])

    @property
    def is_bounded(self) -> bool:
        return all(self.has_ends)

    def log_density(self, value: Array) -> Array:
        """Returns log p(x), up to a constant."""
        return FAMILIES[self.family].log_density(namespace(value), value, *self.numbers)

    def value(self, z: Array) -> Array:
        """Returns x = T(z)."""
        xp = namespace(z)
        (low, high, location, unit), (has_low, has_high) = self.constants, self.has_ends
        if has_low and has_high:
            value = low + (high - low) * xp.exp(-xp.logaddexp(0.0, -z))
        elif has_low:
            value = low + unit * xp.exp(z)
        elif has_high:
            value = high - unit * xp.exp(-z)
        else:
            value = location + unit * z
        return xp.exp(value) if self.on_logs else value

    def unconstrained(self, value: Array) -> Array:
        """Returns the z of a value, which is not finite on or beyond a bound."""
        low, high, location, unit = self.constants
        with np.errstate(all="ignore"):
            value = np.log(value) if self.on_logs else np.asarray(value, dtype=np.float64)
            if math.isinf(low) and math.isinf(high):
                return (value - location) / unit
            above = np.log((value - low) / unit) if math.isfinite(low) else 0.0
            return above - (np.log((high - value) / unit) if math.isfinite(high) else 0.0)

    def log_jacobian(self, z: Array) -> Array:
        """Returns log T'(z), up to a constant."""
        xp = namespace(z)
        has_low, has_high = self.has_ends
        if has_low and has_high:
            jacobian = -xp.logaddexp(0.0, z) - xp.logaddexp(0.0, -z)
        else:
            # T is exp(z) above a lower bound, -exp(-z) below an upper one, and else a line.
            jacobian = (has_low - has_high) * z
        return jacobian + xp.log(self.value(z)) if self.on_logs else jacobian

    def log_density_of_z(self, z: Array) -> Array:
        """Returns log p(z), up to a constant."""
        return self.log_density(self.value(z)) + self.log_jacobian(z)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation of z, by quadrature."""
        grid = np.linspace(-20, 20, 8001)
        with np.errstate(all="ignore"):
            log_mass = self.log_density_of_z(grid)
        log_mass = np.where(np.isfinite(log_mass), log_mass, -INF)
        weights = np.exp(log_mass - log_mass.max())
        mean = np.average(grid, weights=weights)
        return float(mean), max(math.sqrt(np.average((grid - mean) ** 2, weights=weights)), 1e-3)

    def quantile(self, levels: Array) -> Array:
        """Returns quantiles, by quadrature in z on a grid that is finest in the middle.

        One rule serves every family and truncation. `scipy.stats` would too, but `quaranta check`
        draws from priors, and importing it takes over half a second.
        """
        grid = self.moments[0] + self.moments[1] * np.sinh(np.linspace(-9, 9, 18001))
        with np.errstate(all="ignore"):
            log_mass = self.log_density_of_z((grid[1:] + grid[:-1]) / 2)
            log_mass = np.where(np.isfinite(log_mass), log_mass, -INF)
            below = np.cumsum([0, *np.exp(log_mass - log_mass.max()) * np.diff(grid)])
        return self.value(np.interp(levels, below / below[-1], grid))

    def start(self, value: Array) -> Array:
        """Returns the z of `value`, or the middle of the prior where that rules the value out."""
        z = self.unconstrained(value)
        return np.where(np.abs(z) < 20, z, self.moments[0])

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The bounds, in logarithms if the prior is on them."""
        low, high = self.bounds
        if self.on_logs:
            return math.log(low) if low else -INF, math.log(high)
        return low, high

    @cached_property
    def constants(self) -> tuple[float, ...]:
        """The numbers in T: both ends, the x at which z is zero, and the unit of z."""
        family = FAMILIES[self.family]
        unit = 1.0 if self.is_bounded else family.unit(*self.numbers)
        return (*self.ends, family.centre(*self.numbers), unit)


def parse_prior(text: str) -> Prior:
    """Reads a prior such as "lognormal(1.2, 0.5)" or "sharma2021.curfew", or says how to."""
    if effect := published_effect(text):
        return Prior("lognormal", effect.lognormal)
    call = (
        re.fullmatch(r"\s*([A-Za-z][\w-]*)\s*\((.*)\)\s*", text) if isinstance(text, str) else None
    )
    if not call:
        mend = 'Write, say, "lognormal(1.2, 0.5)"'
        if NAME.fullmatch(str(text)) and text not in FAMILIES:
            mend += f", or name a published effect: {', '.join(PUBLISHED)}"
        raise InputError(f"{text!r} is not a prior. {mend}.")
    name = re.sub("[_-]", "", call[1].lower())
    name = ALIASES.get(name, name)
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
    """Reads a prior that may hold dates, as days since `first` or the earliest of them."""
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
    """Reads an amount above zero, which is either known or to be estimated."""
    if isinstance(given, str):
        return positive_prior(given)
    if not 0 < given < INF:
        raise InputError(f"{given} must be above zero. Give such a number, or a prior.")
    return float(given)


def typical(amount: float | Prior) -> float:
    """Returns a known amount, or the middle of its prior."""
    return amount.value(amount.moments[0]) if isinstance(amount, Prior) else amount


def positive_prior(text: str) -> Prior:
    """Reads a prior, and refuses one that allows values below zero."""
    prior = parse_prior(text)
    if prior.bounds[0] < 0:
        raise InputError(
            f"{text!r} allows values below zero, which this cannot take. "
            "Use lognormal(median, sd), halfnormal(sd) or normal(mean, sd, 0, inf)."
        )
    return prior
