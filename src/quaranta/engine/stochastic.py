"""One day of whole people, each of whom moves on by chance.

A step is split symmetrically into infection, travel and every other transition. Within each part
the exits compete, and those who arrive have half its length to act in. Means, and the chance that
an outbreak dies out, are then right to second order in the length of the step.
"""

from quaranta.arrays import Array, safe_divide
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.dynamics import Dynamics, State
from quaranta.engine.ode import Totals
from quaranta.engine.sampling import Dice

Hazards = dict[int, Array]
"""For transitions by position: the rate per person, times the time for which it acts."""


def advance(day: Dynamics, state: State, substeps: int | Array, dice: Dice) -> Totals:
    """The state a day later, and the events counted under each name on the way."""
    length = 1 / substeps

    def step(number: Array, before: Totals) -> Totals:
        crowd = Crowd(day, dice.during(number), *before)
        crowd.infect(length / 2)
        crowd.travel(length / 2)
        crowd.progress(length)
        crowd.travel(length / 2)
        crowd.infect(length / 2)
        return crowd.state, crowd.events

    nobody = jnp.zeros_like(state[day.model.susceptible])
    return jax.lax.fori_loop(0, substeps, step, (state, dict.fromkeys(day.model.counters, nobody)))


class Crowd:
    """Everybody, in the course of one step."""

    def __init__(self, day: Dynamics, dice: Dice, state: State, events: State) -> None:
        self.day, self.model, self.dice = day, day.model, dice
        self.state, self.events = dict(state), dict(events)

    def infect(self, length: Array) -> None:
        present = self.day.present(self.state)

        def infected_by(infectious: State, length: Array) -> State:
            force = self.day.force(infectious, present)
            hazards = {
                index: self.day.cell_rates[index] * force[step.source] * length
                for index, step in self.model.infections.items()
            }
            return self._pass_on(self.state, hazards)

        arrived = infected_by(self.state, length)
        if any(name in self.model.infectious for name in arrived):
            nobody = jnp.zeros_like(self.state[self.model.susceptible])
            infected_by(dict.fromkeys(self.state, nobody) | arrived, length / 2)

    def progress(self, length: Array) -> None:
        people = self.state
        for time in (length, length / 2):
            hazards = {
                index: self.day.cell_rates[index] * time
                for index, step in enumerate(self.model.transitions)
                if not step.infects and step.source in people
            }
            people = self._pass_on(people, hazards) if hazards else {}

    def travel(self, length: Array) -> None:
        people = jnp.stack(list(self.state.values()))
        may_leave = jnp.array([name in self.model.travelling for name in self.state])[:, None, None]
        people = self.day.coupling.wander(people, may_leave, length, self.dice)
        self.state = dict(zip(self.state, people, strict=True))

    def _pass_on(self, people: State, hazards: Hazards) -> State:
        """Sends some of `people` along these transitions, and returns where they arrive."""
        exits: dict[str, list[int]] = {}
        for index in hazards:
            exits.setdefault(self.model.transitions[index].source, []).append(index)
        shape, most = self.state[self.model.susceptible].shape, max(map(len, exits.values()))
        chances = [_competing([hazards[i] for i in own], shape, most) for own in exits.values()]
        drawn = self.dice.spread(jnp.stack([people[name] for name in exits]), jnp.stack(chances))
        arrived: State = {}
        for leaving, own in zip(drawn, exits.values(), strict=True):
            for choice, index in enumerate(own):
                step, count = self.model.transitions[index], leaving[..., choice]
                self.state[step.source] -= count
                self.state[step.target] += count
                arrived[step.target] = arrived.get(step.target, 0.0) + count
                for name, counted in self.model.counters.items():
                    if index in counted:
                        self.events[name] += count
        return arrived


def _competing(hazards: list[Array], shape: tuple[int, ...], exits: int) -> Array:
    """[cell, age, exits + 1]: the chance of taking each exit first, and then of staying."""
    total: Array = sum(hazards)
    leaving = -jnp.expm1(-total)
    chances = [leaving * safe_divide(hazard, total) for hazard in hazards]
    chances += [0.0] * (exits - len(hazards)) + [1 - leaving]
    return jnp.stack([jnp.broadcast_to(chance, shape) for chance in chances], axis=-1)
