"""A stochastic run needs random keys, and its people made whole by systematic sampling.

Each date has a key, which decides all that happens after the date before was recorded, up to its
own record. A run uses one key throughout, unless it takes over the past of a particle.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, ByDatePlaceAge, ByPlaceAge, namespace
from quaranta.engine.declaration import Declaration
from quaranta.engine.hashing import uniform
from quaranta.engine.inputs import Inputs, holds_jax
from quaranta.errors import InputError
from quaranta.models.model import Model

INITIAL, IMPORTS = 2**50, 2**51  # these streams are counted apart from those of days


class Chance(NamedTuple):
    """The luck of one stochastic run. `Simulation.chance` takes it, or a pair of the first two."""

    seed: int
    run: int
    past: Sequence[int] | NDArray[np.uint64] = ()  # a particle's keys, by date


class Fractions(NamedTuple):
    """The initial state and the imports as they were given, before any rounding."""

    initial: dict[str, ByPlaceAge]
    dated_imports: dict[str, tuple[ByDatePlaceAge, ...]]  # by the compartment that they enter
    daily_imports: dict[str, tuple[ByDatePlaceAge, ...]]  # those that were given as tables

    @classmethod
    def of(cls, simulation: Declaration, initial: dict[str, ByPlaceAge]) -> Self:
        """Gather the fractions of a simulation, whose initial state is not yet whole."""
        fractions = cls(initial, {}, {})
        for each in simulation.imports:
            kind = fractions.daily_imports if each.date is None else fractions.dated_imports
            table = each.table(simulation.geography, simulation.dates)
            kind[each.compartment] = (*kind.get(each.compartment, ()), table)
        return fractions

    def made_whole(self, model: Model, inputs: Inputs, key: Array, past: Array) -> Inputs:
        """Return the inputs of the run with this key. Where `past` [date] is not zero, it rules."""
        xp = namespace(key, past)
        keys = xp.where(past == 0, key, past)
        # A day's moves and imports come before its record, and its transitions after.
        following = xp.concatenate([past[1:], xp.zeros_like(past[:1])])
        schedule = inputs.schedule._replace(
            imports=self._imports(model, keys), past_keys=xp.stack([past, following], 1)[..., None]
        )
        return inputs._replace(initial=self._initial(model, keys[0]), schedule=schedule, key=key)

    def _initial(self, model: Model, key: Array) -> dict[str, ByPlaceAge]:
        """Round fractions of a case at random, keeping each place's total where it is whole."""
        everyone = sum(self.initial[name] for name in model.people)
        left = _rounded(everyone, 0.5 + 1e-4)  # halves would tie
        initial = {}
        for position, name in enumerate(model.compartments[1:]):
            people = self.initial[name]
            whole = _rounded(people, uniform(key, INITIAL, position))
            if name in model.reservoirs:
                initial[name] = people if name in model.continuous else whole
            else:
                initial[name] = namespace(whole).minimum(whole, left)
                left = left - initial[name]
        return {model.susceptible: left} | initial

    def _imports(self, model: Model, keys: Array) -> dict[str, ByDatePlaceAge]:
        """Round each import by itself, and a table day by day, so later ones move no earlier."""
        imports: dict[str, Array] = {}
        for entered, name in enumerate(model.compartments):
            for table in self.daily_imports.get(name, ()):
                offsets = uniform(keys, IMPORTS, entered, np.arange(len(keys)))
                imports[name] = imports.get(name, 0.0) + _rounded(table, offsets)
            for table in self.dated_imports.get(name, ()):
                first = (table > 0).argmax()  # among all cells, which tells two imports apart
                offset = uniform(keys[first // table[0].size], IMPORTS + 1, entered, first)
                whole = _rounded(table.swapaxes(0, 1), offset).swapaxes(0, 1)
                imports[name] = imports.get(name, 0.0) + whole
        return imports


def in_whole_people(simulation: Declaration, inputs: Inputs, chance: Sequence[Array]) -> Inputs:
    """Return the inputs of the stochastic run that `chance` names."""
    if not isinstance(chance, Chance):
        if np.shape(chance) != (2,) or not all(isinstance(n, int | np.integer) for n in chance):
            raise InputError("chance: give a seed and the number of the run, as in (1, 0).")
        chance = Chance(*chance)
    if min(chance.seed, chance.run) < 0:
        raise InputError("seed: give a whole number, zero or more.")
    if holds_jax((inputs.initial, inputs.schedule)):
        raise InputError("chance: whole people have no gradient. Give plain numbers.")
    rng = np.random.default_rng(np.random.SeedSequence(chance.seed, spawn_key=(chance.run,)))
    past = np.zeros(len(simulation.dates), np.uint64)
    past[: len(chance.past)] = chance.past[: len(past)]
    fractions = Fractions.of(simulation, inputs.initial)
    return fractions.made_whole(
        simulation.model, inputs, rng.integers(2**64, dtype=np.uint64), past
    )


def _rounded(people: Array, offsets: Array) -> Array:
    """Round the running total, so that no fraction is lost. Each offset has a total of its own."""
    xp = namespace(people, offsets)
    whole, fractions = xp.divmod(people, 1)
    running = xp.cumsum(fractions.reshape(*np.shape(offsets), -1), axis=-1)
    so_far = xp.floor(running + xp.asarray(offsets)[..., None])
    return whole + xp.diff(so_far, prepend=0.0).reshape(people.shape)
