"""The parameter space: all that a fit estimates as one unconstrained vector z, and its log prior.

z holds the sites of `sites.py` end to end. Each site's prior maps its part of z to its range. The
code runs on NumPy and on JAX.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from quaranta.arrays import Array, namespace
from quaranta.engine.simulation import Simulation
from quaranta.inference.joint_prior import JointPrior
from quaranta.inference.priors import Drift, Unknown
from quaranta.inference.processes import STEP_DIMENSIONS, half_life_of
from quaranta.inference.sites import Sites
from quaranta.inference.value_maps import values_of
from quaranta.observations.data import Observed


class ParameterSpace(Sites):
    """The layout of z for some unknowns and observations, with its maps to a simulation's values.

    Attributes:
        positions: by site, the indices of its estimates in z, in the site's shape.
        hyperparameters: the names of hierarchical scales, half-lives and dispersions.
        prior: the prior of all the estimates together.
    """

    def __init__(
        self,
        simulation: Simulation,
        unknowns: Sequence[Unknown | Drift],
        observed: Sequence[Observed],
    ) -> None:
        super().__init__(simulation, unknowns, observed)
        sizes = [np.size(site.start) for site in self.sites.values()]
        self.size = sum(sizes)
        self.positions = {
            name: np.arange(end - size, end).reshape(np.shape(site.start))
            for (name, site), size, end in zip(
                self.sites.items(), sizes, np.cumsum(sizes), strict=True
            )
        }
        # The scales that are estimated and not given, each with the site that it pools.
        self.hierarchical_scales = {
            site.spread: name for name, site in self.sites.items() if site.spread in self.sites
        }
        half_lives = [half_life_of(s.process.part) for s in self.sites.values() if s.process]
        self.hyperparameters = {*self.hierarchical_scales, *half_lives, *self.dispersions}
        self.is_dispersion = self.mask(self.dispersions)
        self.is_hyperparameter = self.mask(self.hyperparameters)
        self.prior = JointPrior(self.sites, self.positions, self.known)

    def mask(self, names: Collection[str]) -> NDArray[np.bool_]:
        """Returns a mask [size] of the named sites. Names that are not sites are ignored."""
        chosen = np.zeros(self.size, dtype=bool)
        for name in self.positions.keys() & set(names):
            chosen[self.positions[name]] = True
        return chosen

    def start(self, earlier: xr.Dataset | None = None) -> NDArray[np.float64]:
        """Returns z at the simulation's own values, or at any `earlier` estimates."""
        parts = []
        for name, site in self.sites.items():
            z = site.start
            if earlier is not None and name in earlier and earlier[name].dims == (*site.coords,):
                warm = site.prior.unconstrained(earlier[name].reindex(site.coords).to_numpy())
                z = np.where(np.isfinite(warm), warm, z)
            parts.append(np.ravel(z))
        return np.concatenate(parts)

    def active(self, last_observed: np.datetime64) -> NDArray[np.bool_]:
        """Returns a mask [size], false for a drift's steps that come after the last count."""
        active = np.ones(self.size, dtype=bool)
        for name, site in self.sites.items():
            for dimension in site.coords.keys() & STEP_DIMENSIONS:
                active[self.positions[name][site.coords[dimension] >= last_observed]] = False
        return active

    def split(self, z: Array) -> dict[str, Array]:
        """Splits vectors [..., size] into an array for each site."""
        # The gradient of a split is one concatenation. That of slices is a sum of padded copies,
        # which is slow to compile.
        ends = np.cumsum([at.size for at in self.positions.values()])
        parts = namespace(z).split(z, ends[:-1], axis=-1)
        return {
            name: part.reshape(z.shape[:-1] + at.shape)
            for (name, at), part in zip(self.positions.items(), parts, strict=True)
        }

    def estimates(self, z: Array) -> dict[str, Array]:
        """Maps z to the estimates in their own units, by name, with the known amounts."""
        found = dict(self.known)
        for name, value in self.split(self.prior.values(z)).items():
            is_scaled = self.sites[name].normalised
            found[name] = value / value.mean(axis=-1, keepdims=True) if is_scaled else value
        return found

    def labelled(self, z: Array, leading: tuple[str, ...] = ()) -> xr.Dataset:
        """Returns the estimates of z [*leading, size] with their coordinates."""
        estimates = self.estimates(z)
        return xr.Dataset(
            {
                name: xr.DataArray(estimates[name], dict(site.coords), (*leading, *site.coords))
                for name, site in self.sites.items()
            }
        )

    def values(self, estimates: Mapping[str, Array]) -> dict[str, Any]:
        """Turns estimates into values by key, for `Simulation.with_values`."""
        return values_of(estimates, self.value_maps, self.drift)

    def whitening(self, name: str, steps: int, estimates: Mapping[str, Array]) -> Array:
        """Returns the matrix [step, step] that makes a site's deviations standard normal."""
        site = self.sites[name]
        if site.process:
            return site.process.whitening(steps, estimates)
        return np.eye(steps) / estimates[str(site.spread)]

    def log_prior(self, z: Array, active: Array) -> Array:
        """Returns the log prior density of the `active` entries of z, up to a constant."""
        return self.prior.log_density(z, active)
