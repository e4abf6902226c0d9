"""The past that a fit saw, which its posterior keeps so that a later change can be named."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from quaranta.distributions import number_or_prior
from quaranta.engine.simulation import Simulation
from quaranta.inference.facts import Fact, Facts, fact_of, simulation_facts, stated_fields
from quaranta.inference.priors import DRIFT, DRIFT_KEY, Drift, Unknown
from quaranta.inference.value_maps import prior_of, value_map_of
from quaranta.keys import Key
from quaranta.observations.declaration import Declaration
from quaranta.observations.observed import Observed
from quaranta.policy.values import as_day
from quaranta.tables.wording import counted
from quaranta.time_units import ONE_DAY

COUNTS = "table"


class Reading(NamedTuple):
    """A reading records when a set of counts was read, so that it can be read again as it was.

    Attributes:
        as_of: the date of its latest row or version.
        end: the end of its window.
        settled: the date of its last count that no later report was expected to add to.
    """

    as_of: np.datetime64
    end: np.datetime64
    settled: np.datetime64


@dataclass(frozen=True, eq=False)
class FittedPast:
    """The fitted past holds all that shaped a fit, beside its `fingerprint`.

    Attributes:
        end: the first date on which nothing that happens can reach a fitted count.
        readings: by the name of each set of observations.
        stated: by key, the values that stood beside the priors.
        is_cut: whether it was made as of an earlier date than its tables reached.
        settings: the keys that were given by `--set`, and not by the study's file.
    """

    end: np.datetime64
    facts: Facts
    readings: Mapping[str, Reading]
    stated: Mapping[str, Sequence[float]]
    is_cut: bool
    settings: Sequence[Key] = ()


def fitted_past(
    simulation: Simulation, unknowns: Sequence[Unknown | Drift], observed: Sequence[Observed]
) -> FittedPast:
    """Records the facts of a simulation, its priors and its counts, for a posterior to keep."""
    observed = [each for each in observed if each.source.fit and len(each.dates)]
    last = max(each.dates[-1] for each in observed)
    end = max(each.dates[-1] + each.shift * ONE_DAY for each in observed)
    readings = {each.source.name: _reading(each) for each in observed}
    facts = declared_facts(simulation, unknowns, [each.source for each in observed], last, end)
    for each in observed:
        facts |= count_facts(each, readings[each.source.name])
    stated = {
        each.resolved(simulation).key: value_map_of(each, simulation)[1].tolist()
        for each in unknowns
        if isinstance(each, Unknown)
    }
    is_cut = any(each.source.as_of is not None for each in observed)
    return FittedPast(end, facts, readings, stated, is_cut)


def declared_facts(
    simulation: Simulation,
    unknowns: Sequence[Unknown | Drift],
    sources: Sequence[Declaration],
    last: np.datetime64,
    end: np.datetime64,
) -> Facts:
    """Returns the facts of a simulation, its priors and its observation models."""
    priors: Facts = {}
    for each in (each for each in unknowns if isinstance(each, Unknown)):
        text = str(prior_of(each, value_map_of(each, simulation)[0], simulation))
        text += f" by {each.by}" if each.by else ""
        text += f", spread {number_or_prior(each.spread)}" if each.spread else ""
        fact = Fact(f"estimated from {text}", fact_of(text).digest, is_estimated=True)
        priors[each.resolved(simulation).path] = fact
    days = np.arange(simulation.dates[0], max(end, simulation.dates[0] + ONE_DAY))
    series = [name for source in sources for name in source.needs]
    facts = simulation_facts(simulation, days, last, priors, series)
    facts = {key: fact for key, fact in facts.items() if not any(map(key.overlaps, priors))}
    for drift in (each for each in unknowns if isinstance(each, Drift)):
        facts.pop(Key.parse(DRIFT_KEY), None)  # that measure is the fit's own
        facts[Key((DRIFT,))] = fact_of("present")
        facts |= {Key((DRIFT, k)): fact_of(_tidy(v)) for k, v in stated_fields(drift, ()).items()}
    for source in sources:
        source = source.for_series(is_share=bool(simulation.share(source.series)))
        own = Key(("observations", source.name))
        facts |= {own / name: fact_of(value) for name, value in _observation_model(source)}
    return facts | priors


def count_facts(observed: Observed, reading: Reading) -> Facts:
    """Returns the facts of the counts as the likelihood sees them, and of their reported shares."""
    seen = observed.until(reading.settled).trimmed()
    own = Key(("observations", observed.source.name))
    tables = (seen.counts, seen.widths, seen.tested, seen.spans)
    cells = [np.where(np.isfinite(seen.counts), table, np.nan) for table in tables]
    number, total = np.isfinite(seen.counts).sum(), np.nansum(seen.counts)
    text = f"{counted(number, 'count')} of {total:,.0f} in all"
    facts = {own / COUNTS: fact_of([list(seen.areas), seen.t, *cells], text)}
    if np.ndim(seen.shares):
        facts[own / "reported" / "value"] = fact_of(seen.shares[: seen.t.max(initial=0) + 1])
    return facts


def _reading(observed: Observed) -> Reading:
    source, last = observed.source, observed.dates[-1]
    latest = last if observed.latest is None else observed.latest
    as_of = max([last, latest, *observed.versions]) if source.as_of is None else source.as_of
    settled = last
    if observed.latest is not None and not observed.versions:  # the old rows are not kept then
        delay = source.delays.get("incomplete")
        settled = min(last, latest - (delay.reach if delay else len(observed.complete)) * ONE_DAY)
    return Reading(as_day(as_of), as_day(as_of if source.end is None else source.end), settled)


def _observation_model(source: Declaration) -> Iterator[tuple[str, object]]:
    """Yields the keys of an observation model, but for those that only say how to read a table."""
    for key, amount in source.amounts.items():
        name = "noise" if key == source.noise_key else key.removeprefix(f"{source.key}.")
        if not name.startswith("incomplete"):
            yield name, amount if isinstance(amount, float | int) else str(amount)
    given: dict[str, Any] = {
        "series": source.series,
        "likelihood": source.likelihood,
        "out_of": source.out_of,
        "running_total": source.running_total,
        "weekday": source.weekday,
        "ages": sorted(np.atleast_1d(source.ages).tolist()),
        "reported.by": source.share.by,
        "reported.spread": source.share.spread and _tidy(source.share.spread),
    }
    if (delay := source.delays.get("delay")) and not source.is_delay_found:
        shape = delay.model_dump(exclude_defaults=True, exclude=set(delay.amounts))
        given |= {f"delay.{name}": value for name, value in shape.items()}
    yield from ((name, value) for name, value in given.items() if np.size(value) > 1 or value)


def _tidy(value: object) -> object:
    """Returns a prior in its canonical spelling, and anything else as it is."""
    return str(number_or_prior(value)) if isinstance(value, str) and "(" in value else value
