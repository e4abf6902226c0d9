"""The final-size relation tells how many are ever infected, from the state on any date.

ln(S / S∞) = bᵀV⁻¹(x + e (S − S∞)) / N, for the infected x (Arino et al., 2007). It is solved by
fixed-point iteration, accelerated by SQUAREM (Varadhan and Roland, 2008).
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from quaranta.analysis.constants import MOST_CYCLES, MOST_LEAPS, TOLERANCE
from quaranta.analysis.next_generation import NextGenerationOperator
from quaranta.arrays import Array, is_jax, namespace, repeat_while
from quaranta.engine.dynamics import Dynamics
from quaranta.engine.rates import State
from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.models.equations import TIME
from quaranta.models.expression import evaluate, names_in
from quaranta.policy.values import DateLike

Obstacle: TypeAlias = tuple[Array, str]
"""Whether something holds, which JAX may be tracing, and what it is in words."""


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
    return next((reason for holds, reason in _obstacles(generations) if holds), None)


def final_size_or_nan(run: Run, t: int, generations: NextGenerationOperator) -> Array:
    """Return `ever_infected`, or NaN if the relation does not apply. JAX can trace this."""
    applies: Array = np.True_
    for holds, _ in _obstacles(generations):
        if not is_jax(holds) and holds:
            return np.full(run.simulation.geography.population.shape, np.nan)
        applies = applies & ~namespace(holds).asarray(holds)
    size = ever_infected(run, t, generations, applies)
    return namespace(size).where(applies, size, np.nan)


def _obstacles(generations: NextGenerationOperator) -> Iterator[Obstacle]:
    """Yield what would keep the relation from applying, each with whether it is so."""
    dynamics, coupling = generations.dynamics, generations.dynamics.coupling
    yield from _unless_one_way(dynamics)
    yield from _unless_constant(generations)
    if coupling.tracks_presence:
        yield True, f"under the {coupling.name} coupling, risk depends on where people are that day"
    yield ~generations.ends, "some people stay infectious for ever"


def _any(table: Array) -> Array:
    return namespace(table).any(table != 0)


def _unless_one_way(dynamics: Dynamics) -> Iterator[Obstacle]:
    """Check that those at risk are infected once at most, and leave in no other way."""
    model, equations = dynamics.model, dynamics.equations
    yield bool(model.ageing), "people age"
    yield bool(set(model.at_risk) & set(model.reservoirs)), "infection passes through vectors"
    for position, (step, rate) in enumerate(zip(model.transitions, dynamics.rates, strict=True)):
        infects = position in model.infections
        if step.source is None and step.target not in model.reservoirs:
            reason = f"people are born into {step.target}"
        elif step.target in model.at_risk:
            reason = f"people return from {step.source} to {step.target}, and can be infected again"
        elif step.source in model.at_risk and not infects:
            reason = (
                f"people leave {step.source} for {step.target or 'good'} without being infected"
            )
        else:
            continue
        varies = dynamics.structure.varying.intersection(names_in(equations.laws[position].own))
        yield infects or bool(varies) or _any(rate), reason
    for source in model.at_risk:
        own = [e for e in equations.exposures if model.transitions[e.position].source == source]
        targets = {model.transitions[exposure.position].target for exposure in own}
        compete = len(targets) > 1 and len({exposure.pathway for exposure in own}) > 1
        yield compete, f"several forces compete for {source}, and which comes first matters"


def _unless_constant(generations: NextGenerationOperator) -> Iterator[Obstacle]:
    """Check that rates stay as they are, and that only the infectious cause infection."""
    dynamics, model = generations.dynamics, generations.dynamics.model
    equations, varying = model.equations, dynamics.structure.varying
    formulas = [
        *(passage.rate for passage in model.passages if passage.source in model.infected),
        *(exposure.factor for exposure in equations.exposures),
        *(weight for pathway in equations.pathways.values() for weight in pathway.weights.values()),
    ]
    if changing := [name for name in names_in(*formulas) if name in varying]:
        with_time = TIME in changing or bool(set(changing) - equations.counts)
        yield with_time, "rates change with the time or the state"
        everyone: Array = sum(generations.residents[name] for name in model.people)
        for most in model.people:
            shares = {n: 0.5 * (n == most) + 0.5 / len(model.people) for n in model.compartments}
            other = dynamics.linearised({n: everyone * share for n, share in shares.items()}).values
            for formula in formulas:
                then, now = (evaluate(formula, each) for each in (other, dynamics.values))
                differs = ~namespace(then, now).isclose(then, now, rtol=1e-6, atol=0)
                yield _any(differs & (everyone > 0)), "rates change with the state"
    nobody = {n: people * (n not in model.infected) for n, people in generations.residents.items()}
    without = dynamics.at(dynamics.settled(nobody))
    for position in model.infections:
        yield _any(without.rates[position]), "some infections come from outside"


def ever_infected(
    run: Run, t: int, generations: NextGenerationOperator, applies: Array = True
) -> Array:
    """Solve ln(S / S∞) = the force of all infectious days to come, for the size [place, age].

    `generations` are those of day `t`. Unless the relation `applies`, no solution is sought.
    """
    dynamics, model, now = generations.dynamics, generations.dynamics.model, generations.residents
    xp, nobody = namespace(*now.values()), 0 * now[model.susceptible]
    at_risk = xp.stack([now[name] for name in model.at_risk])
    unit = dict.fromkeys(generations.force({name: now[name] for name in model.spreading}), 1.0)
    weights = dynamics.infection_hazards(unit)
    leaving = [[at for at in weights if model.transitions[at].source == n] for n in model.at_risk]

    def by_source(hazards: dict[int, Array]) -> Array:
        return xp.stack([sum((hazards[at] for at in own), nobody) for own in leaving])

    def days_of(infected: State) -> Array:
        return xp.stack(list(generations.infectious_days(infected).values()))

    def days_of_each_caught(positions: list[int], susceptibility: Array) -> Array:
        shares = ((model.transitions[at].target, weights[at] / susceptibility) for at in positions)
        days = (days_of({name: share}) for name, share in shares if name in model.infected)
        return sum(days, 0 * certain)

    # By source, [infectious compartment, place, age]: the days that follow from each who is caught.
    certain = days_of({name: now[name] for name in model.infected})
    each = list(map(days_of_each_caught, leaving, xp.maximum(by_source(weights), 1e-300)))

    def one_more_generation(so_far: Array) -> Array:
        days = sum((own * so_far[row] for row, own in enumerate(each)), certain)
        force = generations.force({name: days[row] for row, name in enumerate(model.spreading)})
        return -at_risk * xp.expm1(-by_source(dynamics.infection_hazards(force)))

    to_come = _least_fixed_point(one_more_generation, at_risk, applies)
    return _infected_by_then(run, t) + to_come.sum(axis=0)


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


def _least_fixed_point(advance: Callable[[Array], Array], most: Array, wanted: Array) -> Array:
    """Iterate up from nobody to the least solution, so that a place nobody reaches is spared.

    With R near one that takes thousands of generations, so each two are extrapolated (SQUAREM).
    """
    xp = namespace(most)

    def two_more(carried: tuple[Array, ...]) -> tuple[Array, ...]:
        cycle, start, _, _ = carried
        once = advance(start)
        twice = advance(once)
        gain = once - start
        bend = twice - once - gain
        leap = xp.sqrt((gain**2).sum()) / (xp.sqrt((bend**2).sum()) + 1e-300)
        leap = xp.minimum(xp.maximum(leap, 1.0), xp.where(cycle < MOST_LEAPS, 1e6, 1.0))
        ahead = xp.minimum(xp.maximum(start + 2 * leap * gain + leap**2 * bend, twice / 2), most)
        goes_on = (abs(twice - once) > TOLERANCE * twice).any() & (cycle + 1 < MOST_CYCLES)
        return cycle + 1, ahead, twice, goes_on

    first = (0, 0 * most, 0 * most, xp.asarray(wanted))
    return repeat_while(lambda carried: carried[-1], two_more, first)[2]
