"""Which metrics the live page shows: as panels, which are curves over time, and as tiles."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from quaranta.arrays import Array
from quaranta.economy.loads import load_in, name_of, shares_of
from quaranta.economy.losses import LOSS, has_loss
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.engine.simulation import Simulation
from quaranta.features.cost_effectiveness.metrics import COST, HEALTH
from quaranta.features.cost_effectiveness.task import metrics as valued_metrics
from quaranta.features.scenarios.capacities import loads_of
from quaranta.features.serving.section import ServingKeys
from quaranta.geography.areas import area_totals
from quaranta.metrics import units
from quaranta.metrics.catalogue import metrics_of
from quaranta.metrics.context import MetricSettings, RunContext
from quaranta.metrics.epidemic import RT
from quaranta.metrics.metric import Metric, OverDates, OverPlaces
from quaranta.metrics.period import as_counted
from quaranta.metrics.series import curve_metric, headline_metric, metric_name
from quaranta.report.frames import axis_title, capitalised
from quaranta.study.build import Scenario
from quaranta.study.study import Study

BEDS = {"ward": "people in wards", "intensive_care": "people in intensive care"}
LEADING_PANELS = 3  # of the model's leading series
MOST_CELLS_FOR_RT = 2_000  # places times ages; there, recording it slows each run by half


@dataclass(frozen=True, eq=False)
class Panel:
    """A panel draws the curve of a metric, and can also be shown on the map."""

    name: str
    label: str
    title: str  # of its axis
    metric: Metric
    capacity: Array | None = None  # [area]

    @property
    def adds_up(self) -> bool:
        return self.metric.over_places is OverPlaces.SUM

    @property
    def has_places(self) -> bool:
        return self.metric.over_places is not OverPlaces.WHOLE


@dataclass(frozen=True, eq=False)
class Tile:
    """A tile shows the value of a metric.

    Attributes:
        metric: the metric that it shows.
        panel: the panel whose curve it sums up, if any.
        whole: the same total over the whole run, where `metric` counts only the time ahead.
        counts_days_over: whether it counts the days on which an area is over a capacity.
        is_valued: whether it is a cost or a loss of health of `[cost_effectiveness]`.
    """

    metric: Metric
    panel: Panel | None = None
    whole: Metric | None = None
    counts_days_over: bool = False
    is_valued: bool = False


@dataclass(frozen=True, eq=False)
class Display:
    """A display lists all that the page shows of one scenario."""

    panels: list[Panel]
    tiles: list[Tile]

    @cached_property
    def valued(self) -> list[Metric]:
        """List the metrics whose values the tiles need."""
        return [each for tile in self.tiles for each in (tile.metric, tile.whole) if each]

    @property
    def metrics(self) -> list[Metric]:
        """List every metric that is worked out for a run."""
        return [*self.valued, *(panel.metric for panel in self.panels)]


def display_of(study: Study, scenario: Scenario, settings: MetricSettings) -> Display:
    """Choose what has a capacity, the leading series, the loss, Rt, and what `[serve]` asks for."""
    simulation, model = scenario.simulation, scenario.simulation.model
    metrics = metrics_of(simulation, settings)
    panels, tiles = list(_series_panels(study, scenario, metrics)), []
    several_capacities = sum(panel.capacity is not None for panel in panels) > 1
    for panel in sorted(panels, key=lambda panel: panel.name != model.deaths):
        if panel.name not in model.series:
            tiles.append(Tile(panel.metric, panel))
        elif panel.adds_up:
            tiles.append(Tile(headline_metric(metrics, model, panel.name), panel))
        if panel.capacity is not None:
            tiles.append(Tile(_days_over(panel, several_capacities), counts_days_over=True))
    if has_loss(scenario.economy):
        loss = metrics[LOSS]
        title = f"{loss.heading}, {loss.unit.name} per day"
        panels.append(Panel(LOSS, loss.short_label, title, loss))
        tiles.append(Tile(loss))
    if output := metrics.get(VALUE_ADDED_LOST):
        if len(simulation.geography.ids) > 1:  # it stays as it is when an area is chosen
            output = replace(output, short_label=f"{output.short_label} in all places")
        title = f"{output.heading}, {output.unit.name} per day"
        panels.append(Panel(output.name, output.short_label, title, output))
        tiles.append(Tile(output))
    if simulation.geography.population.size <= MOST_CELLS_FOR_RT:
        panels.append(Panel(RT, "reproduction number", "Reproduction number", metrics[RT]))
    tiles = [_as_counted(tile, simulation, settings) for tile in tiles]
    valued = (COST, *HEALTH.values())
    tiles += [Tile(m, is_valued=True) for m in valued_metrics(study, scenario) if m.name in valued]
    shown = {tile.metric.name for tile in tiles}
    asked = dict.fromkeys(study.keys(ServingKeys).serve.figures)
    tiles += [Tile(metrics[name]) for name in asked if name in metrics and name not in shown]
    return Display(panels, tiles)


def _as_counted(tile: Tile, simulation: Simulation, settings: MetricSettings) -> Tile:
    metric = as_counted(tile.metric, simulation, settings)
    is_total = metric.over_dates is OverDates.SUM and not tile.counts_days_over
    return replace(tile, metric=metric, whole=tile.metric if is_total and metric.is_later else None)


def _series_panels(
    study: Study, scenario: Scenario, metrics: Mapping[str, Metric]
) -> Iterator[Panel]:
    simulation, model = scenario.simulation, scenario.simulation.model
    loads, capacities = {}, {}
    for capacity, filling in loads_of(study, scenario).items():
        by_place = simulation.capacities[capacity].sum(axis=1)
        loads[name_of(filling)] = filling
        capacities[name_of(filling)] = area_totals(simulation.geography, by_place)
    names = [*loads, *model.leading[:LEADING_PANELS]]
    if model.counts_deaths:
        names.append(model.deaths)
    for name in dict.fromkeys(names):
        if name in model.series:
            label, title = model.label(name), axis_title(model, name)
            metric = curve_metric(metrics, name)
        else:
            label = " plus ".join(BEDS.get(part) or model.label(part) for part in loads[name])
            title, metric = capitalised(label), _peak_load(loads[name], label)
        yield Panel(name, label, title, metric, capacities.get(name))


def _peak_load(loads: tuple[str, ...], label: str) -> Metric:
    """Declare the peak of a load that is no single series, such as the beds of an economy."""

    def load(context: RunContext) -> Array:
        shares = shares_of(loads, context.simulation.model, context.settings.economy)
        return load_in(context.run, shares)

    return Metric(
        name=metric_name(name_of(loads), OverDates.MAX),
        label=f"the peak in {label}",
        short_label=f"{label}, peak",
        unit=units.PEOPLE,
        function=load,
        over_dates=OverDates.MAX,
    )


def _days_over(panel: Panel, is_one_of_several: bool) -> Metric:
    """Declare the number of dates on which a panel's curve is above its capacity."""
    label = "days over capacity"
    return Metric(
        name=f"days_over_{panel.name}",
        label=f"{label}: {panel.label}" if is_one_of_several else label,
        unit=units.WHOLE_DAYS,
        function=lambda context: panel.metric.curve(context) > panel.capacity,
        over_places=OverPlaces.BY_AREA,
        over_dates=OverDates.SUM,
        requires=panel.metric.requires,
    )
