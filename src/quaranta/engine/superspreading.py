"""Superspreading: bursts of infectiousness that give a case's offspring a stated dispersion k.

A case's infectiousness, summed over its course, has the mean m and a variance v that comes from the
lengths of its stays. Its offspring then have the variance R + R² v / m². To reach R + R² / k, as
a negative binomial has, infectiousness is given out as a gamma process of the scale

    θ = m / k − v / m,

which adds θ m to v. A sum of such processes is another, so a cell needs only one draw a step. Where
the stays alone vary more than k asks for, θ is zero: an exponential period already gives k = 1.
"""

from quaranta.arrays import Array, ByPlaceAge, safe_divide
from quaranta.engine.compiling import jnp
from quaranta.engine.dynamics import Dynamics
from quaranta.engine.rates import State
from quaranta.engine.sampling import Sampler
from quaranta.engine.stack import apart
from quaranta.keys import OFFSPRING_DISPERSION
from quaranta.models.expression import evaluate
from quaranta.models.sojourn import expected_days, expected_remaining


def in_bursts(dynamics: Dynamics, people: State, length: Array, sampler: Sampler) -> State:
    """Draw how many people the infectious are worth for a `length` of time. The mean is theirs."""
    if OFFSPRING_DISPERSION not in dynamics.values:
        return people
    worth = apart(people)
    for name, days in days_in_a_burst(dynamics).items():
        burst = dynamics.coupling.by_home(safe_divide(days, length))
        drawn = burst * sampler.gamma(safe_divide(people[name], burst))
        worth[name] = jnp.where(burst > 0, drawn, people[name])
    return worth


def days_in_a_burst(dynamics: Dynamics) -> dict[str, ByPlaceAge]:
    """Return θ for each infectious compartment, in days of one of its people's infectiousness.

    A compartment that several courses pass through has the mean of their θ, weighted by stays.
    """
    model, rates, values = dynamics.model, dynamics.passage_rates, dynamics.values
    daily: dict[str, Array] = {}
    for pathway in model.equations.pathways.values():
        for name in pathway.weights.keys() & set(model.people):
            daily[name] = daily.get(name, 0.0) + evaluate(pathway.weights[name], values)
    mean = expected_remaining(model, rates, daily)
    square = expected_remaining(model, rates, {n: 2 * each * mean[n] for n, each in daily.items()})
    entries = model.in_order({step.target for step in model.infections.values()} & {*mean})
    k, days_from = values[OFFSPRING_DISPERSION], expected_days(model, rates)
    scales = {
        name: jnp.maximum(mean[name] * (1 + 1 / k) - safe_divide(square[name], mean[name]), 0)
        for name in entries
    }
    stays = {name: days_from({name: 1.0}) for name in entries}
    return {
        name: safe_divide(
            sum(stays[entry][name] * scales[entry] for entry in entries),
            sum(stays[entry][name] for entry in entries) * daily[name],
        )
        for name in model.in_order(daily)
    }
