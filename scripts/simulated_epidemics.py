"""This module simulates the weekly counts from which the forecasting network learns.

It is the forecast's prior: each world draws its own dynamics and its own faults of reporting, from
ranges that were set by hand to be wide. No range was fitted. In every world, infections x follow

    d log x / dt = free growth − restraint,    d restraint / dt = x^p × scale − restraint / memory

with time in weeks. Restraint is immunity if its memory is long, and caution or control if it is
short. With p = 1 and no loss this is an SIR wave; a greater p turns a wave more sharply.

Tables are [step, world, area]. A value that is drawn for each world is [world, 1].
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quaranta.features.forecasting.members.counts import YEAR, within_the_year

STEPS_IN_A_WEEK = 2
STEP = 1 / STEPS_IN_A_WEEK
STRAINS = 3


class Tables(NamedTuple):
    """These are the arguments of `predictors` for many worlds, and what lay behind the counts."""

    counts: NDArray
    people: NDArray
    week_of_year: NDArray
    supporting: list[NDArray]
    growth: NDArray  # [week, world, area or total]: of infections, in logarithms


class Worlds:
    """Worlds are many populations of one number of areas, and the random draws made for them."""

    def __init__(self, rng: np.random.Generator, weeks: int, worlds: int, areas: int) -> None:
        self.rng, self.weeks, self.worlds, self.areas = rng, weeks, worlds, areas
        people = np.exp(self.uniform(0.3, 1.2) * self.normal(areas))
        self.shares = people / people.sum(axis=-1, keepdims=True)
        self.week = self.uniform(0, YEAR) + STEP * np.arange(weeks * STEPS_IN_A_WEEK)[:, None, None]

    def uniform(self, low: float, high: float) -> NDArray:
        return self.rng.uniform(low, high, (self.worlds, 1))

    def log_uniform(self, low: float, high: float) -> NDArray:
        return np.exp(self.uniform(np.log(low), np.log(high)))

    def chance(self, probability: float | NDArray) -> NDArray:
        return self.uniform(0, 1) < probability

    def normal(self, areas: int = 1) -> NDArray:
        return self.rng.standard_normal((self.worlds, areas))

    def drift(self, memory: float | NDArray, areas: int = 1) -> NDArray:
        """Draw an Ornstein-Uhlenbeck process of unit variance, whose memory is in weeks."""
        kept = np.exp(-STEP / memory)
        steps = self.rng.standard_normal((len(self.week), self.worlds, areas))
        steps[1:] *= np.sqrt((1 + kept) / (1 - kept))
        return _following(steps, kept)

    def smooth_drift(self, memory: NDArray) -> NDArray:
        """Draw a drift that has momentum, since behaviour changes over some weeks."""
        return np.sqrt(2) * _following(self.drift(memory), np.exp(-STEP / memory))

    def near(self, week: float | NDArray, width: float | NDArray) -> NDArray:
        """Return a bell of height one about a week of each year."""
        return np.exp(-((within_the_year(self.week - week) / width) ** 2) / 2)

    def winter(self) -> NDArray:
        """Draw the week of the year in which each area's transmission is highest."""
        northern, southern = self.uniform(-8, 6), self.uniform(18, 32)
        elsewhere = np.where(self.chance(0.5), southern, self.uniform(0, YEAR))
        week = np.where(self.chance(0.7), northern, elsewhere)
        return week + self.uniform(0, 3) * self.normal(self.areas)

    def season(self, winter: NDArray) -> NDArray:
        return np.cos(2 * np.pi * (self.week - winter) / YEAR)

    def mean(self, per_head: NDArray) -> NDArray:
        return (per_head * self.shares).sum(axis=-1, keepdims=True)


def seasonal(rng: np.random.Generator, weeks: int, worlds: int, areas: int) -> Tables:
    """Simulate a disease like influenza, with winters, holidays and strains that compete."""
    w = Worlds(rng, weeks + round(2 * YEAR), worlds, areas)  # two years to forget the start
    winter = w.winter()
    base = w.uniform(0.3, 1.2)
    shared = (
        base
        + w.uniform(0.05, 0.55) * w.season(winter)
        - w.chance(0.8) * w.uniform(0, 0.4) * w.near(0.6, 0.9)  # schools close at the year's end
        + w.log_uniform(0.04, 0.17) * w.smooth_drift(w.log_uniform(0.7, 3))
        + w.log_uniform(0.04, 0.17) * w.drift(w.log_uniform(1, 8), areas)
    )
    strains = range(STRAINS)
    free = np.stack([shared + 0.08 * w.drift(40) + 0.03 * w.drift(8, areas) for _ in strains], 1)
    severity = np.stack([np.exp(0.5 * w.drift(50) + 0.5 * w.normal()) for _ in strains], 1)
    is_present = np.array([w.chance(0.7 if strain else 1) for strain in strains])
    memory, cross_immunity, power = w.log_uniform(30, 200), w.uniform(0, 0.6), w.log_uniform(1, 2.5)
    mixing, imports = w.log_uniform(0.003, 0.1), w.log_uniform(3e-6, 4e-4) * is_present
    fastest_fall = w.log_uniform(0.25, 0.9)

    x, restraint, infections = 10 * imports * np.ones(areas), base, []
    for growth, counted in zip(free, severity, strict=True):
        x = x * np.exp(STEP * (growth - restraint).clip(-fastest_fall, 1.2))
        x = x + STEP * (mixing * (w.mean(x) - x) + imports)
        exposure = (1 - cross_immunity) * x + cross_immunity * x.sum(axis=0)
        exposure *= np.minimum(x.sum(axis=0) / 0.03, 10) ** (power - 1)
        restraint = restraint + STEP * (exposure - restraint / memory)
        infections.append((x * counted).sum(axis=0))
    # Counts of a syndrome include other diseases, which may have a season too.
    others = w.chance(0.5) * w.log_uniform(0.02, 0.8) * (1 + w.uniform(0, 2) * w.near(winter, 10))
    ill = np.array(infections) / w.mean(np.array(infections)).mean(axis=0) + others
    return _reported(w, ill, weeks, longest_delay=1.2)


def emerging(rng: np.random.Generator, weeks: int, worlds: int, areas: int) -> Tables:
    """Simulate a disease like COVID-19, whose waves are turned by what people do.

    Some worlds are steady: they rise or fall evenly, for long, before anything restrains them.
    """
    w = Worlds(rng, weeks + 3, worlds, areas)
    is_steady = w.chance(0.2)
    unrest = np.where(is_steady, w.log_uniform(0.02, 0.4), 1)
    is_new = is_steady | w.chance(0.6)
    base = np.where(is_steady, w.uniform(-0.2, 0.7), w.log_uniform(0.25, 1.2))
    # New measures and variants come as shocks, and a first wave begins before any caution.
    shocks = (rng.random(w.week.shape) < 0.03 * STEP) * rng.normal(0, 0.3, w.week.shape)
    kept = np.exp(-STEP / 8)
    unaware = (is_new & ~is_steady) * w.uniform(-0.6, 1).clip(0)
    free = (
        base
        + unrest * w.uniform(0, 0.3) * w.season(w.winter())
        + unaware * np.exp((w.week[0] - w.week) / 4)
        + unrest * _following(_following(shocks * (w.week > w.week[0]) / (1 - kept), kept), 0.65)
        + unrest * w.log_uniform(0.05, 0.22) * w.smooth_drift(w.log_uniform(1, 3))
        + unrest * w.log_uniform(0.04, 0.25) * w.drift(w.log_uniform(5, 25))
        + unrest * w.log_uniform(0.03, 0.17) * w.drift(w.log_uniform(1, 8), areas)
    )
    tolerance = w.uniform(0.1, 0.6) * w.drift(60) + w.uniform(0, 0.3) * w.drift(30, areas)
    memory, power, national = w.log_uniform(3, 25), w.uniform(1, 3.5), w.uniform(0, 0.9)
    scale, fastest_fall = base / memory * w.log_uniform(1, 4), w.log_uniform(0.15, 0.7)
    mixing, imports = w.log_uniform(0.003, 0.1), w.log_uniform(1e-4, 3e-2) * ~is_steady

    x = np.exp(w.uniform(0.2, 1) * w.normal(areas))
    room = np.exp(np.where(is_steady, w.uniform(2, 16), w.uniform(0, 4)))  # to grow unrestrained
    x /= w.mean(x) * room
    restraint, infections = ~is_new * base * w.uniform(0.3, 1.3), []
    for growth, tolerated in zip(free, np.exp(unrest * tolerance), strict=True):
        alarm = (1 - national) * x / tolerated + national * w.mean(x / tolerated)
        response = np.minimum(scale * np.minimum(alarm, 6) ** power, 0.8)
        restraint = restraint + STEP * (response - restraint / memory)
        x = x * np.exp(STEP * (growth - restraint).clip(-fastest_fall, 2))
        x = np.minimum(x + STEP * (mixing * (w.mean(x) - x) + imports), 1e3)
        infections.append(x)
    ill = np.array(infections) * np.where(is_steady, room * w.log_uniform(0.02, 1), 1)
    return _reported(w, ill, weeks, longest_delay=2, unrest=unrest)


def _reported(
    w: Worlds, ill: NDArray, weeks: int, longest_delay: float, unrest: float | NDArray = 1
) -> Tables:
    """Return the last weeks' counts and, in some worlds, others that lead or lag them."""
    size = w.log_uniform(3, 3000) * max(w.areas, 5)
    counts = _counted(w, ill * size, w.log_uniform(0.3, longest_delay), unrest)
    others = _counted(w, ill * size * w.log_uniform(0.3, 30), w.log_uniform(0.2, 2.5), unrest)
    supporting = np.where(w.chance(0.3), others.sum(axis=-1, keepdims=True), np.nan)
    ends = (w.week[STEPS_IN_A_WEEK - 1 :: STEPS_IN_A_WEEK] + STEP / 2) % YEAR
    level = np.log(np.concatenate([ill, w.mean(ill)], axis=-1))[
        STEPS_IN_A_WEEK - 1 :: STEPS_IN_A_WEEK
    ]
    growth = np.diff(level, axis=0)[-weeks:]
    return Tables(counts[-weeks:], 1e7 * w.shares, ends[-weeks:], [supporting[-weeks:]], growth)


def _counted(w: Worlds, ill: NDArray, delay: NDArray, unrest: float | NDArray) -> NDArray:
    """Count the ill by week, late, with a drifting share, holidays, noise and backlogs."""
    rng, kept = w.rng, delay / (delay + 2 * STEP)
    drifting = w.log_uniform(0.03, 0.3) * w.drift(w.log_uniform(4, 50), w.areas)
    year_end = w.chance(0.7) * w.uniform(-0.25, 0.35) * w.near(-0.3, 0.7)
    share = np.exp(w.uniform(0.1, 0.6) * w.normal(w.areas) + unrest * (drifting + year_end))
    delayed = _following(_following(ill, kept), kept) * share * w.shares
    weekly = delayed.reshape(w.weeks, STEPS_IN_A_WEEK, w.worlds, w.areas).mean(axis=1)

    everywhere, local = weekly[..., :1].shape, weekly.shape
    local_sd = w.log_uniform(0.01, 0.17) * np.exp(0.3 * w.normal(w.areas))
    noise = w.log_uniform(0.005, 0.08) * rng.standard_t(4, everywhere).clip(-8, 8)
    weekly *= np.exp(unrest * (noise + local_sd * rng.standard_t(4, local).clip(-8, 8)))
    is_late = rng.random(local) < w.log_uniform(1e-4, 0.02)
    is_late |= rng.random(everywhere) < w.log_uniform(1e-4, 0.01)
    backlog = weekly * is_late * rng.uniform(0.3, 1, everywhere)
    weekly -= backlog
    weekly[1:] += backlog[:-1]
    dispersion = unrest * w.log_uniform(0.05, 2)
    return rng.poisson(rng.gamma(np.minimum(weekly, 1e9) / dispersion, dispersion)).astype(float)


def _following(table: NDArray, kept: float | NDArray) -> NDArray:
    """Return an exponential moving average, which keeps this share of itself at each step."""
    following = table.copy()
    for step in range(1, len(table)):
        following[step] = kept * following[step - 1] + (1 - kept) * table[step]
    return following
