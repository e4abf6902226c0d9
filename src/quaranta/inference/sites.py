"""The sites of a fit: named arrays of estimates, such as `beta` or `initial.E` by place.

A hierarchical site is partially pooled: x ~ N(mean, scale²), truncated to its prior's bounds. A
random walk's steps are such a site, about zero, and an autoregression's levels are one whose
members are correlated.

The names of sites are those of a posterior's estimates, so stored files depend on them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quaranta.arrays import Array
from quaranta.distributions import Prior, number_or_prior
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems
from quaranta.inference import observation_errors
from quaranta.inference.priors import DRIFT, DRIFT_KEY, Drift, ResolvedUnknown, Unknown
from quaranta.inference.processes import (
    LOCAL,
    OVERALL,
    REPORTING_STEP,
    STEP,
    Autoregression,
    DriftProcess,
    half_life_of,
    levels_of,
    steps_of,
)
from quaranta.inference.value_maps import ValueMap, prior_of, value_map_of
from quaranta.keys import Key
from quaranta.observations.data import Observed
from quaranta.observations.declaration import WEEKDAYS, Declaration
from quaranta.observations.model import SHARE_STEPS, WEEKDAY
from quaranta.policy.values import days_between
from quaranta.time_units import WEEK

# A weekday's factor may well lie between a third and three. Origin unrecorded.
WEEKDAY_PRIOR = Prior("lognormal", (1.0, 0.5))
# A step or a level has its prior from its hierarchical scale. This one only sets the unit of z.
STEP_PRIOR = Prior("normal", (0.0, 0.2))


@dataclass(frozen=True, eq=False)
class Site:
    """One named array of estimates, which share a prior.

    Attributes:
        prior: the prior of each estimate. For a hierarchical site it gives only the bounds and
            the map from z.
        start: the first guess, in unconstrained space. Its shape is the site's.
        coords: the labels of each axis.
        spread: the name of the hierarchical scale, if the estimates are pooled.
        mean: the name of the mean about which they are pooled, if that is not zero.
        normalised: whether the estimates are scaled to a mean of one, as weekday factors are.
        process: the autoregression that they follow along the first axis, if any.
        key: the simulation's value that the site estimates, or whose mean it is.
    """

    prior: Prior
    start: Array
    coords: Mapping[str, Any] = field(default_factory=dict)
    spread: str | None = None
    mean: str | None = None
    normalised: bool = False
    process: Autoregression | None = None
    key: Key | None = None

    def is_in(self, section: str) -> bool:
        """Says whether the site estimates a value in a part of the simulation, as "initial" is."""
        return self.key is not None and self.key[0] == section


class Sites:
    """The sites that some unknowns and observations call for.

    Attributes:
        sites: the arrays of estimates, by name, in their order in z.
        known: the amounts that could have been estimated, but were given as numbers.
        value_maps: by dotted key, how an unknown's estimates become its value.
        drift: the process that transmission follows, if there is a drift.
        errors: the autocorrelated observation errors that come with a drift.
    """

    def __init__(
        self,
        simulation: Simulation,
        unknowns: Sequence[Unknown | Drift],
        observed: Sequence[Observed],
    ) -> None:
        self.sites: dict[str, Site] = {}
        self.known: dict[str, float] = {}
        self.value_maps: dict[str, ValueMap] = {}
        self.drift: DriftProcess | None = None
        self.errors: observation_errors.ObservationErrors | None = None
        observations = [each.source for each in observed]
        self.dispersions = {source.noise_key for source in observations}
        keys: list[Key] = []
        with Problems() as problems:
            for each in unknowns:
                with problems.at(DRIFT if isinstance(each, Drift) else each.key):
                    if isinstance(each, Drift):
                        _claim(Key.parse(DRIFT_KEY, simulation), keys)
                        self._add_drift(each, simulation)
                        self._add_errors(each, simulation, observed)
                    else:
                        resolved = each.resolved(simulation)
                        _claim(resolved.path, keys)
                        self._add_unknown(resolved, simulation)
        for source in observations:
            self._add_observations(source, simulation)

    def _add_unknown(self, wanted: ResolvedUnknown, simulation: Simulation) -> None:
        value_map, own = value_map_of(wanted, simulation)
        self.value_maps[wanted.key] = value_map
        prior, name = prior_of(wanted, value_map, simulation), wanted.name
        start = prior.start(own)
        if not wanted.by:
            self.sites[name] = Site(prior, start[0], key=wanted.path)
            return
        whole = value_map.labels == simulation.geography.grouping(wanted.by).labels
        coords = {wanted.by if whole else f"{wanted.by} {len(self.sites)}": list(value_map.labels)}
        self._add_by_area(name, prior, start, coords, wanted.spread, wanted.path)

    def _add_by_area(
        self,
        name: str,
        prior: Prior,
        start: Array,
        coords: Mapping[Any, Any],
        spread: float | str | None,
        key: Key | None = None,
    ) -> None:
        """Adds one estimate for each area, and their mean and scale if they are pooled."""
        if not spread:
            self.sites[name] = Site(prior, start, coords, key=key)
            return
        self.sites[f"{name}.mean"] = Site(prior, start.mean(), key=key)
        self._add_scalar(f"{name}.spread", number_or_prior(spread))
        self.sites[name] = Site(prior, start, coords, f"{name}.spread", f"{name}.mean", key=key)

    def _add_observations(self, source: Declaration, simulation: Simulation) -> None:
        share = source.share
        for name, amount in source.amounts.items():
            if name == source.reported_key and share.by and isinstance(amount, Prior):
                labels = list(simulation.geography.grouping(share.by).labels)
                start = np.full(len(labels), amount.moments[0])
                self._add_by_area(name, amount, start, {share.by: labels}, share.spread)
            else:
                self._add_scalar(name, amount)
        if source.weekday is True:
            days = {WEEKDAY: list(WEEKDAYS)}
            site = Site(WEEKDAY_PRIOR, np.zeros(WEEK), days, normalised=True)
            self.sites[f"{source.key}.{WEEKDAY}"] = site
        if source.reported_drift:
            weeks = simulation.dates[:-1:WEEK]
            still, coords = np.zeros(len(weeks)), {REPORTING_STEP: weeks}
            site = Site(STEP_PRIOR, still, coords, spread=f"{source.key}.reported_drift")
            self.sites[f"{source.key}.{SHARE_STEPS}"] = site

    def _add_drift(self, drift: Drift, simulation: Simulation) -> None:
        grouping, dates = drift.grouping(simulation.geography), drift.dates(simulation)
        self.drift = DriftProcess(dates[0], drift.days, grouping.index, drift.process == "fading")
        parts: dict[str, Any] = {OVERALL: (drift.overall, {STEP: dates})}
        if len(grouping.labels) > 1:
            level = "place" if grouping.labels == simulation.geography.ids else "region"
            parts[LOCAL] = (drift.local, {STEP: dates, level: list(grouping.labels)})
        for name, (size, coords) in parts.items():
            self._add_scalar(name, number_or_prior(size))
            if self.drift.fades:
                self._add_scalar(half_life_of(name), number_or_prior(drift.half_life))
                self._add_about_zero(
                    levels_of(name), name, coords, Autoregression(name, drift.days)
                )
            else:
                self._add_about_zero(steps_of(name), name, coords)

    def _add_errors(
        self, drift: Drift, simulation: Simulation, observed: Sequence[Observed]
    ) -> None:
        """Adds the observation errors of each set of counts, with their sizes and half-lives."""
        grouping, dates = drift.grouping(simulation.geography), drift.dates(simulation)
        groups = {
            each.source.key: observation_errors.error_groups(each, grouping)
            for each in filter(observation_errors.has_errors, observed)
        }
        first = int(days_between(simulation.dates[0], dates[0]))
        counted = {
            each.source.key: observation_errors.Counted.of(each)
            for each in observed
            if each.source.key in groups and not each.ratio
        }
        self.errors = observation_errors.ObservationErrors(first, drift.days, groups, counted)

        def add(name: str, size: float | str, half_life: float | str, coords: Any) -> None:
            self._add_scalar(name, number_or_prior(size))
            self._add_scalar(half_life_of(name), number_or_prior(half_life))
            process = Autoregression(name, drift.days, stationary=True)
            self._add_about_zero(levels_of(name), name, {STEP: dates, **coords}, process)

        for key, own in groups.items():
            (overall, local, area), numbers = (
                observation_errors.parts_of(key),
                sorted({*own.values()}),
            )
            if drift.overall_errors:
                add(overall, drift.overall_errors, observation_errors.OVERALL_HALF_LIFE, {})
            if drift.local_errors and len(numbers) > 1:
                coords = {f"group {len(self.sites)}": numbers}
                add(local, drift.local_errors, observation_errors.LOCAL_HALF_LIFE, coords)
            if drift.local_errors and len(numbers) < len(own):
                self._add_scalar(area, number_or_prior(drift.local_errors))
                self._add_about_zero(levels_of(area), area, {f"area {len(self.sites)}": list(own)})

    def _add_about_zero(
        self,
        name: str,
        scale: str,
        coords: Mapping[str, Any],
        process: Autoregression | None = None,
    ) -> None:
        """Adds a site that is pooled about zero, with the scale of that name."""
        still = np.zeros([len(labels) for labels in coords.values()])
        self.sites[name] = Site(STEP_PRIOR, still, coords, scale, process=process)

    def _add_scalar(self, name: str, amount: float | Prior) -> None:
        """Adds a site for a prior, or notes a number as known."""
        if isinstance(amount, Prior):
            self.sites[name] = Site(amount, amount.moments[0])
        else:
            self.known[name] = amount


def _claim(key: Key, earlier: list[Key]) -> None:
    """Adds a key to those that have priors, and refuses one that has a prior already."""
    if key in earlier:
        raise InputError("it has two priors. Keep one.")
    for other in filter(key.overlaps, earlier):
        raise InputError(f"it stands in for {other.label}. Estimate only one of the two.")
    earlier.append(key)
