"""The metrics of stochastic runs: the chances that an outbreak arrives, dies out or grows large.

A chance's function gives 1 or 0 for each area of one run, or NaN where the run is no trial. Their
sums over all runs are binomial counts, so each chance has Wilson's score interval. A day is
tallied by date, which gives its quantiles over all runs too.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from statistics import NormalDist

import numpy as np

from quaranta.arrays import Array
from quaranta.engine.results import Run
from quaranta.features.scenarios.result import INDICATOR, METRIC, RunSummary
from quaranta.features.scenarios.section import ChanceSection
from quaranta.geography.areas import area_totals
from quaranta.metrics import units
from quaranta.metrics.context import RunContext
from quaranta.metrics.metric import Better, Metric, OverPlaces
from quaranta.models.model import Model
from quaranta.report.frames import QUANTILES

ARRIVAL_CHANCE, ARRIVAL_DAY = "arrival_chance", "arrival_day"
EXTINCTION_CHANCE, LARGE_OUTBREAK_CHANCE = "extinction_chance", "large_outbreak_chance"


def outbreak_metrics(section: ChanceSection, model: Model) -> dict[str, Metric]:
    """Declare, by name, the metrics that only stochastic runs have."""
    is_large = partial(_is_large, section.major_share)
    found = [
        _metric(LARGE_OUTBREAK_CHANCE, "the chance of a large outbreak", is_large),
        _metric(
            EXTINCTION_CHANCE,
            "the chance that it dies out",
            partial(_has_died_out, section.major_share),
            Better.HIGHER,
        ),
        _metric(ARRIVAL_CHANCE, "the chance that it arrives", _has_arrived),
        _metric(ARRIVAL_DAY, "the day that it arrives", _arrival, Better.HIGHER, units.WHOLE_DAYS),
        *size_metrics(section, model),
    ]
    return {metric.name: metric for metric in found}


def size_metrics(section: ChanceSection, model: Model) -> Iterator[Metric]:
    """Declare the chance of passing each stated size: a total of events, or a peak of people."""
    for series in (name for name in section.sizes if name in model.series):
        when = "in all" if model.is_incidence(series) else "at once"
        for size in sorted(set(section.sizes[series])):
            label = f"the chance of over {size:,} {model.label(series)} {when}"
            yield _metric(f"chance_{series}_over_{size}", label, partial(_passes, series, size))


def _metric(
    name: str,
    label: str,
    function: Callable[[RunContext], Array],
    better: Better = Better.LOWER,
    unit: units.Unit = units.SHARE,
) -> Metric:
    return Metric(
        name=name,
        label=label,
        unit=unit,
        function=function,
        over_places=OverPlaces.BY_AREA,
        better=better,
        is_compared=False,
    )


def _infected(context: RunContext) -> Array:
    """Count the infected residents [date, area]."""
    model = context.simulation.model
    return sum(context.totals(name) for name in model.infected if name not in model.continuous)


def _arrival(context: RunContext) -> Array:
    reached = context.once(_infected) + context.totals("infections") > 0
    return np.where(reached.any(axis=0), reached.argmax(axis=0), np.nan)


def _has_arrived(context: RunContext) -> Array:
    return np.isfinite(context.once(_arrival))


def _is_large(major_share: float, context: RunContext) -> Array:
    """An outbreak is large in an area if it infects over `major_share` of one of its places."""
    geography = context.simulation.geography
    is_major = context.by_place("infections").sum(axis=0) > major_share * geography.residents
    return area_totals(geography, is_major.astype(float)) > 0


def _has_died_out(major_share: float, context: RunContext) -> Array:
    has_ended = (context.once(_infected)[-1] == 0) & ~_is_large(major_share, context)
    return np.where(_has_arrived(context), has_ended, np.nan)


def _passes(series: str, size: int, context: RunContext) -> Array:
    daily, is_flow = context.totals(series), context.simulation.model.is_incidence(series)
    return (daily.sum(axis=0) if is_flow else daily.max(axis=0)) > size


def tallies(metrics: Mapping[str, Metric], run: Run) -> RunSummary:
    """Mark each metric's outcome in one run, as [outcome, area]: no and yes, or the dates."""
    context, tables = RunContext(run), {}
    for name, metric in metrics.items():
        outcomes = 2 if metric.unit == units.SHARE else len(run.simulation.dates)
        tables[INDICATOR, name] = np.arange(outcomes)[:, None] == metric.value(context)
    return tables


def over_all_runs(metrics: Mapping[str, Metric], summary: RunSummary) -> RunSummary:
    """Replace the tallies, summed over the runs, with chances and the quantiles of days."""
    found = {key: table for key, table in summary.items() if key[0] != INDICATOR}
    for name, metric in metrics.items():
        counts = summary[INDICATOR, name]
        trials = counts.sum(axis=0)
        if metric.unit == units.SHARE:
            found[METRIC, name] = _wilson(counts[1], trials)
        else:
            so_far = counts.cumsum(axis=0)
            days = [(so_far < level * trials).sum(axis=0) for level in QUANTILES.values()]
            found[METRIC, name] = np.where(trials > 0, days, np.nan)
    return found


def _wilson(count: Array, trials: Array) -> Array:
    """Give count / trials between the ends of Wilson's score intervals, as [quantile, area]."""
    z = np.array([NormalDist().inv_cdf(level) for level in QUANTILES.values()])[:, None]
    trials = np.where(trials > 0, trials, np.nan)
    half_width = z * np.sqrt(count * (trials - count) / trials + z**2 / 4)
    ends = np.clip((count + z**2 / 2 + half_width) / (trials + z**2), 0, 1)
    return np.where(z < 0, np.minimum(ends, count / trials), np.maximum(ends, count / trials))
