"""The metrics that every series of a model has: its peak, its last value and its total."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from quaranta.arrays import Array, of_all_ages
from quaranta.economy.deaths import counts_other_deaths, daily_deaths, series_behind_deaths
from quaranta.economy.loads import load_in
from quaranta.engine.simulation import Simulation
from quaranta.metrics import units
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.metric import Better, Kind, Metric, OverDates, OverPlaces
from quaranta.models.expression import evaluate, names_in
from quaranta.models.model import Model

DISEASE_DEATHS = "deaths_from_disease"
PREFIXES = {
    OverDates.MAX: "peak",
    OverDates.DAY_OF_MAX: "peak_day",
    OverDates.LAST: "last",
    OverDates.SUM: "total",
}


def metric_name(series: str, over_dates: OverDates, *, later: bool = False) -> str:
    """Name a metric of a series, such as `peak_H` or `later_total_admissions`."""
    name = f"{PREFIXES[over_dates]}_{series}"
    return later_name(name) if later else name


def leading_name(model: Model, series: str, *, later: bool = False) -> str:
    """Name the metric that sums a series up: the total of a flow, or the peak of a stock."""
    over_dates = OverDates.SUM if model.is_incidence(series) else OverDates.MAX
    return metric_name(series, over_dates, later=later)


def headline_metric(
    metrics: Mapping[str, Metric], model: Model, series: str, *, later: bool = False
) -> Metric:
    """Choose the metric by which a report tells of a series. Deaths are the disease's own."""
    if series == model.deaths and DISEASE_DEATHS in metrics:
        return metrics[later_name(DISEASE_DEATHS) if later else DISEASE_DEATHS]
    return metrics[leading_name(model, series, later=later)]


def curve_metric(metrics: Mapping[str, Metric], series: str) -> Metric:
    """Find a metric whose curve is the series itself."""
    return metrics[metric_name(series, OverDates.MAX)]


def series_metrics(simulation: Simulation, settings: MetricSettings) -> Iterator[Metric]:
    """Declare the metrics of each series and, given an `as_of` date, those of the time after."""
    for series in simulation.model.series:
        yield from _of_one_series(simulation, series, later=False)
        if settings.as_of is not None:
            for each in _of_one_series(simulation, series, later=True):
                if each.over_dates is not OverDates.LAST:
                    yield replace(
                        each, name=later_name(each.name), label=f"{each.label} from then on"
                    )


def total_metric(simulation: Simulation, series: str) -> Metric:
    """Declare what a series adds up to: the events of a flow, or the growth of a stock."""
    label, is_flow = simulation.model.label(series), simulation.model.is_incidence(series)
    return Metric(
        name=metric_name(series, OverDates.SUM),
        label=f"the total of {label}",
        short_label=label,
        unit=units.PEOPLE,
        function=partial(RunContext.by_place if is_flow else _growth, series=series),
        kind=Kind.FLOW if is_flow else Kind.ACCRUAL,
        over_dates=OverDates.SUM,
        requires=(series,),
        series=series,
        is_traceable=True,
    )


def deaths_metric(simulation: Simulation, series: str) -> Metric:
    """Declare the disease's own part of a series that counts deaths."""
    total = total_metric(simulation, series)
    return replace(
        total,
        name=DISEASE_DEATHS,
        label=f"{total.label} from the disease",
        short_label=f"{total.short_label} from the disease",
        function=partial(_disease_deaths, series=series),
        kind=Kind.ACCRUAL,
        requires=series_behind_deaths(simulation, series),
    )


def load_metric(name: str, shares: Mapping[str, Array]) -> Metric:
    """Declare the peak of a load on a capacity, which takes a share of each of some series."""
    return Metric(
        name=metric_name(name, OverDates.MAX),
        label=f"the peak in {name}",
        unit=units.PEOPLE,
        function=lambda context: load_in(context.run, shares),
        over_dates=OverDates.MAX,
        requires=tuple(shares),
        is_traceable=True,
    )


def _of_one_series(simulation: Simulation, series: str, *, later: bool) -> Iterator[Metric]:
    model, label = simulation.model, simulation.model.label(series)
    is_flow, is_share = model.is_incidence(series), bool(simulation.share(series))
    is_well = series in model.susceptible_people
    peak = Metric(
        name=metric_name(series, OverDates.MAX),
        label=f"the peak in {label}",
        short_label=f"{label}, peak",
        unit=units.NUMBER if is_share else units.PEOPLE,
        function=partial(RunContext.totals if is_share else RunContext.by_place, series=series),
        kind=Kind.FLOW if is_flow else Kind.STOCK,
        over_places=OverPlaces.BY_AREA if is_share else OverPlaces.SUM,
        over_dates=OverDates.MAX,
        better=Better.HIGHER if is_well else Better.LOWER,
        requires=(series,),
        series=series,
        is_later=later,
        in_summary=series in model.leading or series in model.derived,
        is_traceable=True,
    )
    yield peak
    yield replace(
        peak,
        name=metric_name(series, OverDates.DAY_OF_MAX),
        label=f"the day of the peak in {label}",
        short_label="",
        unit=units.DAYS,
        over_dates=OverDates.DAY_OF_MAX,
        better=Better.NEITHER,
        is_compared=False,
    )
    yield replace(
        peak,
        name=metric_name(series, OverDates.LAST),
        label=f"the last count of {label}",
        short_label="",
        over_dates=OverDates.LAST,
        is_compared=not is_flow,
    )
    if not is_flow:
        return
    total = replace(total_metric(simulation, series), function=peak.function, is_later=later)
    if is_share:
        yield replace(
            total,
            unit=peak.unit,
            function=partial(_ratio_of_totals, series, later=later),
            over_places=OverPlaces.BY_AREA,
            over_dates=OverDates.NONE,
        )
    else:
        yield total
    if series == model.deaths and counts_other_deaths(model, series):
        yield replace(deaths_metric(simulation, series), is_later=later)


def _growth(context: RunContext, series: str) -> Array:
    stock = context.by_place(series)
    return stock[1:] - stock[:-1]


def _disease_deaths(context: RunContext, series: str) -> Array:
    return of_all_ages(daily_deaths(context.run, series))


def later_name(name: str) -> str:
    """Name the part of a metric that comes after the `as_of` date."""
    return f"later_{name}"


def with_its_later_part(total: Metric, settings: MetricSettings) -> Iterator[Metric]:
    """Declare a total and, given an `as_of` date, the part of it that comes after."""
    yield total
    if settings.as_of is not None:
        label = f"{total.label} from then on"
        yield replace(total, name=later_name(total.name), label=label, is_later=True)


def _ratio_of_totals(series: str, context: RunContext, *, later: bool) -> Array:
    """Total a share of events, such as deaths / infections, as the ratio of its parts' totals."""
    share, events = context.simulation.share(series), context.simulation.model.events
    assert share
    first, totals = context.as_of_day if later else 0, {}
    for part, formula in share.parts:
        days = context.totals(part)[first + 1 :]
        totals[part] = days.sum(axis=0)
        if set(names_in(formula)).isdisjoint(events):  # a stock counts by its mean over the days
            totals[part] = totals[part] / max(len(days), 1)
    return evaluate(share.whole, totals)
