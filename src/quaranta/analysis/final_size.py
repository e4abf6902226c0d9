"""How many are ever infected, from any date's state, by the final-size relation.

ln(S / S∞) = bᵀV⁻¹(x + e (S − S∞)) / N, for the infected x (Arino et al., 2007). It is solved by
fixed-point iteration, accelerated by SQUAREM (Varadhan and Roland, 2008).
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from quaranta.analysis.next_generation import NextGenerationOperator
from quaranta.arrays import Array
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.policy.values import DateLike

TOLERANCE = 1e-10
MOST_GENERATIONS = 20_000
MOST_LEAPS = 200


def final_size(simulation: Simulation, date: DateLike | None = None) -> xr.DataArray:
    """People ever infected, by place, if the values in force on `date` hold for good.

    `date` is the last by default. The result is exact while the mixing population stays the same;
    deaths and stays in hospital make it approximate.
    """
    from quaranta.engine.batch import run

    t = -1 if date is None else simulation.day_of(date)
    geography = simulation.geography
    infected = ever_infected(run(simulation), t)
    coords = {"place": list(geography.ids)} | (
        {"age": list(geography.ages)} if geography.ages else {}
    )
    return xr.DataArray(infected if geography.ages else infected[:, 0], coords, name="final_size")


def why_no_final_size(generations: NextGenerationOperator) -> str | None:
    dynamics = generations.dynamics
    at_risk = dynamics.model.at_risk
    for step, rate in zip(dynamics.model.transitions, dynamics.rates, strict=True):
        if step.target in at_risk and np.any(rate):
            return f"people return from {step.source} to {step.target}, and can be infected again"
        if step.source in at_risk and not step.infects and np.any(rate):
            return f"people leave {step.source} for {step.target} without being infected"
    if (coupling := dynamics.coupling).tracks_presence:
        return f"under the {coupling.name} coupling, risk depends on where people are that day"
    return None if generations.ends else "some people stay infectious for ever"


def ever_infected(run: Run, t: int) -> Array:
    """[place, age]. Solves ln(S / S∞) = the force of all the infectious days still to come."""
    generations = NextGenerationOperator.on(run, t)
    if reason := why_no_final_size(generations):
        raise InputError(f"the final size does not apply: {reason}. Run to a later end instead.")
    model, rates, now = (
        generations.dynamics.model,
        generations.dynamics.rates,
        generations.residents,
    )
    susceptibility = {
        name: sum(rates[i] for i, step in model.infections.items() if step.source == name)
        for name in model.at_risk
    }
    at_risk = np.stack([now[name] for name in model.at_risk])

    def one_more_generation(so_far: Array) -> Array:
        caught = dict(zip(model.at_risk, so_far, strict=True))
        infected = {name: now[name] for name in model.infected}
        for index, step in model.infections.items():
            if step.target in infected:
                part = rates[index] / np.maximum(susceptibility[step.source], 1e-300)
                infected[step.target] = infected[step.target] + part * caught[step.source]
        force = generations.force(generations.infectious_days(infected))
        return -at_risk * np.expm1([-susceptibility[name] * force[name] for name in caught])

    return _infected_by_then(run, t) + _least_fixed_point(one_more_generation, at_risk).sum(axis=0)


def _infected_by_then(run: Run, t: int) -> Array:
    model, imports = run.simulation.model, run.simulation.inputs.schedule.imports
    if {*model.once_infected, *model.never_infected, *model.at_risk} == set(model.compartments):
        return sum(run.series[name][t] for name in model.once_infected)
    # A compartment is reached both ways, so infections are counted as they happen.
    since = slice(1, t % len(run.simulation.dates) + 1)
    seeded = sum(run.series[name][0] for name in model.once_infected)
    imported = sum(imports[n][since].sum(axis=0) for n in model.once_infected if n in imports)
    return seeded + imported + run.series["infections"][since].sum(axis=0)


def _least_fixed_point(advance: Callable[[Array], Array], most: Array) -> Array:
    """Counting up from nobody finds the least solution: a place that nobody reaches is spared.

    With R near one that takes thousands of generations, so each two are extrapolated (SQUAREM).
    """
    start = 0 * most
    for cycle in range(MOST_GENERATIONS):
        once = advance(start)
        twice = advance(once)
        if (np.abs(twice - once) <= TOLERANCE * twice).all():
            break
        gain, bend = once - start, twice - 2 * once + start
        leap = max(np.linalg.norm(gain) / (np.linalg.norm(bend) + 1e-300), 1.0)
        leap = min(leap, 1e6) if cycle < MOST_LEAPS else 1.0
        start = advance(np.clip(start + 2 * leap * gain + leap**2 * bend, twice / 2, most))
    return twice
