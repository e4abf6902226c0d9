"""The posterior that a study names, for commands that are given no other."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from quaranta.errors import InputError, Problems
from quaranta.features.fitting.section import FittingKeys
from quaranta.features.fitting.staleness import refuse_if_stale
from quaranta.inference.fingerprint import fingerprint
from quaranta.inference.posterior import Posterior
from quaranta.keys import Key
from quaranta.study.build import Scenario
from quaranta.study.document import BUNDLED
from quaranta.study.overlay import differences
from quaranta.study.study import Study

PACKAGED = "bundled:"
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

    def applied(self, scenario: Scenario) -> Scenario:
        """Returns the scenario with the estimates, but where it has a value of its own."""
        setup, simulation = self.baseline.setup, self.posterior.prepare(scenario.simulation)
        changed = self.baseline.overrides.union(differences(setup, scenario.setup, Key()))
        scenario = replace(scenario, overrides=changed)
        values = self.posterior.projection(until=simulation.dates[-1])
        taken = scenario.applicable(values, setup)
        return replace(scenario, simulation=simulation.with_values(taken))


def stored_estimates(study: Study) -> Estimates | None:
    posterior = stored_posterior(study)
    return Estimates(posterior, study.baseline) if posterior else None
