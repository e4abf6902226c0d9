"""The compiled programs that step runs of one shape: each by itself, or in vmapped batches."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.compiling import ON_ONE_THREAD, jax
from quaranta.engine.constants import FEW_COLUMNS, MOST_COMPARTMENTS_UNROLLED
from quaranta.engine.inputs import Inputs, Structure
from quaranta.engine.integrate import Recording, integrate


class Stepping(NamedTuple):
    """This steps `size` runs at once, and leaves their record on the device as [date, run, ...].

    Attributes:
        axes: for each leaf of the inputs, 0 if it has an axis of runs, or None if they share it.
        size: the number of runs. If it is one, no table has an axis of runs.
    """

    structure: Structure
    wanted: tuple[str, ...]
    axes: tuple[int | None, ...] = ()
    size: int = 1

    def __call__(self, inputs: Inputs, steps: Array) -> Recording:
        """Step each run with its own `steps` a day. If nothing is wanted, nothing is recorded."""
        if not self.wanted:
            return Recording({}, (), ())
        own = None if steps.max() == 1 else steps if self.size > 1 else steps[0]
        recorded: Recording = _compiled(self, inputs, own)
        return recorded

    def shapes(self, inputs: Inputs) -> Recording:
        """Return the shapes of the record, without compiling."""
        return _compiled.eval_shape(self, inputs, None) if self.wanted else Recording({}, (), ())


def singly(
    structure: Structure, wanted: tuple[str, ...], members: list[Inputs], steps: Array
) -> Iterator[Recording]:
    """Step runs one after another, each with its own `steps` a day."""
    each = steps if steps.max() > 1 else [None] * len(steps)
    results = map(partial(_compiled, Stepping(structure, wanted)), members, each)
    return (jax.tree.map(np.asarray, result) for result in results)


def in_batches(
    structure: Structure, wanted: tuple[str, ...], members: list[Inputs], steps: Array, size: int
) -> Iterator[Recording]:
    """Step runs `size` at a time. The last batch is filled up with copies of the last run."""
    for first in range(0, len(members), size):
        chosen = np.minimum(np.arange(first, first + size), len(members) - 1)
        stacked = jax.tree.map(
            lambda *tables: np.stack(tables), *(members[i]._replace(network=None) for i in chosen)
        )
        marked = jax.tree.map(lambda _: 0, stacked)._replace(network=members[0].network)
        axes = tuple(0 if isinstance(leaf, int) else None for leaf in jax.tree.leaves(marked))
        stepping = Stepping(structure, wanted, axes, size)
        result = stepping(stacked._replace(network=members[0].network), steps[chosen])
        leaves, layout = jax.tree.flatten(result)
        by_run = (np.asarray(leaf).swapaxes(0, 1) for leaf in leaves)
        yield from (jax.tree.unflatten(layout, own) for own in zip(*by_run, strict=True))


def is_sparse(network: object) -> bool:
    """Tell whether a coupling's network holds indices, as only sparse layouts do."""
    return any(leaf.dtype.kind == "i" for leaf in jax.tree.leaves(network))


def _stepped(stepping: Stepping, inputs: Inputs, steps: Array | None) -> Recording:
    structure, wanted, axes, size = stepping
    tables, layout = jax.tree.flatten(inputs)
    unroll = size > 1 or _gains_by_unrolling(structure, inputs)

    def one(own: list[Array], steps: Array | None) -> Recording:
        substeps = 1 if steps is None else steps
        return integrate(structure, wanted, jax.tree.unflatten(layout, own), substeps, unroll)

    if size == 1:
        return one(tables, steps)
    # The dates stay first, as the scan leaves them, which saves a copy.
    return jax.vmap(one, (list(axes), 0), out_axes=1, axis_size=size)(tables, steps)


def _gains_by_unrolling(structure: Structure, inputs: Inputs) -> bool:
    """Between library products, unrolled slopes save a third. XLA repeats work in larger models."""
    return (
        inputs.initial[structure.model.susceptible].shape[-1] > FEW_COLUMNS
        and len(structure.model.compartments) <= MOST_COMPARTMENTS_UNROLLED
        and not (inputs.network is None or is_sparse(inputs.network) or structure.is_watched)
    )


_compiled = jax.jit(_stepped, static_argnums=0, compiler_options=ON_ONE_THREAD)
