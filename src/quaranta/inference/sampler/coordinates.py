"""The coordinates ε that NUTS samples, in which the posterior is nearly a standard normal.

They are a change of variables z = T(ε), so the posterior stays exact: the sampler's potential is
U(T(ε)) - log |det T'(ε)|. T applies these maps in turn, each fitted at the mode:

1. The transport map of `map`: a linear part, a skew, and the non-centring of pooled estimates.
   `ConditionalScale` follows the linear part, if there are autocorrelated observation errors.
2. `LinearSeeds`, for initial counts that are identified only by their sum.
3. `LogFactors`, for factors between zero and a bound, which are identified by their product.
4. `ConditionalErrors`, which gives the observation errors once the model has been run.

benchmarks/transforms.py measures what each is worth on an invented study. The second and third
gain less than twofold there, and are kept because `reopening` mixes slowly without either. Nor do
`ConditionalScale` and `HalfLifeScaling` gain twofold each, so they must be judged together.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, log_expit

from quaranta.arrays import Array
from quaranta.engine.compiling import jax, jnp
from quaranta.inference import tuning
from quaranta.inference.approximation.mode import Mode
from quaranta.inference.approximation.noncentring import Noncentring, contract
from quaranta.inference.approximation.transport import TransportMap, skewed_map
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.problem import Data, LogPosterior
from quaranta.inference.sampler.conditional_errors import ConditionalErrors, conditional_errors
from quaranta.inference.sampler.conditional_scale import ConditionalScale, conditional_scales
from quaranta.inference.sampler.seeds import LinearSeeds
from quaranta.observations.constants import LEAST_EXPECTED


class LogFactors(NamedTuple):
    """A map under which a factor with an upper bound, whose z is a logit, moves by its logarithm.

    Counts identify products of factors, and such a ridge is straight only in logarithms. So
    log(factor / bound) = -softplus(-u) / sharpness, where u is linear in the offset. That is a line
    until the bound is near. Where it bends, the other estimates follow the factor's true value by
    regression. They do so for one factor after another, so each move is a shear.
    """

    at: Array  # [factor], among those transported
    sharpness: Array  # of the bend at the bound; at one, nothing changes
    centre: Array  # z at the mode
    start: Array  # the same point, as the argument of the bend
    slope: Array  # of that argument, so that z's is one at the mode
    leaders: Array  # among the factors: those that are not pooled, nearest to their bounds first
    follow: Array  # [leader, transported], the regression on it, given the earlier ones

    @classmethod
    def of(cls, space: ParameterSpace, transport: TransportMap, kept: Array) -> Self:
        """Builds the map for the `kept` factors that the transport map does not skew."""
        priors = {name: site.prior for name, site in space.sites.items()}
        names = [n for n, p in priors.items() if p.is_bounded and p.bounds[0] == 0]
        is_plain = ~space.is_hyperparameter & ~transport.picks.any(axis=0)
        chosen = space.mask(names) & is_plain & kept
        z, widths = transport.centre[chosen], np.linalg.norm(transport.cov_factor[chosen], axis=1)
        sharpness = np.maximum(1 / (tuning.BEND_WIDTH * widths * expit(-z)), 1)
        # `start` and `slope` make the map pass through the mode with a slope of one.
        depth = -sharpness * log_expit(z)
        start = -depth - np.log(-np.expm1(-depth))
        slope = sharpness * expit(-z) / expit(-start)
        at, order = np.flatnonzero(chosen[kept]), np.argsort(-start)
        pooled = {name: site.mean for name, site in space.sites.items() if site.mean}
        leaders = order[~space.mask(pooled)[chosen][order]]
        # QR gives the regression on each leader, given those before it.
        axes, triangle = np.linalg.qr(transport.cov_factor[chosen][leaders].T)
        follow = (transport.cov_factor @ axes / triangle.diagonal()).T
        positions = np.flatnonzero(chosen)[leaders]
        follow[:, positions] = np.triu(follow[:, positions], 1)
        for name, mean in pooled.items():  # they bend with their mean already
            follow[np.ix_(positions == space.positions[mean], space.mask([name]))] = 0
        return cls(at, sharpness, z, start, slope, leaders, follow[:, kept])

    def __call__(self, linear: Array) -> tuple[Array, Array]:
        """Returns the new z and the log Jacobian."""

        def bend(linear: Array, which: Any) -> tuple[Array, Array, Array]:
            offset = linear[self.at[which]] - self.centre[which]
            argument = self.start[which] + self.slope[which] * offset
            return offset, argument, -jnp.logaddexp(0, -argument) / self.sharpness[which]

        def followed(linear: Array, leader: tuple[Array, Array]) -> tuple[Array, None]:
            (offset, _, log_share), centre = bend(linear, leader[0]), self.centre[leader[0]]
            actual = (log_share + jnp.logaddexp(0, -centre)) * (1 + jnp.exp(centre))
            return linear + (actual - offset) * leader[1], None

        if len(self.leaders):
            linear = jax.lax.scan(followed, linear, (self.leaders, self.follow))[0]
        _, argument, log_share = bend(linear, slice(None))
        log_rest = jnp.log(-jnp.expm1(log_share))
        log_jacobian = -(jnp.logaddexp(0, argument) + log_rest).sum()
        return linear.at[self.at].set(log_share - log_rest), log_jacobian


class Whitened(NamedTuple):
    """The whole map T, whose first `n_transported` coordinates give all but the errors."""

    transport: TransportMap
    scales: tuple[ConditionalScale, ...]
    seeds: LinearSeeds | None
    factors: LogFactors
    positions: Array  # in z, of what it gives
    errors: tuple[ConditionalErrors | None, ...]  # by set of observations

    @classmethod
    def at(cls, mode: Mode) -> Self:
        """Fits every part of the map at the mode."""
        linearised = mode.linearised
        errors, kept = tuple(conditional_errors(linearised)), linearised.data.active.copy()
        kept |= linearised.density.space.is_hyperparameter
        for each in filter(None, errors):
            kept[each.overall] = kept[each.local] = False
        space, positions = linearised.density.space, np.flatnonzero(kept)
        seeds, may_be_skewed = LinearSeeds.of(mode, kept), np.ones(space.size, bool)
        may_be_skewed[positions[seeds.at] if seeds else []] = False
        # Shared estimates have the strictest test of convergence, so they are skewed most readily.
        # A measure's factor is served better by `LogFactors`.
        shared = [
            name
            for name, site in space.sites.items()
            if not (site.coords or site.is_in("measures"))
        ]
        transport = skewed_map(mode, may_be_skewed, space.mask(shared))
        transport = transport._replace(noncentring=Noncentring.of(mode, kept, for_nuts=True))
        factors = LogFactors.of(space, transport, kept)
        scales = tuple(conditional_scales(mode, kept))
        return cls(transport.marginal(kept), scales, seeds, factors, positions, errors)

    @property
    def n_transported(self) -> int:
        return len(self.positions)

    @property
    def size(self) -> int:
        return self.n_transported + sum(e.overall.size + e.local.size for e in self.errors if e)

    def rescaled(self, factor: Array) -> Self:
        """Returns the map with its linear part multiplied by `factor`, as warm-up asks."""
        transport = self.transport
        return self._replace(transport=transport._replace(cov_factor=transport.cov_factor @ factor))

    def potential(self, normals: Array, density: LogPosterior, data: Data) -> tuple[Array, Array]:
        """Returns the negative log density of these coordinates, and their z."""
        space, used = density.space, self.n_transported
        transported, log_jacobian = self._transported(normals[:used])
        z = jnp.zeros(space.size).at[self.positions].set(transported)
        estimates = space.estimates(z)
        modelled = density.expectations(estimates, data)
        sets = zip(self.errors, density.observed, data.counts, modelled, strict=True)
        # The run needs none of the errors that are still zero in z, so they are filled in after it.
        for errors, observed, counts, expected in sets:
            if errors and space.errors:
                own = normals[used : (used := used + errors.overall.size + errors.local.size)]
                expected = expected * space.errors.factor(observed, estimates, counts.rows.t)
                expected = jnp.where(expected > 0, expected, 0.0) + LEAST_EXPECTED
                z, more = errors(own, z, expected, space, observed)
                log_jacobian += more
        return density.terms(z, data, modelled)[0] - log_jacobian, z

    def _transported(self, normals: Array) -> tuple[Array, Array]:
        """Applies the first three maps, and returns their part of z and the log Jacobian."""
        transport, total = self.transport, 0.0
        linear = contract(normals, transport.cov_factor, 1)
        hyperparameters = transport.skewed(linear)[0]
        for scale in self.scales:  # none of them moves a hyperparameter
            linear, more = scale(linear, hyperparameters)
            total += more
        skewed, of_skews = transport.skewed(linear)
        offsets, of_pooling = transport.noncentred(skewed)
        if self.seeds:
            offsets, more = self.seeds(offsets, lambda move: transport.noncentred(skewed + move)[0])
            total += more
        transported, more = self.factors(transport.centre + offsets)
        return transported, total + of_skews + of_pooling + more
