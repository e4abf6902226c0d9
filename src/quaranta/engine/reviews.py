"""Weekly reviews inside the compiled scan: from delayed, noisy reports to each area's openness.

With noise σ, a count x is reported as a whole number of mean x and variance x + (σx)², by the
normal approximation to a negative binomial.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from quaranta.arrays import Array, ByGroup, ByPlace, ByPlaceAge, safe_divide
from quaranta.engine.compiling import jax, jnp
from quaranta.engine.inputs import ReviewNumbers, ReviewStructure
from quaranta.engine.onset import Recent
from quaranta.policy.review import ROUNDING, shares_of_tiers
from quaranta.time_units import WEEK


class ReviewState(NamedTuple):
    """A review remembers each group's openness, and the counts on which reports will be made."""

    openness: ByGroup
    on: Array
    counts: Array  # [day, signal, group], today last; NaN before the run
    recent: Recent | tuple[()] = ()  # its own orders, if they are a calendar's

    def standing(self, today: Array) -> ByGroup:
        """Return the measure's level, or -1 where it does not hold the area back."""
        return jnp.where(self.on & (self.openness < 1), 1 - self.openness, -1.0)


def before_the_run(review: ReviewStructure, numbers: ReviewNumbers) -> ReviewState:
    """Return the state of a review that has seen no counts."""
    days = review.longest_delay + 2 * WEEK
    counts = jnp.full((days, *numbers.errors.shape[1:]), jnp.nan, float)
    openness = jnp.zeros(numbers.group_ids.shape) + numbers.openness_before
    recent = numbers.onset and numbers.onset.before_the_run()
    return ReviewState(openness, jnp.asarray(False), counts, recent)


def update(
    review: ReviewStructure,
    numbers: ReviewNumbers,
    state: ReviewState,
    amounts: tuple[Mapping[str, ByPlaceAge], Mapping[str, ByPlaceAge]],
    total: Callable[[ByPlace], ByGroup],
    today: Array,
) -> ReviewState:
    """Note today's counts, and on a review's day choose each group's tier.

    `amounts` are today's series and the capacities, and `total` sums places by group.
    """
    series, capacities = amounts
    latest = [
        total(sum((share * series[name]).sum(axis=-1) for name, share in shares.items()))
        for shares in numbers.signals
    ]
    if review.sums_events:  # those of the first date are not known
        latest[-1] = jnp.where(today == 0, jnp.nan, latest[-1])
    counts = jnp.concatenate([state.counts[1:], jnp.stack(latest)[None]])
    week, weekday = jnp.divmod(today - numbers.first_day, WEEK)
    known = jax.lax.dynamic_slice_in_dim(counts, review.longest_delay - numbers.delay, 2 * WEEK)
    loads, growth = _reported(review, numbers, known, week.astype(int))
    room = jnp.stack([total(capacities[name].sum(axis=-1)) for name in review.capacities])
    fullness = loads[: len(room)] / jnp.maximum(room, ROUNDING)
    fullest = fullness.max(axis=0)
    if len(growth) > len(room):  # the last signal is `growth_of`
        growth = growth[-1]
    else:  # among loads that are equally full, the one that grows fastest
        growth = jnp.where(fullness == fullest, growth, -1.0).max(axis=0)
    on = (today >= numbers.first_day) & (today < numbers.last_day)
    chosen = _next_tier(numbers, state.openness, fullest, growth)
    openness = jnp.where(on & (weekday == 0), chosen, state.openness)
    if not (numbers.onset and state.recent):
        return ReviewState(openness, on, counts)
    shares = shares_of_tiers(numbers.tiers, openness)[numbers.group]
    return ReviewState(openness, on, counts, numbers.onset.after(state.recent, shares, on))


def _reported(
    review: ReviewStructure, numbers: ReviewNumbers, known: Array, week: Array
) -> tuple[Array, Array]:
    """Return each signal's last report and its growth, which is zero without an earlier report."""

    def report(days: Array, number: Array) -> Array:
        count = days[-1]
        if review.sums_events:
            count = count.at[-1].set(days[:, -1].sum(axis=0))
        spread = jnp.sqrt(jnp.maximum(count + (numbers.noise * count) ** 2, ROUNDING))
        error = numbers.errors[number % len(numbers.errors)]
        return jnp.where(numbers.noise > 0, jnp.round(count + spread * error).clip(0), count)

    before, now = report(known[:WEEK], week - 1), report(known[WEEK:], week)
    least = jnp.where(numbers.noise > 0, 1.0, ROUNDING)
    ratio = safe_divide(jnp.maximum(now, least), jnp.maximum(before, least))
    return now, jnp.where(jnp.isnan(before), 0.0, ratio - 1)


def _next_tier(numbers: ReviewNumbers, openness: ByGroup, load: ByGroup, growth: ByGroup) -> Array:
    """Choose the tier within `max_change` that is nearest to the table's."""
    row = (load[:, None] >= numbers.load_bands).sum(axis=1)
    column = (growth[:, None] >= numbers.growth_bands).sum(axis=1)
    wanted = numbers.table[row, column]
    wanted = jnp.where(jnp.isnan(wanted) | jnp.isnan(load), openness, wanted)
    in_reach = abs(numbers.tiers - openness[:, None]) <= numbers.max_change + ROUNDING
    distance = jnp.where(in_reach, abs(numbers.tiers - wanted[:, None]), jnp.inf)
    return numbers.tiers[distance.argmin(axis=1)]
