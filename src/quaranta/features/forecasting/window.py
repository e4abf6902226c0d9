"""The log posterior of `fit`, with the run resumed some weeks before a forecast's date.

    log Rt[week, group] = drift + what measures have lately changed - response × counts / record

The drift is an autoregression that fades toward Rt = 1, where a scenario's fades toward its stated
measures. The response stands for immunity and for caution, which both grow with the counts. How
much immunity a count implies hangs on the share of infections that is counted, which counts cannot
tell. So the response has a prior and is averaged over, and the run is kept too small to deplete.

Every date has the same calendar, and its state and schedule are arguments: it is compiled once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from quaranta.arrays import Array, namespace
from quaranta.distributions import number_or_prior, parse_prior
from quaranta.engine.compiling import ON_ONE_THREAD, jax
from quaranta.engine.inputs import Inputs, Structure
from quaranta.engine.integrate import Recording, integrate
from quaranta.engine.simulation import Simulation
from quaranta.inference.parameters import ParameterSpace, Site
from quaranta.inference.priors import Drift
from quaranta.inference.problem import Data, LogPosterior
from quaranta.inference.processes import (
    LOCAL,
    OVERALL,
    STEP,
    Autoregression,
    half_life_of,
    levels_of,
)
from quaranta.observations.data import WEEK
from quaranta.observations.model import ObservationModel
from quaranta.policy.measure import TRANSMISSION

PAST = 8  # weeks that are fitted
AHEAD = 4  # weeks that are forecast
WEEKS = PAST + AHEAD
N_DAYS = WEEK * WEEKS + 1
WEEK_OF_DAY = np.minimum(np.arange(N_DAYS) // WEEK, WEEKS - 1)
SCALE = ("scale", TRANSMISSION)

HALF_LIFE, LOCAL_HALF_LIFE = 14.0, 10.0  # days, of log Rt and of a group's departure from the rest
INFECTED, INFECTED_BY_GROUP = "outset.infected", "outset.infected.by_group"
FIRST_RT, RESPONSE, LOCAL_RESPONSE = "outset.log_rt", "response", "response.local"
PRIORS = {
    INFECTED: "lognormal(1, 2)",  # factors on those that the first counts suggest
    INFECTED_BY_GROUP: "lognormal(1, 1)",
    FIRST_RT: "normal(0, 0.5)",
    RESPONSE: "normal(0.16, 0.06)",  # the weekly fall in the growth rate, at record counts
    LOCAL_RESPONSE: "normal(0.08, 0.06)",  # the same, for counts above those of the other groups
}


class Window(NamedTuple):
    """All that tells one date's run from another's."""

    inputs: Inputs  # its state holds nobody who is ill, and its transmission gives an Rt of one
    ill: dict[str, Array]  # [place, age], as the first counts suggest
    begun: Array  # [week]: false long before the first count
    first: Array  # [week]: what is left of the first log Rt
    pressure: Array  # [2, week, group]: see `outset.pressure`
    factors: tuple[Array, ...]  # [week, column] for each set: from the run to its counts
    accumulated: tuple[Array, ...]  # [column] for each set: those who were there at the outset


class WindowSpace(ParameterSpace):
    """Its drift starts with the epidemic under way."""

    def _add_drift(self, drift: Drift, simulation: Simulation) -> None:
        labels, steps = drift.grouping(simulation.geography).labels, {STEP: drift.dates(simulation)}
        self._add_levels(OVERALL, drift.overall, HALF_LIFE, steps)
        for name in (INFECTED, FIRST_RT, RESPONSE, LOCAL_RESPONSE):
            self._add_scalar(name, parse_prior(PRIORS[name]))
        if len(labels) > 1:
            groups: dict[str, Any] = {"group": list(labels)}
            self._add_levels(LOCAL, drift.local, LOCAL_HALF_LIFE, steps | groups)
            prior = parse_prior(PRIORS[INFECTED_BY_GROUP])
            self.sites[INFECTED_BY_GROUP] = Site(prior, np.zeros(len(labels)), groups)

    def _add_levels(
        self, name: str, size: float | str, half_life: float, coords: Mapping[str, Any]
    ) -> None:
        self._add_scalar(name, number_or_prior(size))
        self._add_scalar(half_life_of(name), half_life)
        process = Autoregression(name, WEEK, stationary=name == LOCAL)
        self._add_about_zero(levels_of(name), name, coords, process)


@dataclass(frozen=True, eq=False)
class WindowPosterior(LogPosterior):
    """`data.given` is a `Window`."""

    structure: Structure
    substeps: int
    group: Array  # [place]

    def expectations(self, estimates: Mapping[str, Array], data: Data) -> list[Array]:
        window = data.given
        infected = estimates[INFECTED]
        if INFECTED_BY_GROUP in estimates:
            infected = infected * estimates[INFECTED_BY_GROUP][self.group, None]
        ill = {name: infected * people for name, people in window.ill.items()}
        drift = log_drift(estimates, window)[WEEK_OF_DAY]
        factor = namespace(drift).exp(drift)[:, self.group, None]
        wanted = tuple(sorted({each.source.series for each in self.observed}))
        series = resumed(self.structure, wanted, self.substeps, window.inputs, ill, factor).series
        return [
            accumulated + factors * ObservationModel(each, estimates).expected(series, counts.rows)
            for each, counts, factors, accumulated in zip(
                self.observed, data.counts, window.factors, window.accumulated, strict=True
            )
        ]


def log_drift(estimates: Mapping[str, Array], window: Window) -> Array:
    """[week, group], of the factor on transmission."""
    shared = estimates[levels_of(OVERALL)] + estimates[FIRST_RT] * window.first
    response = estimates[RESPONSE] * window.pressure[0]
    response += estimates[LOCAL_RESPONSE] * window.pressure[1]
    own = estimates.get(levels_of(LOCAL), 0.0) - response
    return (shared[:, None] + own) * window.begun[:, None]


def with_transmission(inputs: Inputs, factor: Array) -> Inputs:
    """Times a factor [day, place, 1]."""
    effects = inputs.schedule.effects
    schedule = inputs.schedule._replace(effects=effects | {SCALE: effects[SCALE] * factor})
    return inputs._replace(schedule=schedule)


def resumed(
    structure: Structure,
    wanted: Sequence[str],
    substeps: int,
    inputs: Inputs,
    ill: Mapping[str, Array],
    factor: Array,
) -> Recording:
    """The run, with the `ill` put into its first state and a factor on transmission."""
    inputs = with_transmission(inputs, factor)._replace(initial={**inputs.initial, **ill})
    return integrate(structure, tuple(wanted), inputs, substeps)


resumed_compiled = partial(jax.jit, static_argnums=(0, 1, 2), compiler_options=ON_ONE_THREAD)(
    resumed
)
