"""Everything that a fit estimates, as one vector on the free scale. Runs on NumPy and on JAX."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from quaranta.arrays import Array, is_jax, namespace
from quaranta.distributions import Prior, number_or_prior, parse_prior
from quaranta.engine.simulation import Simulation
from quaranta.errors import Problems
from quaranta.inference.priors import DRIFT, DRIFT_KEY, Drift, Unknown
from quaranta.inference.processes import LOCAL, OVERALL, STEP, RandomWalk, steps_of
from quaranta.inference.value_maps import ValueMap, value_map_of
from quaranta.observations.data import Observations

STEP_SCALE = Prior("normal", (0.0, 0.2))


@dataclass(frozen=True, eq=False)
class Site:
    """One named array of estimates."""

    prior: Prior
    start: Array  # on the free scale
    coords: Mapping[str, Any] = field(default_factory=dict)
    spread: str | None = None  # if given, the estimates are normal about `mean`, or about zero
    mean: str | None = None


class ParameterSpace:
    def __init__(
        self,
        simulation: Simulation,
        unknowns: Sequence[Unknown | Drift],
        observations: Sequence[Observations],
    ) -> None:
        self.sites: dict[str, Site] = {}
        self.known: dict[str, float] = {}
        self.patterns: dict[str, ValueMap] = {}
        self.walk: RandomWalk | None = None
        keys = [DRIFT_KEY if isinstance(each, Drift) else each.key for each in unknowns]
        with Problems() as problems:
            for key, each in zip(keys, unknowns, strict=True):
                if keys.count(key) > 1:
                    problems.add(f"{key}: it has two priors. Keep one.")
                with problems.at(DRIFT if isinstance(each, Drift) else key):
                    if isinstance(each, Drift):
                        self._add_drift(each, simulation)
                    else:
                        self._add_unknown(each, simulation)
            if {"parameters.R0", "parameters.beta"} <= set(keys):
                problems.add("parameters.R0: it stands in for beta. Estimate only one of the two.")
        for source in observations:
            for name, amount in source.amounts.items():
                self._add_amount(name, amount)
        sizes = [np.size(site.start) for site in self.sites.values()]
        self.size = sum(sizes)
        self.positions = {
            name: np.arange(end - size, end).reshape(np.shape(site.start))
            for (name, site), size, end in zip(
                self.sites.items(), sizes, np.cumsum(sizes), strict=True
            )
        }

    @property
    def spreads(self) -> dict[str, str]:
        """The block that each estimated spread pools."""
        return {b.spread: name for name, b in self.sites.items() if b.spread in self.sites}

    def start(self, earlier: xr.Dataset | None = None) -> NDArray[np.float64]:
        """From the simulation's own values, or from `earlier` estimates where there are any."""
        parts = []
        for name, site in self.sites.items():
            free = site.start
            if earlier is not None and name in earlier and earlier[name].dims == (*site.coords,):
                warm = site.prior.free(earlier[name].reindex(site.coords).to_numpy())
                free = np.where(np.isfinite(warm), warm, free)
            parts.append(np.ravel(free))
        return np.concatenate(parts)

    def informed(self, last_observed: np.datetime64) -> NDArray[np.bool_]:
        """[size]: false for the steps of a drift that come too late to bear on any observation."""
        informed = np.ones(self.size, dtype=bool)
        for name, site in self.sites.items():
            if STEP in site.coords:
                informed[self.positions[name][site.coords[STEP] >= last_observed]] = False
        return informed

    def split(self, free: Array) -> dict[str, Array]:
        """Vectors [..., size] as arrays by name."""
        return {
            name: free[..., at.min() : at.max() + 1].reshape(free.shape[:-1] + at.shape)
            for name, at in self.positions.items()
        }

    def estimates(self, free: Array) -> dict[str, Array]:
        parts = self.split(free)
        return self.known | {name: self.sites[name].prior.value(parts[name]) for name in parts}

    def labelled(self, free: Array, leading: tuple[str, ...] = ()) -> xr.Dataset:
        estimates = self.estimates(free)
        return xr.Dataset(
            {
                name: xr.DataArray(estimates[name], dict(site.coords), (*leading, *site.coords))
                for name, site in self.sites.items()
            }
        )

    def values(self, estimates: Mapping[str, Array]) -> dict[str, Any]:
        """For `Simulation.with_values`."""
        values = {
            key: pattern.value(estimates[key.removeprefix("parameters.")])
            for key, pattern in self.patterns.items()
        }
        return values | ({DRIFT_KEY: self.walk.factor(estimates)} if self.walk else {})

    def deviations(self, name: str, estimates: Mapping[str, Array]) -> Array:
        """How far each estimate of a pooled block lies from their mean."""
        site = self.sites[name]
        own, mean = estimates[name], estimates[site.mean] if site.mean else 0.0
        return namespace(own).log(own / mean) if site.prior.on_logs else own - mean

    def log_prior(self, free: Array, informed: Array) -> Array:
        estimates, counted = self.estimates(free), self.split(informed)
        total = 0.0
        for name, part in self.split(free).items():
            site = self.sites[name]
            if site.spread:
                density = self._pooled_density(name, estimates[site.spread], estimates)
            else:
                density = site.prior.log_density(estimates[name])
            total += (counted[name] * (density + site.prior.log_slope(part))).sum()
        return total

    def _pooled_density(self, name: str, spread: Array, estimates: Mapping[str, Array]) -> Array:
        site, log = self.sites[name], namespace(estimates[name]).log
        density = -0.5 * (self.deviations(name, estimates) / spread) ** 2 - log(spread)
        if site.mean is None:
            return density
        mean = estimates[site.mean]
        if site.prior.on_logs:
            mean, density = log(mean), density - log(estimates[name])
        low, high = site.prior.ends
        beyond = (
            distance
            for distance, end in ((mean - low, low), (high - mean, high))
            if np.isfinite(end)
        )
        return density - log(1 - sum(_normal_tail(distance / spread) for distance in beyond))

    def _add_unknown(self, wanted: Unknown, simulation: Simulation) -> None:
        pattern, own = value_map_of(wanted, simulation)
        self.patterns[wanted.key] = pattern
        prior, name = parse_prior(wanted.prior), wanted.name
        start = prior.start(own)
        if not wanted.by:
            self.sites[name] = Site(prior, start[0])
            return
        whole = pattern.labels == simulation.geography.grouping(wanted.by).labels
        coords = {wanted.by if whole else f"{wanted.by} {len(self.sites)}": list(pattern.labels)}
        if not wanted.spread:
            self.sites[name] = Site(prior, start, coords)
            return
        self.sites[f"{name}.mean"] = Site(prior, start.mean())
        self._add_amount(f"{name}.spread", parse_prior(wanted.spread))
        self.sites[name] = Site(prior, start, coords, f"{name}.spread", f"{name}.mean")

    def _add_drift(self, drift: Drift, simulation: Simulation) -> None:
        grouping, dates = drift.grouping(simulation.geography), drift.dates(simulation)
        self.walk = RandomWalk(dates[0], drift.days, grouping.index)
        parts: dict[str, Any] = {OVERALL: (drift.overall, {STEP: dates})}
        if len(grouping.labels) > 1:
            level = "place" if grouping.labels == simulation.geography.ids else "region"
            parts[LOCAL] = (drift.local, {STEP: dates, level: list(grouping.labels)})
        for name, (size, coords) in parts.items():
            self._add_amount(name, number_or_prior(size))
            still = np.zeros([len(labels) for labels in coords.values()])
            self.sites[steps_of(name)] = Site(STEP_SCALE, still, coords, spread=name)

    def _add_amount(self, name: str, amount: float | Prior) -> None:
        if isinstance(amount, Prior):
            self.sites[name] = Site(amount, amount.moments[0])
        else:
            self.known[name] = amount


def _normal_tail(distance: Array) -> Array:
    if is_jax(distance):
        from jax.scipy.special import ndtr
    else:
        from scipy.special import ndtr  # type: ignore[no-redef]
    return ndtr(-distance)
