"""The posterior that a study names, for commands that are given no other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from quaranta.errors import InputError, Problems
from quaranta.features.fitting.section import FittingKeys
from quaranta.features.fitting.staleness import refuse_if_stale
from quaranta.inference.fingerprint import fingerprint
from quaranta.inference.posterior import Posterior
from quaranta.keys import Key
from quaranta.observations.observed import Observed
from quaranta.study.build import Scenario
from quaranta.study.document import BUNDLED
from quaranta.study.overlay import differences
from quaranta.study.study import Study

if TYPE_CHECKING:
    from quaranta.engine.system import Chance

PACKAGED = "bundled:"
STOCHASTIC_RUNS = 50  # a round choice: all points share them, so few show a trend
WITHOUT = "Give --posterior a fit of your own, or do without one: --set 'fit.stored=[]'."


def stored_files(study: Study) -> list[Path]:
    """Returns the paths in `fit.stored`, where `bundled:NAME` comes with the package."""
    return [
        BUNDLED / name.removeprefix(PACKAGED)
        if name.startswith(PACKAGED)
        else study.sources.path(name)
        for name in study.keys(FittingKeys).fit.stored
    ]


def stored_posterior(study: Study) -> Posterior | None:
    """Returns the first posterior in `fit.stored` that was fitted on the study's own past."""
    if not (files := stored_files(study)):
        return None
    own, differences, stale = fingerprint(study.baseline.simulation), [], list[str]()
    with study.reading(), Problems() as problems, problems.at("fit.stored"):
        for file in files:
            posterior = Posterior.load(file)
            if other := [part for part in own if own[part] != posterior.fitted_on[part]]:
                differences.append(f"{file.name} was fitted with another {' and '.join(other)}")
                continue
            until = study.sources.until
            if until and posterior.last_observed > np.datetime64(until):
                raise InputError(f"{file.name} saw counts after fit.until, {until}. {WITHOUT}")
            try:
                refuse_if_stale(study, posterior)
            except InputError as error:
                stale += [f"{file.name}: {text}" for text in error.problems]
            else:
                return posterior
        raise InputError(f"{' '.join(stale) or '; '.join(differences) + '.'} {WITHOUT}")
    return None


@dataclass(frozen=True, eq=False)
class Estimates:
    """A posterior's best single values, for any scenario that is made from a study's baseline."""

    posterior: Posterior
    baseline: Scenario
    observed: Sequence[Observed] = ()  # if only stochastic runs follow them

    @classmethod
    def of(cls, study: Study, posterior: Posterior) -> Self:
        return cls(posterior, study.baseline, study.observed if posterior.is_stochastic else ())

    @cached_property
    def chances(self) -> list["Chance"]:
        """The luck of runs that go on from the counts, or none if the fit was deterministic."""
        if not self.posterior.is_stochastic:
            return []
        from quaranta.inference.particles import particle_filter  # `check` does without JAX

        simulation, seed = self.applied(self.baseline).simulation, self.posterior.seed
        estimates = self.posterior.estimates()
        found = particle_filter(simulation, self.observed, seed=seed, estimates=estimates)
        if (date := found.degenerate_on) is not None:
            raise InputError(
                f"at the fit's best estimates, no run follows the counts of {date}. Fit again."
            )
        return found.over(STOCHASTIC_RUNS, seed)["chance"]

    def applied(self, scenario: Scenario, run: int | None = None) -> Scenario:
        """Returns the scenario with the estimates, but where it has a value of its own.

        With the number of a `run`, it takes that one of the `chances`.
        """
        setup, simulation = self.baseline.setup, self.posterior.prepare(scenario.simulation)
        changed = self.baseline.overrides.union(differences(setup, scenario.setup, Key()))
        scenario = replace(scenario, overrides=changed)
        values = self.posterior.projection(until=simulation.dates[-1])
        taken = scenario.applicable(values, self.baseline)
        if run is not None:
            taken["chance"] = self.chances[run]
        return replace(scenario, simulation=simulation.with_values(taken))


def stored_estimates(study: Study) -> Estimates | None:
    posterior = stored_posterior(study)
    return Estimates.of(study, posterior) if posterior else None
