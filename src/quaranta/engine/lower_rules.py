"""Lowering the measures that the run itself switches: triggered measures and weekly reviews."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, is_jax, namespace
from quaranta.engine.constants import LONGEST_REVIEWED_RAMP, WEEKS_OF_ERRORS
from quaranta.engine.declaration import Declaration, run_dates
from quaranta.engine.inputs import (
    Inputs,
    ReviewNumbers,
    ReviewStructure,
    RuleNumbers,
    RuleStructure,
    Structure,
)
from quaranta.engine.onset import Onset
from quaranta.errors import InputError, Problems, unknown
from quaranta.geography.geography import Geography
from quaranta.models.expression import Expression
from quaranta.policy.calendar import Calendar
from quaranta.policy.condition import Condition
from quaranta.policy.extents import weights_by_lag
from quaranta.policy.measure import Measure
from quaranta.policy.orders import NONE
from quaranta.policy.review import ROUNDING, SAME, Review
from quaranta.policy.values import as_day, days_between


def check_review_names(review: Review, given: Declaration, problems: Problems, where: str) -> None:
    """Note each series or capacity that a review names and the simulation lacks."""
    for name in review.series:
        if name not in given.model.series:
            problems.add(f"{where}: review: {unknown('series', name, given.model.series)}")
    for name in review.load:
        if name not in given.capacities:
            offer = unknown("entry in [capacities] called", name, given.capacities)
            problems.add(f"{where}: review.load: {offer}")


def lower_rule(
    rule: Measure, simulation: Declaration, structure: Structure, problems: Problems
) -> tuple[RuleStructure | ReviewStructure, RuleNumbers | ReviewNumbers]:
    """Split a rule into the part that is compiled and the numbers, which are not."""
    if rule.review:
        return _lower_review(rule, simulation, structure, problems)
    return _rule_structure(rule), _rule_numbers(rule, simulation.geography, simulation.dates)


def with_series_errors(simulation: Declaration, inputs: Inputs) -> Inputs:
    """Give the rules a fit's errors, so that they read the series as the results show them."""
    errors = simulation.series_errors
    if errors is None or not inputs.rules:
        return inputs
    rules = tuple(
        own._replace(errors_from=np.float64(errors.seen_from(rule.name, own.first_day)))
        for rule, own in zip(simulation.rules, inputs.rules, strict=True)
    )
    factors = errors.factors(simulation.model, len(simulation.dates))
    return inputs._replace(rules=rules, schedule=inputs.schedule._replace(errors=factors))


def _lower_review(
    measure: Measure, simulation: Declaration, structure: Structure, problems: Problems
) -> tuple[ReviewStructure, ReviewNumbers]:
    review, geography = measure.review, simulation.geography
    assert review
    for name in filter(structure.share, review.series):
        problems.add(f"measure {measure.name!r}: {name} is a share. Review a count of people.")

    def day(edge: object, otherwise: float) -> np.float64:
        dated = isinstance(edge, np.datetime64)
        return np.float64(days_between(simulation.dates[0], as_day(edge)) if dated else otherwise)  # type: ignore[arg-type]

    signals = [*review.load.values(), *([{review.growth_of: 1.0}] if review.growth_of else [])]
    ones, grouping = np.ones_like(geography.population), geography.grouping(measure.judged)
    shape = (WEEKS_OF_ERRORS, len(signals), len(grouping.labels))
    numbers = ReviewNumbers(
        signals=tuple({name: ones * share for name, share in s.items()} for s in signals),
        errors=np.random.default_rng(review.seed).standard_normal(shape),
        noise=np.float64(review.noise),
        delay=np.int64(review.delay),
        openness_before=np.float64(review.openness_before),
        first_day=day(measure.starts, 0),
        last_day=day(measure.ends, np.inf),
        group=grouping.index,
        group_ids=np.arange(len(grouping.labels)),
        onset=(),
        **review_choices(review),
    )
    if isinstance(measure, Calendar):
        with problems.at(f"measure {measure.name!r}"):
            numbers = _taking_over(measure, simulation, numbers)
    sums_events = bool(review.growth_of and simulation.model.is_incidence(review.growth_of))
    sizes = (*numbers.table.shape, len(numbers.tiers))
    sizes += (len(numbers.onset.weights),) if numbers.onset else ()
    shaped = ReviewStructure(
        tuple(review.load), measure.judged, int(review.delay), sums_events, sizes
    )
    return shaped, numbers


def _taking_over(
    calendar: Calendar, simulation: Declaration, numbers: ReviewNumbers
) -> ReviewNumbers:
    """Start a calendar's review from the levels that are in force on the day before."""
    review, geography, levels = calendar.review, simulation.geography, calendar.reviewed_levels
    assert review
    assert review.start is not None
    days = run_dates(simulation.dates[0], review.start)
    history = calendar.with_history(days, geography)
    history.setdefault(NONE, 1 - sum(history.values()))
    past = np.stack([history[name][:-1] for name in review.from_closed], axis=-1)
    ages = np.logical_and.accumulate(past[::-1] > ROUNDING).sum(axis=0)
    members = geography.grouping(calendar.judged).members
    people = members @ (geography.residents[:, None] * past[-1])
    before = numbers.tiers[people.argmax(axis=1)]

    ramps, half_lives = zip(*map(calendar.onset_of, levels), strict=True)
    if any(not is_jax(ramp) and ramp > LONGEST_REVIEWED_RAMP for ramp in ramps):
        raise InputError(f"ramp: under a review, give at most {LONGEST_REVIEWED_RAMP} days.")
    has_ramps = any(is_jax(ramp) or ramp for ramp in ramps)
    lags = np.arange(1 + LONGEST_REVIEWED_RAMP * has_ramps)
    xp = namespace(*ramps, *half_lives)
    onset = Onset(
        weights=xp.stack([weights_by_lag(lags, ramp) for ramp in ramps], axis=-1),
        half_lives=xp.array([np.inf if days is None else days for days in half_lives], float),
        ages=ages * 1.0,
    )
    return numbers._replace(
        openness_before=np.where(
            people.max(axis=1) > members @ geography.residents * ROUNDING,
            before,
            review.openness_before,
        ),
        first_day=np.float64(len(days) - 1),
        last_day=np.float64(np.inf),
        onset=onset,
    )


def review_choices(review: Review) -> dict[str, NDArray[np.float64]]:
    """Return the arrays that say which tier follows from which report."""
    levels = {**review.tiers, SAME: np.nan}
    given = {
        "table": [[levels[name] for name in row] for row in review.table],
        "tiers": sorted(review.tiers.values()),
        "load_bands": review.load_bands,
        "growth_bands": review.growth_bands,
        "max_change": review.max_change,
    }
    return {name: np.array(value, dtype=np.float64) for name, value in given.items()}


def _test(edge: object) -> Expression | None:
    return edge.test if isinstance(edge, Condition) else None


def _rule_structure(rule: Measure) -> RuleStructure:
    return RuleStructure(_test(rule.starts), _test(rule.ends), rule.judged, rule.repeat)


def _rule_numbers(
    rule: Measure, geography: Geography, dates: NDArray[np.datetime64]
) -> RuleNumbers:
    def day(edge: Any, otherwise: float) -> float:
        dated = edge is not None and not isinstance(edge, Condition)
        return days_between(dates[0], as_day(edge)) if dated else otherwise

    def thresholds(edge: object) -> Array:
        return np.array(edge.numbers if isinstance(edge, Condition) else (), dtype=np.float64)

    grouping = geography.grouping(rule.judged)
    return RuleNumbers(
        thresholds=(thresholds(rule.starts), thresholds(rule.ends)),
        first_day=np.float64(day(rule.starts, day(rule.earliest, 0))),
        last_day=np.float64(day(rule.ends, np.inf)),
        ramp=rule.ramp if is_jax(rule.ramp) else np.float64(rule.ramp),
        lag=np.float64(rule.lag),
        min_days=np.float64(rule.min_days),
        group=grouping.index,
        group_ids=np.arange(len(grouping.labels)),
    )
