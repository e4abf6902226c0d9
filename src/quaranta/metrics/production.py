"""The metrics of an input-output economy: the value added that a run loses."""

from collections.abc import Callable, Iterator
from functools import partial

from quaranta.arrays import Array, safe_divide
from quaranta.economy.losses import series_behind_loss
from quaranta.economy.value_added import OUTPUT_CAUSES, VALUE_ADDED_LOST
from quaranta.engine.simulation import Simulation
from quaranta.metrics import units
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.metric import Kind, Metric, OverDates, OverPlaces
from quaranta.metrics.series import with_its_later_part

VALUE_ADDED_LOST_SHARE = f"{VALUE_ADDED_LOST}_share"
CAUSE_LABELS = ("closures", "sickness", "lost demand", "knock-on effects")


def sector_output_name(sector: str) -> str:
    """Name the metric of the value added that one sector loses."""
    return f"{VALUE_ADDED_LOST}_in_{sector}"


def production_metrics(simulation: Simulation, settings: MetricSettings) -> Iterator[Metric]:
    """Declare the value added that is lost in all places together, by cause and by sector."""
    economy = settings.economy
    if economy is None or economy.production is None:
        return
    declared = partial(
        Metric,
        unit=units.money(economy.currency),
        kind=Kind.ACCRUAL,
        over_places=OverPlaces.WHOLE,
        requires=(*series_behind_loss(simulation, economy), *economy.production.series),
        is_traceable=True,
    )

    def total(name: str, label: str, short: str, daily: Callable[[RunContext], Array]) -> Metric:
        return declared(
            name=name, label=label, short_label=short, function=daily, over_dates=OverDates.SUM
        )

    lost = total(VALUE_ADDED_LOST, "the output lost", "lost output", _lost)
    yield from with_its_later_part(lost, settings)
    yield declared(
        name=VALUE_ADDED_LOST_SHARE,
        label="the share of output lost",
        unit=units.SHARE,
        function=_share_lost,
    )
    for name, cause in zip(OUTPUT_CAUSES, CAUSE_LABELS, strict=True):
        yield total(name, f"the output lost to {cause}", cause, partial(_lost_to, name))
    for position, sector in enumerate(economy.sectors):
        yield declared(
            name=sector_output_name(sector),
            label=f"the output lost in {sector}",
            function=partial(_lost_in, position),
            is_compared=False,
        )


def _lost(context: RunContext) -> Array:
    return context.accounts.value_added.lost.sum(axis=1)


def _share_lost(context: RunContext) -> Array:
    value_added = context.accounts.value_added
    return safe_divide(value_added.lost.sum(), value_added.normal.sum() * len(value_added.lost))


def _lost_to(cause: str, context: RunContext) -> Array:
    return context.accounts.value_added.by_cause[cause].sum(axis=1)


def _lost_in(position: int, context: RunContext) -> Array:
    return context.accounts.value_added.lost[:, position].sum()
