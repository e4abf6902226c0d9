"""The compiled programs that step runs of one shape: each by itself, or in vmapped batches."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.compiling import ON_ONE_THREAD, jax
from quaranta.engine.constants import FEW_COLUMNS, MOST_COMPARTMENTS_UNROLLED
from quaranta.engine.inputs import Inputs, Structure
from quaranta.engine.integrate import Recording, integrate


def singly(
    structure: Structure, wanted: tuple[str, ...], members: list[Inputs], steps: Array
) -> Iterator[Recording]:
    """Step runs one after another, each with its own `steps` a day."""
    each = steps if steps.max() > 1 else [None] * len(steps)
    results = map(partial(_alone, structure, wanted), members, each)
    return (jax.tree.map(np.asarray, result) for result in results)


def in_batches(
    structure: Structure, wanted: tuple[str, ...], members: list[Inputs], steps: Array, size: int
) -> Iterator[Recording]:
    """Step runs `size` at a time. The last batch is filled up with copies of the last run."""
    for first in range(0, len(members), size):
        chosen = np.minimum(np.arange(first, first + size), len(members) - 1)
        stacked = jax.tree.map(
            lambda *tables: np.stack(tables), *(members[i]._replace(network=None) for i in chosen)
        )._replace(network=members[0].network)
        result = _together(structure, wanted, stacked, steps[chosen] if steps.max() > 1 else None)
        leaves, layout = jax.tree.flatten(result)
        by_run = (np.asarray(leaf).swapaxes(0, 1) for leaf in leaves)
        yield from (jax.tree.unflatten(layout, own) for own in zip(*by_run, strict=True))


def is_sparse(network: object) -> bool:
    """Tell whether a coupling's network holds indices, as only sparse layouts do."""
    return any(leaf.dtype.kind == "i" for leaf in jax.tree.leaves(network))


def _one(structure: Structure, wanted: tuple[str, ...], inputs: Inputs, steps: Array) -> Recording:
    # Between library products, unrolled slopes save a third. XLA repeats work in larger models.
    model = structure.model
    unroll = (
        inputs.initial[model.susceptible].shape[-1] > FEW_COLUMNS
        and len(model.compartments) <= MOST_COMPARTMENTS_UNROLLED
        and not (inputs.network is None or is_sparse(inputs.network) or structure.is_watched)
    )
    return integrate(structure, wanted, inputs, 1 if steps is None else steps, unroll)


def _each(structure: Structure, wanted: tuple[str, ...], inputs: Inputs, steps: Array) -> Recording:
    def one(own: Inputs, steps: Array) -> Recording:
        shared = own._replace(network=inputs.network)
        return integrate(structure, wanted, shared, 1 if steps is None else steps, unroll=True)

    # The dates stay first, as the scan leaves them, which saves a copy.
    return jax.vmap(one, out_axes=1)(inputs._replace(network=None), steps)


_alone = jax.jit(_one, static_argnums=(0, 1), compiler_options=ON_ONE_THREAD)
_together = jax.jit(_each, static_argnums=(0, 1), compiler_options=ON_ONE_THREAD)
