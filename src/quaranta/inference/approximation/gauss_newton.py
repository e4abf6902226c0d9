"""The Gauss-Newton Hessian H = JᵀWJ + Q of the potential (McCullagh and Nelder 1989).

J is the Jacobian of the logarithms of the expected counts in the estimates. W is diagonal, and
holds each count's information on that logarithm. Q is the curvature of the prior. Unlike the full
Hessian, H is positive definite everywhere, and it needs no second derivative of a run. J costs one
run for each estimate but the observation errors, whose columns are known exactly.

"Moving" estimates are those that H covers: all but the hyperparameters, and but a drift's steps
after the last count.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from quaranta.arrays import Array
from quaranta.inference import tuning
from quaranta.inference.approximation.arrowhead import Arrowhead
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.problem import Data, LogPosterior

STEP = 1e-6  # in z, of a forward difference
REMEMBERED = 50  # sets of scores, each for one value of the dispersions


class Pooled(NamedTuple):
    """A hierarchical site's deviations, as standard normals that are linear in the estimates."""

    name: str
    steps: int  # of its autoregression, or one
    normals: Array  # [deviation]
    jacobian: sparse.csr_array  # [deviation, moving]


class Scores(NamedTuple):
    """Each count's log-likelihood, with its derivatives in the logarithm of the expected count.

    The score is the first derivative, and the information stands for minus the second.
    """

    log_likelihood: Array
    score: Array
    information: Array


@dataclass(frozen=True, eq=False)
class Linearised:
    """The model linearised at a point, for the observed counts and the moving estimates."""

    density: LogPosterior
    data: Data
    point: Array  # [size]
    moving: Array  # [size], false for hyperparameters and for steps after the data
    expected: Array  # [count]
    jacobian: Array  # [count, moving], of their logarithms
    is_error: Array  # [moving], true for observation errors
    deviations: Array  # [pooled], of the pooled estimates from their means
    deviations_jacobian: sparse.csr_array  # [pooled, moving]
    own_curvature: Array  # [moving], of the prior of each estimate by itself
    _scores: dict[bytes, Scores] = field(default_factory=dict)  # by the dispersions

    @classmethod
    def at(cls, density: LogPosterior, data: Data, point: Array) -> Self:
        """Linearises the model, at the cost of about one run for each of its estimates."""
        space = density.space
        moving = data.active & ~space.is_hyperparameter
        counts = _counts(density, data, point, moving)
        pooled = _deviations(space, point, moving)
        own = _own_curvature(space, point)[moving]
        return cls(density, data, point, moving, *counts, *pooled, own)

    @cached_property
    def pooled(self) -> list[Pooled]:
        """The active deviations of each hierarchical site that has any."""
        space, found = self.density.space, []
        normals, jacobian = self.standardised(self.point)
        for name, site in space.sites.items():
            own = space.positions[name][self.data.active[space.positions[name]]]
            if site.spread and own.size:
                rows = np.searchsorted(space.prior.pooled, own)
                steps = own.size // np.size(site.start[0]) if site.process else 1
                found.append(Pooled(name, steps, normals[rows], jacobian[rows]))
        return found

    def scores(self, z: Array) -> Scores:
        """Returns the counts' scores and information under the dispersions of `z`.

        They are taken by differences, so that any likelihood will do. The information is the
        curvature in the square root of the expected count, rescaled to its logarithm. Its mean is
        the Fisher information, and unlike the curvature in the logarithm itself it stays useful far
        from the mode, on either side.
        """
        key = z[self.density.space.is_dispersion].tobytes()
        if (scores := self._scores.get(key)) is None:
            if len(self._scores) > REMEMBERED:
                self._scores.clear()
            scores = self._scores[key] = self._differenced(z)
        return scores

    def _differenced(self, z: Array) -> Scores:
        step = 0.01
        expected = self.expected * np.exp(step * np.arange(-1, 2))[:, None]
        with np.errstate(all="ignore"):
            below, here, above = self.density.log_likelihoods(z, self.data, expected)
        score = np.nan_to_num((above - below) / (2 * step))
        information = np.nan_to_num((2 * here - above - below) / step**2) + score / 2
        return Scores(here, score, np.maximum(information, 0))

    def standardised(self, z: Array) -> tuple[Array, sparse.csr_array]:
        """Returns all deviations as independent standard normals at `z`, and their Jacobian."""
        prior, count = self.density.space.prior, len(self.deviations)
        persistence, widths = prior.coefficients(z)
        earlier = sparse.csr_array((persistence, (np.arange(count), prior.previous)), (count,) * 2)
        scaling = sparse.diags_array(self.data.active[prior.pooled] / widths)
        whitening = scaling @ (sparse.eye_array(count) - earlier)
        return whitening @ self.deviations, whitening @ self.deviations_jacobian

    def hessian(self, z: Array, damping: float = 0.0) -> Arrowhead:
        """Returns H [moving, moving] under the hyperparameters of `z`, with no further run.

        The `damping` is added to its diagonal.
        """
        (full, dense, rest), root = self._parts, np.sqrt(self.scores(z).information)[:, None]
        dense, rest = dense * root, (rest * root).tocsr()
        rows = sparse.vstack([rest, self.standardised(z)[1]])
        others = (rows.T @ rows + sparse.diags_array(self.own_curvature + damping)).tocsr()
        # With J = rest + dense, JᵀJ still lacks the cross terms and the dense block.
        border = rest.T @ dense
        border[full] = dense.T @ dense
        return Arrowhead(others, full, border + others[:, full])

    def directions(self, hessian: Arrowhead) -> Array:
        """Returns a factor [size, moving] of H⁻¹, with rows of zero for estimates held still."""
        factor = np.zeros((len(self.moving), hessian.size))
        factor[self.moving] = hessian.cov_factor
        return factor

    def variances(self, hessian: Arrowhead) -> Array:
        """Returns the diagonal [count] of J H⁻¹ Jᵀ."""
        (full, dense, rest), factor = self._parts, hessian.cov_factor
        spread = rest @ factor
        last = slice(hessian.size - len(full), None)  # the core's rows have no other entries
        spread[:, last] += dense @ factor[full, last]
        return np.einsum("ij,ij->i", spread, spread)

    @cached_property
    def _parts(self) -> tuple[Array, Array, sparse.csr_array]:
        """J split for speed: the positions of its dense columns, those columns, and the rest."""
        is_full = (self.jacobian != 0).mean(axis=0) > tuning.DENSE_COLUMN
        if self.is_error.any():  # any other column would tie one set's errors to another's
            is_full |= ~self.is_error
        rest = sparse.csr_array(self.jacobian * ~is_full)
        return np.flatnonzero(is_full), self.jacobian[:, is_full], rest


def _counts(
    density: LogPosterior, data: Data, point: Array, moving: Array
) -> tuple[Array, Array, Array]:
    """Returns the expected counts, J by forward differences, and the mask of errors in it."""
    of_errors, is_error = density.errors_jacobian(data)
    by_running = np.flatnonzero(moving & ~is_error)
    points = np.tile(point, (1 + len(by_running), 1))
    points[1 + np.arange(len(by_running)), by_running] += STEP
    expected = density.evaluate(points, data).expected
    jacobian = of_errors[:, moving].toarray()
    changes = np.log(expected[1:] / expected[0]).T / STEP
    jacobian[:, ~is_error[moving]] = np.nan_to_num(changes, posinf=0, neginf=0)
    return expected[0], jacobian, is_error[moving]


def _deviations(
    space: ParameterSpace, point: Array, moving: Array
) -> tuple[Array, sparse.csr_array]:
    """Linearises each pooled estimate's deviation in that estimate and in its mean."""
    prior, means = space.prior, np.arange(space.size)
    for name, site in space.sites.items():
        if site.mean:
            means[space.positions[name]] = space.positions[site.mean]
    here, is_pooled = prior.deviations(point), np.isin(np.arange(space.size), prior.pooled)
    changes = [prior.deviations(point + STEP * mask) - here for mask in (is_pooled, ~is_pooled)]
    cells = np.tile(np.arange(len(here)), 2), np.concatenate([prior.pooled, means[prior.pooled]])
    jacobian = sparse.csr_array((np.concatenate(changes) / STEP, cells), (len(here), space.size))
    return here, jacobian[:, moving]


def _own_curvature(space: ParameterSpace, point: Array) -> Array:
    """Returns the diagonal [size] of Q, apart from the pooling of hierarchical sites.

    Near a bound the counts push against the prior, and the map from z is curved. That adds a term
    which Gauss-Newton would drop. At a mode their gradient is minus the prior's, so the term can be
    worked out from the prior alone.
    """
    step, curvature = 0.01, np.zeros(space.size)
    for name, z in space.split(point).items():
        site, nearby = space.sites[name], np.add.outer([-step, 0, step], z)
        jacobians = site.prior.log_jacobian(nearby)
        if site.spread:
            own = jacobians - (np.log(site.prior.value(nearby)) if site.prior.on_logs else 0)
        else:
            own = site.prior.log_density_of_z(nearby)
        second = (2 * own[1] - own[0] - own[2]) / step**2
        push = (own[2] - own[0]) * (jacobians[2] - jacobians[0]) / (2 * step) ** 2
        at_bound = 0 if site.prior.on_logs else np.maximum(push, 0)
        least = 0 if site.spread else tuning.LEAST_CURVATURE
        curvature[space.positions[name]] = np.maximum(np.nan_to_num(second + at_bound), least)
    return curvature
