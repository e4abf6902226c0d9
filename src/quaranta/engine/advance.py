"""Advancing the runs of a `System` by some days, in one compiled program for each shape."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from quaranta.arrays import Array, ByDatePlace
from quaranta.engine.compiling import compiled, is_wide, jax, jnp
from quaranta.engine.inputs import Inputs, Structure
from quaranta.engine.integrate import Carry, Recording, integrate_from
from quaranta.engine.programs import is_sparse
from quaranta.engine.sampling import Sampler
from quaranta.engine.state import SystemState, common_size, runs_in
from quaranta.errors import InputError
from quaranta.policy.effects import combine, under_rule

FIRST_STREAM = 2**48  # the streams of a batch's positions are counted apart from those of days


class Program(NamedTuple):
    """What is compiled in. The first day and the network are arguments, and need no new program."""

    structure: Structure
    series: tuple[str, ...]
    substeps: int
    n_days: int


class Run(NamedTuple):
    """What may differ between the runs of a batch, which is then along each table's first axis."""

    inputs: Inputs  # without the network
    prescribed: dict[int, ByDatePlace]  # by position, the levels that replace reviews


def advance(
    program: Program, run: Run, network: Any, carry: Carry, first_day: int | Array
) -> tuple[Carry, Recording]:
    """Advance one run, or each run of a batch, from the start of `first_day`."""
    arguments = run, network, carry, first_day
    return (_advanced if _is_tracing(arguments) else _compiled)(program, *arguments)


def _advanced(
    program: Program, run: Run, network: Any, carry: Carry, first_day: int | Array
) -> tuple[Carry, Recording]:
    systems = runs_in(run.inputs.initial[program.structure.model.susceptible])
    states = SystemState(carry, 0).runs
    runs = common_size(systems, states)
    if runs is None:
        return _one_advanced(program, run, network, carry, first_day)

    def one(own: tuple[Run | None, Carry | None, Array]) -> tuple[Carry, Recording]:
        own_run, own_carry, position = own
        if own_run is None and run.inputs.key is not None:
            stream = Sampler(run.inputs.key).during(FIRST_STREAM + position)
            own_run = run._replace(inputs=run.inputs._replace(key=stream.key))
        return _one_advanced(program, own_run or run, network, own_carry or carry, first_day)

    batch = run if systems else None, carry if states else None, jnp.arange(runs)
    # Under vmap a stochastic step would take every branch, and sparse products gain nothing.
    if not is_wide() and (run.inputs.key is not None or is_sparse(network)):
        return jax.lax.map(one, batch)
    return jax.vmap(one)(batch)


_compiled = compiled(_advanced, static_argnums=0)


def _one_advanced(
    program: Program, run: Run, network: Any, carry: Carry, first_day: int | Array
) -> tuple[Carry, Recording]:
    """Advance one run. A review with a prescribed level acts as a dated measure would."""
    (structure, series, substeps, n_days), (inputs, levels) = program, run
    if len(carry.rules) != len(structure.rules):
        raise InputError("state: it comes from a system with other rules.")
    free = [at for at in range(len(structure.rules)) if at not in levels]

    def of_free(by_rule: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(by_rule[at] for at in free)

    def of_all(by_free_rule: Sequence[Any], others: Any) -> tuple[Any, ...]:
        found = dict(zip(free, by_free_rule, strict=True))
        return tuple(found[at] if at in found else others[at] for at in range(len(structure.rules)))

    schedule = inputs.schedule
    dated = (
        under_rule(schedule.rule_effects[at], inputs.rules[at].felt(level))
        for at, level in levels.items()
    )
    schedule = schedule._replace(
        effects=combine([schedule.effects, *dated]), rule_effects=of_free(schedule.rule_effects)
    )
    last, recorded = integrate_from(
        carry._replace(rules=of_free(carry.rules)),
        first_day,
        structure._replace(n_days=n_days, rules=of_free(structure.rules)),
        series,
        inputs._replace(schedule=schedule, rules=of_free(inputs.rules), network=network),
        substeps,
    )
    rows = {at: jax.lax.dynamic_slice_in_dim(x, first_day, n_days) for at, x in levels.items()}
    return (
        last._replace(rules=of_all(last.rules, carry.rules)),
        recorded._replace(days_in_force=of_all(recorded.days_in_force, rows)),
    )


def _is_tracing(arguments: Any) -> bool:
    """Tell whether a caller's `jit`, `vmap` or `grad` is at work, and so will compile."""
    # Under `jit` even a new constant is traced, although no argument may be.
    leaves = [jnp.zeros(()), *jax.tree.leaves(arguments)]
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
