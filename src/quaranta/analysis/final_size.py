"""The final-size relation tells how many are ever infected, from the state on any date.

ln(S / S∞) = bᵀV⁻¹(x + e (S − S∞)) / N, for the infected x (Arino et al., 2007). It is solved by
fixed-point iteration, accelerated by SQUAREM (Varadhan and Roland, 2008).
"""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from quaranta.analysis.constants import MOST_CYCLES, MOST_LEAPS, TOLERANCE
from quaranta.analysis.next_generation import NextGenerationOperator
from quaranta.arrays import Array
from quaranta.engine.dynamics import Dynamics
from quaranta.engine.rates import State
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.models.equations import TIME
from quaranta.models.expression import evaluate, names_in
from quaranta.policy.values import DateLike


def final_size(simulation: Simulation, date: DateLike | None = None) -> xr.DataArray:
    """Return the people ever infected, by place, if the values on `date` hold for good.

    `date` is the last by default. The result is exact while the mixing population stays the same;
    deaths and stays in hospital make it approximate.
    """
    from quaranta.engine.batch import run

    t = -1 if date is None else simulation.day_of(date)
    geography = simulation.geography
    result = run(simulation)
    generations = NextGenerationOperator.on(result, t)
    if reason := why_no_final_size(generations):
        raise InputError(f"the final size does not apply: {reason}. Run to a later end instead.")
    infected = ever_infected(result, t, generations)
    coords = {"place": list(geography.ids)} | (
        {"age": list(geography.ages)} if geography.ages else {}
    )
    return xr.DataArray(infected if geography.ages else infected[:, 0], coords, name="final_size")


def why_no_final_size(generations: NextGenerationOperator) -> str | None:
    """Give the reason why the final-size relation does not apply, or None if it does."""
    dynamics = generations.dynamics
    if reason := _why_not_one_way(dynamics) or _why_not_constant(generations):
        return reason
    if (coupling := dynamics.coupling).tracks_presence:
        return f"under the {coupling.name} coupling, risk depends on where people are that day"
    return None if generations.ends else "some people stay infectious for ever"


def _why_not_one_way(dynamics: Dynamics) -> str | None:
    """Check that those at risk are infected once at most, and leave in no other way."""
    model, equations = dynamics.model, dynamics.equations
    if model.ageing:
        return "people age"
    if set(model.at_risk) & set(model.reservoirs):
        return "infection passes through vectors"
    for position, (step, rate) in enumerate(zip(model.transitions, dynamics.rates, strict=True)):
        infects = position in model.infections
        varies = dynamics.structure.varying.intersection(names_in(equations.laws[position].own))
        if not (infects or varies or np.any(rate)):
            continue
        if step.source is None and step.target not in model.reservoirs:
            return f"people are born into {step.target}"
        if step.target in model.at_risk:
            return f"people return from {step.source} to {step.target}, and can be infected again"
        if step.source in model.at_risk and not infects:
            return f"people leave {step.source} for {step.target or 'good'} without being infected"
    for source in model.at_risk:
        own = [e for e in equations.exposures if model.transitions[e.position].source == source]
        targets = {model.transitions[exposure.position].target for exposure in own}
        if len(targets) > 1 and len({exposure.pathway for exposure in own}) > 1:
            return f"several forces compete for {source}, and which comes first matters"
    return None


def _why_not_constant(generations: NextGenerationOperator) -> str | None:
    """Check that rates stay as they are, and that only the infectious cause infection."""
    dynamics, model = generations.dynamics, generations.dynamics.model
    equations, varying = model.equations, dynamics.structure.varying
    formulas = [
        *(passage.rate for passage in model.passages if passage.source in model.infected),
        *(exposure.factor for exposure in equations.exposures),
        *(weight for pathway in equations.pathways.values() for weight in pathway.weights.values()),
    ]
    if changing := [name for name in names_in(*formulas) if name in varying]:
        if TIME in changing or set(changing) - equations.counts:
            return "rates change with the time or the state"
        everyone = sum(generations.residents[name] for name in model.people)
        states = [
            {
                n: everyone * (0.5 * (n == most) + 0.5 / len(model.people))
                for n in model.compartments
            }
            for most in model.people
        ]
        others = [dynamics.linearised(state).values for state in states]
        for formula in formulas:
            now = evaluate(formula, dynamics.values)
            if not all(
                np.allclose(
                    evaluate(formula, each) * (everyone > 0),
                    now * (everyone > 0),
                    rtol=1e-6,
                    atol=0,
                )
                for each in others
            ):
                return "rates change with the state"
    nobody = {n: people * (n not in model.infected) for n, people in generations.residents.items()}
    without = dynamics.at(dynamics.settled(nobody))
    if any(np.any(without.rates[position]) for position in model.infections):
        return "some infections come from outside"
    return None


def ever_infected(run: Run, t: int, generations: NextGenerationOperator) -> NDArray[np.float64]:
    """Solve ln(S / S∞) = the force of all infectious days to come, for the size [place, age].

    `generations` are those of day `t`, and there must be no reason `why_no_final_size`.
    """
    dynamics, model, now = generations.dynamics, generations.dynamics.model, generations.residents
    at_risk = np.stack([now[name] for name in model.at_risk])
    unit = dict.fromkeys(generations.force({name: now[name] for name in model.spreading}), 1.0)
    weights = dynamics.infection_hazards(unit)
    sources = {at: model.transitions[at].source for at in weights}
    rows = {at: model.at_risk.index(name) for at, name in sources.items() if name in model.at_risk}

    def by_source(hazards: dict[int, Array]) -> Array:
        total = np.zeros(at_risk.shape)
        for position, row in rows.items():
            total[row] += hazards[position]
        return total

    def days_of(infected: State) -> Array:
        return np.stack(list(generations.infectious_days(infected).values()))

    # [source, infectious compartment, place, age]: the days that follow from each one who is caught
    certain = days_of({name: now[name] for name in model.infected})
    each = np.zeros((len(at_risk), *certain.shape))
    susceptibility = np.maximum(by_source(weights), 1e-300)
    for position, row in rows.items():
        if (target := model.transitions[position].target) in model.infected:
            each[row] += days_of({target: weights[position] / susceptibility[row]})

    def one_more_generation(so_far: Array) -> Array:
        days = sum(map(np.multiply, each, so_far), certain)
        force = generations.force(dict(zip(model.spreading, days, strict=True)))
        return -at_risk * np.expm1(-by_source(dynamics.infection_hazards(force)))

    return _infected_by_then(run, t) + _least_fixed_point(one_more_generation, at_risk).sum(axis=0)


def _infected_by_then(run: Run, t: int) -> Array:
    model = run.simulation.model
    is_clear = {*model.once_infected, *model.never_infected, *model.at_risk} >= set(model.people)
    if is_clear and all(step.target for step in model.transitions if step.source in model.people):
        earlier = [name for name in model.once_infected if name not in model.ill]
        return sum(run.series[name][t] for name in model.once_infected) - _placed(run, earlier, t)
    # A compartment is reached both ways, or people leave, so infections are counted as they happen.
    return infections_so_far(run, t)


def infections_so_far(run: Run, t: int) -> NDArray[np.float64]:
    """Count infections [place, age] up to day `t`, with those who start ill or are imported ill."""
    since = slice(1, t % len(run.simulation.dates) + 1)
    return _placed(run, run.simulation.model.ill, t) + run.series["infections"][since].sum(axis=0)


def _placed(run: Run, compartments: Sequence[str], t: int) -> Array:
    """Count the people who start in these compartments, or are imported into them by day `t`."""
    imports = run.simulation.import_tables
    since = slice(1, t % len(run.simulation.dates) + 1)
    seeded = sum(run.series[name][0] for name in compartments)
    return seeded + sum(imports[n][since].sum(axis=0) for n in compartments if n in imports)


def _least_fixed_point(advance: Callable[[Array], Array], most: Array) -> Array:
    """Iterate up from nobody to the least solution, so that a place nobody reaches is spared.

    With R near one that takes thousands of generations, so each two are extrapolated (SQUAREM).
    """
    start = 0 * most
    for cycle in range(MOST_CYCLES):
        once = advance(start)
        twice = advance(once)
        if (np.abs(twice - once) <= TOLERANCE * twice).all():
            break
        gain = once - start
        bend = twice - once - gain
        leap = max(np.linalg.norm(gain) / (np.linalg.norm(bend) + 1e-300), 1.0)
        leap = min(leap, 1e6) if cycle < MOST_LEAPS else 1.0
        start = (start + 2 * leap * gain + leap**2 * bend).clip(twice / 2, most)
    return twice
