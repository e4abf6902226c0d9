"""Triggered interventions: measures that switch on conditions, inside the compiled scan."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from quaranta.arrays import Array, ByGroup, ByPlace
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.constants import MOST_MEMBERSHIPS
from quaranta.engine.inputs import ReviewNumbers, ReviewStructure, RuleNumbers, RuleStructure
from quaranta.models.expression import Call, Expression, evaluate
from quaranta.policy.condition import remembered

Memory = tuple[Array, Array]
"""For a peak, its height and day; for a total, the sum; for a mean, the last days' values."""


class RuleState(NamedTuple):
    """A triggered measure remembers, for each group, whether it is on and what it has seen."""

    on: ByGroup
    since: ByGroup  # the day on which it last came into force
    due: ByGroup  # the day of a switch that waits out the lag, or infinity
    used: ByGroup
    memories: tuple[tuple[Memory, ...], ...]  # of the conditions for start and until

    def standing(self, today: Array) -> Array:
        """Return the days for which the rule has been in force, or -1."""
        return jnp.where(self.on, today - self.since, -1.0)


def before_the_run(rule: RuleStructure, numbers: RuleNumbers) -> RuleState:
    """Return the state of a rule that is off and remembers nothing."""
    zero = jnp.zeros(numbers.group_ids.shape)

    def blank(call: Call) -> Memory:
        days = int(call.arguments[1]) if call.function == "mean" else None  # type: ignore[arg-type]
        return jnp.full(zero.shape if days is None else (days, *zero.shape), jnp.nan, float), zero

    tests = (rule.start, rule.until)
    memories = tuple(tuple(map(blank, remembered(test))) if test else () for test in tests)
    return RuleState(zero > 0, zero, zero + jnp.inf, zero > 0, memories)


def summed_by_group(
    rule: RuleStructure | ReviewStructure, numbers: RuleNumbers | ReviewNumbers
) -> Callable[[ByPlace], ByGroup]:
    """Return the function that sums places into the groups on which a rule is judged."""
    if rule.trigger_level == "place":
        return lambda by_place: by_place
    if rule.trigger_level == "all":
        return lambda by_place: by_place.sum(keepdims=True)
    groups = len(numbers.group_ids)
    if groups * len(numbers.group) > MOST_MEMBERSHIPS:
        return lambda by_place: jax.ops.segment_sum(by_place, numbers.group, groups)
    # That is a scatter, which would keep XLA from making one kernel of the loop over days.
    members = numbers.group == jnp.arange(groups)[:, None]
    return lambda by_place: jnp.where(members, by_place, 0).sum(axis=-1)


def update(
    rule: RuleStructure,
    numbers: RuleNumbers,
    state: RuleState,
    observed: tuple[Mapping[str, Array], Mapping[str, Array]],
    today: Array,
) -> RuleState:
    """Return the rule's state for today, from the values by group that `start` and `until` see."""
    own = {"days_in_force": jnp.maximum(state.standing(today), 0)}
    (for_start, for_until), (start_memory, until_memory) = observed, state.memories
    test_start = partial(_test, rule.start, numbers.thresholds[0], {**for_start, **own}, today)
    test_until = partial(_test, rule.until, numbers.thresholds[1], {**for_until, **own}, today)
    holds, start_memory = test_start(start_memory)
    over, _ = test_until(until_memory)

    if rule.start is None:
        wanted, delay = jnp.ones_like(state.on), jnp.where(state.on, numbers.lag, 0)
    else:
        wanted, delay = holds, numbers.lag
    if rule.repeat and rule.until is None:
        over = ~holds
    # Lifted now, it would start again tomorrow: so it stays.
    stays = state.on & holds & rule.repeat
    starting = wanted & (today >= numbers.first_day) & (~state.used | rule.repeat)
    ending = over & ~stays & (today + delay - state.since >= numbers.min_days)

    asked = jnp.where(state.on, ending, starting) & jnp.isinf(state.due)
    due = jnp.where(asked, today + delay, state.due)
    switching = today >= due
    on = (state.on ^ (switching & ~stays)) & (today < numbers.last_day)
    started = on & ~state.on
    if rule.until is not None:
        until_memory = _forget_peaks(rule.until, until_memory, started & state.used)
    return RuleState(
        on=on,
        since=jnp.where(started, numbers.first_day if rule.start is None else today, state.since),
        due=jnp.where(switching, jnp.inf, due),
        used=state.used | on,
        memories=(start_memory, test_until(until_memory)[1]),
    )


def _test(
    test: Expression | None,
    thresholds: Array,
    observed: Mapping[str, Array],
    today: Array,
    memories: tuple[Memory, ...],
) -> tuple[Array, tuple[Memory, ...]]:
    """Tell in which groups a condition holds today, and update what it remembers."""
    never = jnp.zeros(observed["days_in_force"].shape, dtype=bool)
    if test is None:
        return never, ()
    values = {**observed, **{f"#{index}": number for index, number in enumerate(thresholds)}}
    known: dict[Call, Array] = {}
    updated = []
    for call, memory in zip(remembered(test), memories, strict=True):
        latest = evaluate(call.arguments[0], values, known) + jnp.zeros(never.shape)
        known[call], memory = _remember(call.function, memory, latest, today)
        updated.append(memory)
    return never | evaluate(test, values, known), tuple(updated)


def _remember(function: str, memory: Memory, latest: Array, today: Array) -> tuple[Array, Memory]:
    """Return today's mean, total, peak or days since the peak, and the memory for tomorrow.

    NaN marks what is not known yet, such as the incidence on the first date.
    """
    kept, day = memory
    if function == "mean":
        kept = jnp.concatenate([kept[1:], latest[None]])
        return jnp.nanmean(kept, axis=0), (kept, day)
    if function == "total":
        kept = jnp.nan_to_num(kept) + jnp.nan_to_num(latest)
        return kept, (kept, day)
    day = jnp.where(latest < kept, day, today)
    kept = jnp.fmax(kept, latest)
    return kept if function == "peak" else today - day, (kept, day)


def _forget_peaks(
    test: Expression, memories: tuple[Memory, ...], where: Array
) -> tuple[Memory, ...]:
    """Forget a condition's peaks, since each round of stop-and-go has its own."""
    return tuple(
        (jnp.where(where, jnp.nan, kept) if "peak" in call.function else kept, day)
        for call, (kept, day) in zip(remembered(test), memories, strict=True)
    )
