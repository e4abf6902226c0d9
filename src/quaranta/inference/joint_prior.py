"""The prior of all estimates together, written as a few operations on the whole vector z.

A fit may have dozens of sites. Worked out site by site, their priors would be a large part of the
compiled program. So estimates whose priors differ only in their numbers are taken together, and
so are all pooled estimates: each is normal about its mean, or about its own last step,

    d = estimate - mean,    (d - ρ d[previous]) / width ~ N(0, 1),

in logarithms if its prior is on them. The code runs on NumPy and on JAX, and z may be [..., size].
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import NumpyOrJax, namespace, special_functions
from quaranta.distributions import Prior
from quaranta.inference.processes import half_life_of, step_coefficients
from quaranta.inference.sites import Site

Positions = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Priors(Prior):
    """Priors of one family with the same kinds of bound, as one whose numbers are arrays."""

    members: tuple[Prior, ...]

    @classmethod
    def of(cls, members: list[Prior]) -> Self:
        numbers = np.transpose([each.numbers for each in members])
        return cls(members[0].family, tuple(numbers), tuple(members))

    @cached_property
    def has_ends(self) -> tuple[bool, bool]:
        return self.members[0].has_ends

    @cached_property
    def constants(self) -> tuple[float, ...]:
        return tuple(np.transpose([each.constants for each in self.members]))


class JointPrior:
    """The map from z to the estimates' values, and their log prior density.

    Attributes:
        pooled: the positions in z of the pooled estimates.
        previous: for each of those, the number among them of its last step, or else its own.
    """

    def __init__(
        self,
        sites: Mapping[str, Site],
        positions: Mapping[str, Positions],
        known: Mapping[str, float],
    ) -> None:
        owners = [site for name, site in sites.items() for _ in range(positions[name].size)]
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for at, site in enumerate(owners):
            prior = site.prior
            alike[prior.family, len(prior.numbers), prior.has_ends, bool(site.spread)].append(at)
        self._priors = [Priors.of([owners[at].prior for at in own]) for own in alike.values()]
        self._groups = [np.array(own) for own in alike.values()]
        self._is_pooled = [bool(owners[own[0]].spread) for own in alike.values()]
        self._order = np.array([at for own in alike.values() for at in own], dtype=np.intp)

        self.pooled = np.flatnonzero([bool(site.spread) for site in owners])
        members = [owners[at] for at in self.pooled]
        # Means, scales and half-lives are looked up among the values and then these numbers.
        self._known = np.array([*known.values(), 0.0, 1.0])
        where = {name: len(owners) + number for number, name in enumerate(known)}
        where |= {name: int(at) for name, at in positions.items() if not at.ndim}
        zero, one = len(owners) + len(known), len(owners) + len(known) + 1
        processes = [site.process for site in members]
        self._means = _array([where[s.mean] if s.mean else zero for s in members])
        self._scales = _array([where[str(site.spread)] for site in members])
        self._half_lives = _array([where[half_life_of(p.part)] if p else one for p in processes])
        self._days = _array([process.days if process else 0 for process in processes])
        self._on_logs = np.array([site.prior.on_logs for site in members], dtype=bool)
        earlier = np.arange(len(owners))
        for name, site in sites.items():
            if site.process:
                earlier[positions[name][1:]] = positions[name][:-1]
        self.previous = np.searchsorted(self.pooled, earlier[self.pooled])
        self._is_later = self.previous != np.arange(len(members))
        self._is_steady = self._is_later * _array([bool(p and p.stationary) for p in processes])
        self._truncated = [
            (site.prior, positions[name], where[site.mean], where[str(site.spread)])
            for name, site in sites.items()
            if site.mean and any(site.prior.has_ends)
        ]

    def values(self, z: NumpyOrJax) -> NumpyOrJax:
        """Returns the estimates [..., size] in their own units."""
        parts = [prior.value(own) for prior, own in zip(self._priors, self._parts(z), strict=True)]
        return namespace(z).concatenate([z[..., :0], *parts], axis=-1)[..., self._order.argsort()]

    def deviations(self, z: NumpyOrJax) -> NumpyOrJax:
        """Returns how far each pooled estimate lies from its mean."""
        return self._deviations(self._amounts(z))

    def coefficients(self, z: NumpyOrJax) -> tuple[NumpyOrJax, NumpyOrJax]:
        """Returns the ρ and the width of each pooled estimate."""
        return self._coefficients(self._amounts(z))

    def log_density(self, z: NumpyOrJax, active: NumpyOrJax) -> NumpyOrJax:
        """Returns the log density of the `active` entries of z, up to a constant."""
        xp, amounts = namespace(z), self._amounts(z)
        deviations, (persistence, widths) = self._deviations(amounts), self._coefficients(amounts)
        normals = (deviations - persistence * deviations[..., self.previous]) / widths
        logs = self._on_logs * self._levels(amounts[..., self.pooled])
        total = -(active[self.pooled] * (normals**2 / 2 + xp.log(widths) + logs)).sum(axis=-1)
        groups = zip(self._priors, self._groups, self._is_pooled, self._parts(z), strict=True)
        for prior, at, is_pooled, own in groups:
            density = prior.log_jacobian(own) if is_pooled else prior.log_density_of_z(own)
            total = total + (active[at] * density).sum(axis=-1)
        # Truncation to the bounds divides the density by the mass that is left between them.
        for bounded, at, mean, scale in self._truncated:
            lost = _mass_outside(bounded, amounts[..., mean], amounts[..., scale])
            total = total - active[at].sum() * xp.log(1 - lost)
        return total

    def _parts(self, z: NumpyOrJax) -> list[NumpyOrJax]:
        ends = np.cumsum([len(own) for own in self._groups], dtype=int)
        return namespace(z).split(z[..., self._order], ends, axis=-1)[:-1]

    def _amounts(self, z: NumpyOrJax) -> NumpyOrJax:
        known = np.broadcast_to(self._known, (*z.shape[:-1], len(self._known)))
        return namespace(z).concatenate([self.values(z), known], axis=-1)

    def _deviations(self, amounts: NumpyOrJax) -> NumpyOrJax:
        return self._levels(amounts[..., self.pooled]) - self._levels(amounts[..., self._means])

    def _coefficients(self, amounts: NumpyOrJax) -> tuple[NumpyOrJax, NumpyOrJax]:
        half_lives, scales = amounts[..., self._half_lives], amounts[..., self._scales]
        persistence, widths = step_coefficients(self._days, half_lives, scales, self._is_steady)
        return persistence * self._is_later, widths

    def _levels(self, values: NumpyOrJax) -> NumpyOrJax:
        """Puts a value for each pooled estimate on the scale on which that is normal."""
        xp = namespace(values)
        return xp.where(self._on_logs, xp.log(xp.where(self._on_logs, values, 1.0)), values)


def _array(numbers: list[int]) -> Positions:
    return np.array(numbers, dtype=np.intp)


def _mass_outside(prior: Prior, mean: NumpyOrJax, scale: NumpyOrJax) -> NumpyOrJax:
    """Returns the mass of a normal distribution that lies beyond a prior's bounds."""
    centre = namespace(mean).log(mean) if prior.on_logs else mean
    below = special_functions(mean).ndtr
    sides = zip(prior.ends, prior.has_ends, (1, -1), strict=True)
    tails = [below(side * (end - centre) / scale) for end, exists, side in sides if exists]
    return sum(tails[1:], tails[0])
