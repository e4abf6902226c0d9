"""This module finds the model's steady state in the window: an epidemic with an Rt of one.

The study's own Rt is not trusted, since it may be far from the counts. Transmission is therefore
divided by a moving average of that Rt, measured in runs with almost nobody infected. What remains
is recent change: a new measure acts at once, and its effect then fades with the half-life of Rt.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from quaranta.arrays import Array, safe_divide
from quaranta.engine.compiling import ON_ONE_THREAD, jax
from quaranta.engine.simulation import Simulation
from quaranta.engine.system import REPRODUCTION, Recording, System
from quaranta.features.forecasting.constants import (
    BURN_IN_WEEKS,
    FITTED_WEEKS,
    GENERATION_TIME_LIMITS,
    LOG_RT_STEP,
    RT_HALF_LIFE,
    RT_LIMITS,
)
from quaranta.features.forecasting.members.mechanistic.window import WINDOW_DAYS, run_window
from quaranta.geography.geography import Grouping
from quaranta.observations.data import Observed
from quaranta.time_units import WEEK

# Both prevalences only have to be negligible, the first even after weeks of fast growth.
TRACE_PREVALENCE, STEADY_PREVALENCE = 1e-30, 1e-9
BURN_IN_DAY = WEEK * BURN_IN_WEEKS
COMPARED_WEEKS = 4  # before that day, over which two runs' growth is compared

_run_compiled = jax.jit(run_window, compiler_options=ON_ONE_THREAD)


class SteadyState(NamedTuple):
    """The steady state is a tiny epidemic that neither grows nor shrinks, without imports.

    Attributes:
        factor: [day, place, 1], on transmission. It makes Rt one, but for recent changes.
        log_rt: [day, place], those recent changes.
        infected: by compartment, people [place, age] in their stable proportions.
        series: the run from those people at an Rt of exactly one.
        generation_time: in weeks. It is the rise in log Rt for each unit of weekly growth rate.
    """

    factor: Array
    log_rt: Array
    infected: dict[str, Array]
    series: dict[str, Array]
    generation_time: float


def window_system(simulation: Simulation, target: Observed, series: Sequence[str]) -> System:
    """Return the window's system, in which every value is held from the target's last count on."""
    last_row = int(target.t[-1])
    substeps = simulation.substeps or simulation.steps_needed or 1
    system = System.of(simulation, series, substeps).window(
        last_row - WEEK * FITTED_WEEKS, WINDOW_DAYS, last_known=last_row - target.shift
    )
    # Each run sets the infected anew, so the study's own seeds rejoin the susceptible.
    model, state = simulation.model, simulation.initial_state
    seeds = sum(state[name] for name in model.ill if name in model.people)
    return system.with_initial({model.susceptible: state[model.susceptible] + seeds})


def steady_state(
    simulation: Simulation, weekly: Sequence[Observed], groups: Grouping
) -> SteadyState:
    """Return the steady state, with the series that the `weekly` sets count."""
    compartments, people = simulation.model.ill, simulation.geography.population
    wanted = dict.fromkeys([*compartments, *(each.source.series for each in weekly), REPRODUCTION])
    system = window_system(simulation, weekly[0], list(wanted)).with_imports_times(0.0).packed()

    def run(infected: dict[str, Array], factor: Array) -> Recording:
        return jax.tree.map(np.asarray, _run_compiled(system, infected, factor[..., None]))

    # Rt is only nearly in proportion to transmission, so it is measured again close to one.
    trace = dict.fromkeys(compartments, TRACE_PREVALENCE * people)
    factor = np.ones((WINDOW_DAYS, len(people)))
    for _ in range(2):
        log_rt = _log_rt(run(trace, factor), groups) - np.log(factor)
        mean_log_rt = (
            pd.DataFrame(log_rt).ewm(halflife=RT_HALF_LIFE, adjust=False).mean().to_numpy()
        )
        factor = np.exp(-mean_log_rt)

    to_rt_of_one = np.exp(-log_rt)
    burn_in = run(trace, to_rt_of_one).series
    stable = {name: burn_in[name][BURN_IN_DAY] for name in compartments}
    to_everyone = safe_divide(people.sum(axis=1), np.sum([*stable.values()], axis=(0, 2)))[:, None]
    infected = {name: STEADY_PREVALENCE * to_everyone * table for name, table in stable.items()}
    steady = run(infected, to_rt_of_one)
    growing = run(infected, to_rt_of_one * np.exp(LOG_RT_STEP))
    return SteadyState(
        factor=factor[..., None],
        log_rt=log_rt - mean_log_rt,
        infected=infected,
        series=steady.series,
        generation_time=_generation_time(steady, growing),
    )


def _log_rt(run: Recording, groups: Grouping) -> Array:
    """Return, by [day, place], the log Rt of each place's group."""
    caused, infected = (table @ groups.members.T for table in run.rt_terms)
    rt = pd.DataFrame(safe_divide(caused, infected)).where(infected > 0).bfill().fillna(1)
    return np.log(rt.to_numpy().clip(*RT_LIMITS))[:, groups.index]


def _generation_time(steady: Recording, growing: Recording) -> float:
    """Return T in weeks from log Rt ≈ T r, where r is how much faster the second run grows."""
    gained = np.log(growing.rt_terms[1].sum(axis=1) / steady.rt_terms[1].sum(axis=1))
    growth = (gained[BURN_IN_DAY] - gained[BURN_IN_DAY - WEEK * COMPARED_WEEKS]) / COMPARED_WEEKS
    return float(np.nan_to_num(LOG_RT_STEP / growth, nan=1).clip(*GENERATION_TIME_LIMITS))
