"""The inputs of one run by chance: its random key, and whole numbers of people."""

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.inputs import Inputs, holds_jax
from quaranta.errors import InputError


def in_whole_people(inputs: Inputs, chance: tuple[int, int], susceptible: str) -> Inputs:
    """Fractions of a case are rounded at random, keeping each place's total where it is whole."""
    if np.shape(chance) != (2,) or not all(isinstance(n, int | np.integer) for n in chance):
        raise InputError("chance: give a seed and the number of the run, as in (1, 0).")
    if min(chance) < 0:
        raise InputError("seed: give a whole number, zero or more.")
    if holds_jax((inputs.initial, inputs.schedule)):
        raise InputError("chance: whole people have no gradient. Give plain numbers.")
    seed, run = chance
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run,)))
    key = rng.integers(2**64, size=2, dtype=np.uint64)
    left = _rounded(sum(inputs.initial.values()), 0.5 + 1e-4)  # halves would tie
    initial = {}
    for name, people in inputs.initial.items():
        if name != susceptible:
            initial[name] = np.minimum(_rounded(people, rng.random()), left)
            left = left - initial[name]
    imports = {
        name: _rounded(table.swapaxes(0, 1), rng.random()).swapaxes(0, 1)
        for name, table in inputs.schedule.imports.items()
    }
    return inputs._replace(
        initial={susceptible: left} | initial,
        schedule=inputs.schedule._replace(imports=imports),
        key=key,
    )


def _rounded(people: Array, offset: float) -> Array:
    """Rounds the running total, so that no fraction is lost on the way."""
    whole, fractions = np.divmod(people, 1)
    so_far = np.floor(np.cumsum(fractions) + offset)
    return whole + np.diff(so_far, prepend=0).reshape(people.shape)
