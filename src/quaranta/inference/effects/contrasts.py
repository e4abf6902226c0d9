"""Contrasts between the levels of each measure, taken draw by draw.

A level's factor trades off against R0 and against the other levels' factors, so its own interval
may be wide. The ratio of two levels within one draw leaves out all that they share.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.simulation import Simulation
from quaranta.inference.effects.constants import PRIOR_DRAWS
from quaranta.inference.effects.factors import Factor, factors_of, log_factors
from quaranta.inference.posterior import Posterior
from quaranta.inference.prior_draws import draw_prior
from quaranta.inference.priors import Drift, Unknown
from quaranta.inference.value_maps import prior_of
from quaranta.keys import Estimated
from quaranta.policy.calendar import Calendar
from quaranta.policy.measure import Measure
from quaranta.policy.orders import NONE

TOGETHER = "all together"
"""The level that stands for all of a calendar's measures at once."""


@dataclass(frozen=True)
class Contrast:
    """A contrast is the product of the factors `above`, over the product of those `below`."""

    measure: str
    level: str
    against: str
    target: str
    above: tuple[Factor, ...]
    below: tuple[Factor, ...] = ()

    @property
    def estimated(self) -> list[Factor]:
        return [factor for factor in (*self.above, *self.below) if factor.rests_on]

    @property
    def measures(self) -> set[str]:
        """These are its own measure, and any through whose estimated effect that acts."""
        grades = (route.grade for factor in self.estimated for route in factor.routes)
        return {self.measure, *(grade.measure for grade in grades if grade.estimates)}


@dataclass(frozen=True, eq=False)
class Contrasts:
    """The contrasts of a fitted simulation, which has the posterior's best single estimates."""

    posterior: Posterior
    simulation: Simulation
    factors: Sequence[Factor]
    each: Sequence[Contrast]

    @classmethod
    def of(cls, posterior: Posterior, simulation: Simulation) -> Self:
        fitted = posterior.apply(simulation)
        days = fitted_days(posterior, fitted)
        factors = factors_of(fitted, posterior.value_maps, days)
        each = [c for measure in fitted.measures for c in _of_measure(measure, factors, fitted)]
        return cls(posterior, fitted, factors, each)

    def logs(self, draws: Sequence[Mapping[str, Any]], *, with_errors: bool = False) -> Array:
        """Returns the logarithm [draw, contrast] of each, under values by dotted key.

        Mobility responds to orders by the best estimates or, `with_errors`, by a draw of them.
        """
        routes = [route for factor in self.factors for route in factor.routes]
        factors = list(dict.fromkeys([*self.factors, *(route.grade for route in routes)]))
        table = np.array([log_factors(factors, self.simulation, draw) for draw in draws])
        column = dict(zip(factors, table.T, strict=True))
        # The errors' stream is not the posterior's own, of which they must be independent.
        rng = np.random.default_rng(self.posterior.seed).spawn(1)[0]
        sample = rng.standard_normal if with_errors else np.zeros
        shapes = {route.grade.key: (len(draws), len(route.weights)) for route in routes}
        errors = {key: sample(shape) for key, shape in shapes.items()}
        found = np.zeros((len(draws), len(self.each)))
        with np.errstate(invalid="ignore"):
            for factor in self.factors:
                moved = (r.move(errors[r.grade.key]) * column[r.grade] for r in factor.routes)
                column[factor] = column[factor] + sum(moved)
            for at, each in enumerate(self.each):
                found[:, at] = sum(map(column.__getitem__, each.above))
                found[:, at] -= sum(map(column.__getitem__, each.below))
        return found

    @cached_property
    def centre(self) -> Array:
        """The logarithms [contrast] at the best single estimates."""
        return self.logs([self.posterior.values()])[0]

    @cached_property
    def draws(self) -> Array:
        """The logarithms [draw, contrast] over the whole posterior."""
        each = [self.posterior.values(draw) for draw in range(len(self.posterior))]
        return self.logs(each, with_errors=True)

    def prior_shares(self, unknowns: Sequence[Unknown | Drift]) -> Array:
        """Returns each one's posterior variance over its prior variance, or NaN without a prior.

        For a normal estimate this is the weight of the prior's mean in the posterior's.
        """
        wanted = {key for factor in self.factors for key in factor.rests_on}
        resolved = (u.resolved(self.simulation) for u in unknowns if isinstance(u, Unknown))
        priors = {each.key: each for each in resolved if each.key in wanted}
        draws: list[dict[str, Any]] = [{} for _ in range(PRIOR_DRAWS)]
        for key, each in priors.items():
            value_map = self.posterior.value_maps[key]
            prior, size = prior_of(each, value_map, self.simulation), len(value_map.labels)
            table = draw_prior(key, prior, len(draws), 0, size=size, spread=each.spread)
            for values, row in zip(draws, table, strict=True):
                values[Estimated(key)] = value_map.value(row)
        is_known = [
            bool(each.estimated) and all(f.rests_on <= priors.keys() for f in each.estimated)
            for each in self.each
        ]
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = self.draws.var(axis=0) / self.logs(draws, with_errors=True).var(axis=0)
        return np.where(is_known, np.minimum(shares, 1), np.nan)


def fitted_days(posterior: Posterior, simulation: Simulation) -> int:
    """Counts the days whose orders could bear on a fitted count."""
    return max(int((simulation.dates < posterior.last_observed).sum()), 1)


def has_levels(measure: Measure) -> bool:
    """Tells whether a measure is a calendar of levels, of which a place has one at a time."""
    return isinstance(measure, Calendar) and bool(measure.levels) and measure.orders.exclusive


def is_against_none(calendar: Calendar, simulation: Simulation, days: int) -> bool:
    """Tells whether a calendar asks for `none`, or had anybody under it in the first days."""
    covered = sum(calendar.extents(simulation.dates[:days], simulation.geography).values())
    is_wanted = calendar.against == NONE or bool(np.any(covered < 1 - 1e-6))
    return is_wanted and NONE not in calendar.levels


def _of_measure(
    measure: Measure, factors: Sequence[Factor], simulation: Simulation
) -> Iterator[Contrast]:
    name = measure.name
    for target in dict.fromkeys(factor.target for factor in factors if factor.measure == name):
        own = [factor for factor in factors if (factor.measure, factor.target) == (name, target)]
        if isinstance(measure, Calendar) and has_levels(measure):
            if len(own) == 1 or is_against_none(measure, simulation, len(own[0].extent)):
                yield from (Contrast(name, each.level, NONE, target, (each,)) for each in own)
            for mild, strict in combinations(own, 2):
                yield Contrast(name, strict.level, mild.level, target, (strict,), (mild,))
            continue
        acting = [each for each in own if each.acts]
        yield from (Contrast(name, each.level, NONE, target, (each,)) for each in acting)
        if len(acting) > 1:
            yield Contrast(name, TOGETHER, NONE, target, tuple(acting))
