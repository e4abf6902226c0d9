"""One day of the stochastic model: chain-multinomial draws under Strang (1968) splitting.

With rates rᵢ that sum to r, a person takes exit i in a time h with probability (1 − e^(−rh)) rᵢ / r
(Bretó et al., 2009). A step is split symmetrically into infection, travel and every other
transition, and those who arrive in a part have half its length to act in. Means, and the
probability of extinction, are then right to second order in h.
"""

from quaranta.arrays import Array, safe_divide
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.dynamics import Dynamics, State
from quaranta.engine.ode import Totals
from quaranta.engine.sampling import Sampler

Hazards = dict[int, Array]
"""For transitions by position: the rate per person, times the time for which it acts."""


def advance(dynamics: Dynamics, totals: Totals, substeps: int | Array, sampler: Sampler) -> Totals:
    """The state a day later, with the events on the way added to the counts."""
    length = 1 / substeps

    def step(number: Array, before: Totals) -> Totals:
        split = SplitStep(dynamics, sampler.during(number), *before)
        split.infect(length / 2)
        split.travel(length / 2)
        split.progress(length)
        split.travel(length / 2)
        split.infect(length / 2)
        return split.state, split.events

    return jax.lax.fori_loop(0, substeps, step, totals)


class SplitStep:
    """The state and the incidence, as the parts of one step act on them."""

    def __init__(self, dynamics: Dynamics, sampler: Sampler, state: State, events: State) -> None:
        self.dynamics, self.model, self.sampler = dynamics, dynamics.model, sampler
        self.state, self.events = dict(state), dict(events)

    def infect(self, length: Array) -> None:
        denominator = self.dynamics.effective_population(self.state)

        def infected_by(infectious: State, length: Array) -> State:
            force = self.dynamics.force(infectious, denominator)
            hazards = {
                index: self.dynamics.cell_rates[index] * force[step.source] * length
                for index, step in self.model.infections.items()
            }
            return self._draw_exits(self.state, hazards)

        arrived = infected_by(self.state, length)
        if any(name in self.model.infectious for name in arrived):
            zeros = jnp.zeros_like(self.state[self.model.susceptible])
            infected_by(dict.fromkeys(self.state, zeros) | arrived, length / 2)

    def progress(self, length: Array) -> None:
        people = self.state
        for time in (length, length / 2):
            hazards = {
                index: self.dynamics.cell_rates[index] * time
                for index, step in enumerate(self.model.transitions)
                if not step.infects and step.source in people
            }
            people = self._draw_exits(people, hazards) if hazards else {}

    def travel(self, length: Array) -> None:
        people = jnp.stack(list(self.state.values()))
        may_leave = jnp.array([name in self.model.travelling for name in self.state])[:, None, None]
        people = self.dynamics.coupling.wander(people, may_leave, length, self.sampler)
        self.state = dict(zip(self.state, people, strict=True))

    def _draw_exits(self, people: State, hazards: Hazards) -> State:
        """Sends some of `people` along these transitions, and returns where they arrive."""
        exits: dict[str, list[int]] = {}
        for index in hazards:
            exits.setdefault(self.model.transitions[index].source, []).append(index)
        shape, most = self.state[self.model.susceptible].shape, max(map(len, exits.values()))
        probabilities = [
            _competing([hazards[i] for i in own], shape, most) for own in exits.values()
        ]
        drawn = self.sampler.multinomial(
            jnp.stack([people[name] for name in exits]), jnp.stack(probabilities)
        )
        arrived: State = {}
        for leaving, own in zip(drawn, exits.values(), strict=True):
            for choice, index in enumerate(own):
                step, count = self.model.transitions[index], leaving[..., choice]
                self.state[step.source] -= count
                self.state[step.target] += count
                arrived[step.target] = arrived.get(step.target, 0.0) + count
                for name, counted in self.model.named_transitions.items():
                    if index in counted:
                        self.events[name] += count
        return arrived


def _competing(hazards: list[Array], shape: tuple[int, ...], exits: int) -> Array:
    """[cell, age, exits + 1]: the probability of taking each exit first, and then of staying."""
    total: Array = sum(hazards)
    leaving = -jnp.expm1(-total)
    probabilities = [leaving * safe_divide(hazard, total) for hazard in hazards]
    probabilities += [0.0] * (exits - len(hazards)) + [1 - leaving]
    return jnp.stack([jnp.broadcast_to(p, shape) for p in probabilities], axis=-1)
