"""The stochastic runs of a study, each of which goes on from a past that agrees with the counts.

A particle filter follows the baseline under each draw of the parameters, and hands some of its
particles' pasts to that draw's runs. Every scenario's run of one number takes the same past.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from quaranta.engine.simulation import Simulation
from quaranta.engine.system import Chance
from quaranta.features.scenarios.assumed import prices_apart
from quaranta.features.scenarios.section import ChanceSection
from quaranta.inference.observation_errors import ObservationErrors
from quaranta.inference.particles import Draw, Pasts, draw_pasts, informative
from quaranta.jobs.workers import Workers
from quaranta.study.study import Study


@dataclass(frozen=True, eq=False)
class StochasticRuns:
    """These runs are shared by the scenarios of a study."""

    section: ChanceSection
    seed: int
    baseline: Simulation
    pasts: Pasts | None  # if the study has counts

    @classmethod
    def of(
        cls,
        study: Study,
        section: ChanceSection,
        baseline: Simulation,
        draws: Sequence[Mapping[str, Any]],
        workers: Workers,
        estimates: Sequence[Mapping[str, Any]],
        errors: ObservationErrors | None,
    ) -> Self:
        """Filter the baseline under its `draws`, if the study has counts.

        After a fit, `estimates` and `errors` give each draw's observation models.
        """
        seed = study.file.seed
        if section.particles == 0 or not (observed := informative(study.observed)):
            return cls(section, seed, baseline, None)
        each = [
            Draw(prices_apart(values)[1], estimates[at] if estimates else {})
            for at, values in enumerate(draws or [{}])
        ]
        turns = _turns(len(each), section.runs, seed)
        pasts = draw_pasts(
            baseline,
            observed,
            each,
            turns,
            seed,
            workers,
            particles=section.particles,
            errors=errors,
        )
        return cls(section, seed, baseline, pasts)

    def pasts_for(self, simulation: Simulation) -> Pasts | None:
        """Return the pasts, unless this scenario has another start, model or geography."""
        own, usual = ((s.dates[0], s.model, s.geography.ids) for s in (simulation, self.baseline))
        return self.pasts if own == usual else None

    def values(
        self, simulation: Simulation, draws: Sequence[Mapping[str, Any]]
    ) -> list[dict[str, Any]]:
        """Give each run of a scenario its luck and, in shuffled turn, one of the draws."""
        pasts, each = self.pasts_for(simulation), draws or [{}]
        return [
            {**each[turn], "chance": Chance(self.seed, run, pasts.keys[run] if pasts else ())}
            for run, turn in enumerate(_turns(len(each), self.section.runs, self.seed))
        ]


def _turns(draws: int, runs: int, seed: int) -> list[int]:
    return np.resize(np.random.default_rng(seed).permutation(draws), runs).tolist()
