"""A study's sweeps, checked and ready to run."""

import itertools
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from quaranta import limits
from quaranta.arrays import Array
from quaranta.economy.losses import LOSS
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.engine.simulation import Simulation, run_dates
from quaranta.errors import InputError, Problems, unknown
from quaranta.features.cost_effectiveness.amounts import section_of
from quaranta.features.cost_effectiveness.metrics import Valuation
from quaranta.features.fitting.stored import Estimates, stored_estimates
from quaranta.features.scenarios.unfitted import named, unfitted_effects
from quaranta.features.sweeps.axes import keys_of, keys_set_by, read_axes, settings_at
from quaranta.features.sweeps.design import Axis, Listed, count_points
from quaranta.features.sweeps.section import UNNAMED, SweepKeys, SweepSection
from quaranta.geography.geography import ALL, Geography
from quaranta.keys import Key
from quaranta.metrics.catalogue import metrics_of
from quaranta.metrics.context import MetricSettings
from quaranta.metrics.costs import LOSS_SHARE
from quaranta.metrics.metric import Metric
from quaranta.metrics.series import leading_name
from quaranta.models.model import Model
from quaranta.study.build import BASELINE, Scenario, build
from quaranta.study.misspellings import refuse_unused_additions
from quaranta.study.overlay import with_settings
from quaranta.study.r0 import Origin
from quaranta.study.setup import Setup
from quaranta.study.sources import Sources
from quaranta.study.study import Study
from quaranta.study.validation import validated

MOST_CORNERS = 32
MOST_CURVES = 12
LONGEST_NAME_BYTES = 200  # a file's name may have 255
RUN = "number of the run"  # in a point, beside its axes, after a fit by particles
EXAMPLE = "--vary parameters.beta=0.2:0.4:5"

FindEstimates = Callable[[Study], Estimates | None]
"""A function that gives the estimates from which a study's sweeps start, if there are any."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """A sweep has been checked against its study, and can build the scenario at any point."""

    name: str
    section: SweepSection
    setup: Setup  # of the scenario, with the sweep's fixed values
    model: Model
    sources: Sources
    axes: Mapping[str, Axis]
    origin: Origin  # the scenario, whose `beta` every point keeps
    estimates: Estimates | None = None
    metrics: Mapping[str, Metric] = field(default_factory=dict)  # those asked for, by name
    valued: Mapping[str, Metric] = field(default_factory=dict)  # those of cost-effectiveness
    areas: tuple[str, ...] = ()
    curves: tuple[str, ...] = ()
    probes: tuple[Scenario, ...] = ()  # the points that were checked

    @property
    def leading(self) -> Metric:
        """Give the first metric, which is the one that a contour follows."""
        return next(iter(self.metrics.values()))

    @property
    def size(self) -> int:
        return count_points(list(self.axes.values()), self.section.design, self.section.samples)

    @property
    def longest(self) -> Simulation:
        return max((scenario.simulation for scenario in self.probes), key=lambda s: len(s.dates))

    @property
    def dates(self) -> Array:
        """List the dates from the earliest start of any point to the latest end."""
        spans = [scenario.simulation.dates for scenario in self.probes]
        return run_dates(min(span[0] for span in spans), max(span[-1] for span in spans))

    def metrics_in(self, scenario: Scenario) -> dict[str, Metric]:
        """List by name the metrics that one point has."""
        return {**metrics_of(scenario.simulation, MetricSettings.of(scenario)), **self.valued}

    @cached_property
    def keys(self) -> dict[str, Key]:
        """Give the keys that the axes drive, by their spelling."""
        return keys_of(self.section.axes, self.setup)

    def at(self, point: Mapping[str, Any], sources: Sources) -> Scenario:
        """Build the scenario at one point, given as a value for each axis."""
        point = dict(point)
        run = point.pop(RUN, None)
        try:
            settings = settings_at(point, self.section.axes, self.keys, self.setup, self.model)
            scenario = build(with_settings(self.setup, settings), sources, self.origin)
            return self.estimates.applied(scenario, run) if self.estimates else scenario
        except InputError as error:
            where = ", ".join(f"{name} = {value}" for name, value in point.items())
            raise InputError(*(f"at {where}: {text}" for text in error.problems)) from None


def describe(study: Study) -> dict[str, list[str]]:
    """Say how each sweep was understood, for `quaranta check`."""
    return {
        f"Sweep {sweep.name}": [
            f"{sweep.size:,} points ({sweep.section.design}) over {', '.join(sweep.axes)}",
            f"{', '.join(sweep.metrics)} for {', '.join(sweep.areas)}",
        ]
        for sweep in read_sweeps(study, sections_of(study))
    }


def sections_of(study: Study) -> dict[str, SweepSection]:
    """List a study's sweeps by name."""
    keys = study.keys(SweepKeys)
    return ({UNNAMED: keys.sweep} if keys.sweep else {}) | keys.sweeps


def read_sweeps(
    study: Study, names: Collection[str], fitted: FindEstimates = stored_estimates
) -> list[Sweep]:
    """Read the named sweeps of a study, and report all their problems at once."""
    keys, sections, sweeps = study.keys(SweepKeys), sections_of(study), []
    with study.reading(), Problems() as problems:
        if keys.sweep and UNNAMED in keys.sweeps:
            problems.add(f"sweeps.{UNNAMED}: [{UNNAMED}] has this name already. Rename it.")
        for name in dict.fromkeys(names):
            if name not in sections:
                raise unknown("sweep", name, sections)
            with problems.at(f"sweeps.{name}" if name in keys.sweeps else name):
                sweeps.append(read_sweep(study, name, sections[name], fitted))
    return sweeps


def read_sweep(
    study: Study, name: str, section: SweepSection, fitted: FindEstimates = stored_estimates
) -> Sweep:
    """Check a sweep at its extremes, so that a bad point is found before any is run."""
    if not re.fullmatch(r"[\w-]{1,100}", name):
        raise InputError("its name goes into a file's. Use only letters, digits, - and _.")
    if len(name.encode()) > LONGEST_NAME_BYTES:
        raise InputError("its name goes into a file's, for which it is too long. Shorten it.")
    others = [each for each in sections_of(study) if each != name]
    if twins := [each for each in others if each.casefold() == name.casefold()]:
        raise InputError(f"on many disks its files would be those of {twins[0]}. Rename one.")
    scenario = _scenario(study, section.scenario)
    setup = with_settings(scenario.setup, _by_dotted_key(section.set))
    axes = read_axes(section.axes, setup)
    estimates = None if scenario.variant else fitted(study)
    model, origin = scenario.simulation.model, scenario.origin()
    sweep = Sweep(name, section, setup, model, study.sources, axes, origin, estimates)
    _check_design(sweep)
    probes = tuple(sweep.at(point, study.sources) for point in _extreme_points(axes))
    refuse_unused_additions(scenario.setup, probes)
    names = list(dict.fromkeys(section.figures or _leading_metrics(probes[0])))
    areas = _areas(section.areas, probes[0].simulation.geography)
    sweep = replace(sweep, areas=areas, curves=tuple(section.curves), probes=probes)
    sweep = replace(sweep, valued={} if scenario.variant else _valued(study, probes))
    cells = sweep.size * len(names) * len(areas)
    limits.require_memory(32.0 * cells, "Its table", "Ask for fewer figures, areas or points.")
    with Problems() as problems:
        for probe in probes:
            _check_outputs(sweep, names, probe, problems)
    declared = sweep.metrics_in(probes[0])
    return replace(sweep, metrics={name: declared[name] for name in names})


def _valued(study: Study, probes: Sequence[Scenario]) -> dict[str, Metric]:
    """Declare the metrics of cost-effectiveness, if one table of prices serves all the points."""
    geographies = (probe.simulation.geography for probe in probes)
    if (section := section_of(study)) is None or len({(g.ids, g.ages) for g in geographies}) > 1:
        return {}
    return {each.name: each for each in Valuation.of(section, study, probes[0]).metrics()}


def _scenario(study: Study, name: str) -> Scenario:
    for candidate in (name, f"{name}/{BASELINE}"):
        if candidate in study.scenarios:
            return study.scenarios[candidate]
    raise InputError(f"scenario: {unknown('scenario', name, study.scenarios)}")


def _by_dotted_key(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten the tables into which TOML reads a dotted key without quotes."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        is_path = isinstance(value, dict) and "file" not in value and (prefix or "." not in key)
        flat |= _by_dotted_key(value, f"{prefix}{key}.") if is_path else {prefix + key: value}
    return flat


def _check_design(sweep: Sweep) -> None:
    section, size = sweep.section, sweep.size
    is_grid = section.design == "grid"
    with Problems() as problems:
        if is_grid and "samples" in section.model_fields_set:
            problems.add('samples: a grid has none. Add design = "latin" or "sobol".')
        if section.design == "latin" and size < len(sweep.axes) + 3:
            problems.add(f"samples: correlations need {len(sweep.axes) + 3} or more. Add some.")
        if section.curves and size > MOST_CURVES:
            problems.add(f"curves: {size:,} lines cannot be told apart. Keep to {MOST_CURVES}.")
        texts = [
            axis
            for axis in sweep.axes.values()
            if isinstance(axis, Listed) and any(isinstance(v, str | bool) for v in axis.values)
        ]
        if section.contour and (not is_grid or len(sweep.axes) != 2 or texts):
            problems.add("contour: it needs a grid of two axes of numbers or dates.")


def _extreme_points(axes: Mapping[str, Axis]) -> Iterator[dict[str, Any]]:
    """Give every corner or, if they are too many, the two far ones and their neighbours."""
    ends = {name: axis.extremes for name, axis in axes.items()}
    corners = list(itertools.islice(itertools.product(*ends.values()), MOST_CORNERS + 1))
    if len(corners) <= MOST_CORNERS:
        yield from (dict(zip(ends, corner, strict=True)) for corner in corners)
        return
    for side in (0, -1):
        far = {name: values[side] for name, values in ends.items()}
        yield far
        for name, values in ends.items():
            yield from (far | {name: value} for value in values if value != far[name])


def _leading_metrics(scenario: Scenario) -> list[str]:
    model = scenario.simulation.model
    leading = [leading_name(model, series) for series in model.leading[:2]]
    if scenario.economy and scenario.economy.production:
        leading.append(VALUE_ADDED_LOST)
    return [*leading, LOSS, LOSS_SHARE] if scenario.economy else leading


def _areas(given: Sequence[str], geography: Geography) -> tuple[str, ...]:
    groups = {"regions": sorted(set(geography.regions)), "places": list(geography.ids)}
    areas: list[str] = []
    with Problems() as problems:
        for text in given:
            with problems.at("areas"):
                if text in groups and text not in geography.areas:
                    areas += groups[text] or [ALL]
                else:
                    areas.append(geography.label(text))
    return tuple(dict.fromkeys(areas))


def _check_outputs(sweep: Sweep, names: list[str], probe: Scenario, problems: Problems) -> None:
    """Check that a point has the metrics, areas and curves that are asked for."""
    series = list(probe.simulation.model.series)
    offered = [
        ("figures", "figure", names, list(sweep.metrics_in(probe))),
        ("areas", "area", sweep.areas, list(probe.simulation.geography.areas)),
        ("curves", "curve", sweep.curves, [*series, LOSS] if probe.economy else series),
    ]
    for key, noun, wanted, known in offered:
        for name in wanted:
            if name not in known:
                problems.add(f"{key}: {unknown(noun, name, known)}")
    by_area = (f"{name}:{area}" for name in names for area in sweep.areas)
    for name in set(sweep.axes) & {*names, *by_area, "date", "place", "point"}:
        problems.add(f"axes.{name}: a column of the results has this name. Rename the axis.")


def chosen_sweeps(study: Study, names: Sequence[str]) -> list[Sweep]:
    """Read the sweeps that are named, or else all."""
    if not sections_of(study):
        raise InputError(f"{study.path.name} has no sweep. Add a [sweep], or try {EXAMPLE}.")
    return runnable(study, read_sweeps(study, names or list(sections_of(study))))


def runnable(study: Study, sweeps: list[Sweep]) -> list[Sweep]:
    """Refuse a sweep that would take the middle of a prior for a calendar's effect."""
    for sweep in (each for each in sweeps if not each.estimates):
        probe, axes = sweep.probes[0], sweep.section.axes
        texts = (text for name, axis in axes.items() for text in keys_set_by(name, axis))
        swept = [Key.parse(text, probe.setup) for text in texts]
        waiting = unfitted_effects(study, probe)
        if waiting := [each for each in waiting if not any(map(each.path.overlaps, swept))]:
            remedy = "Run quaranta fit, then give its folder to --posterior. Or give"
            if _scenario(study, sweep.section.scenario).variant:
                remedy = "A variant takes no estimates from a fit, so give"
            raise InputError(
                f"sweep {sweep.name}: the effects of {named(waiting)} have only priors, and a "
                "sweep takes one value of each. "
                f"{remedy} {waiting[0].key} a `value`."
            )
    return sweeps


def given_sweep(study: Study, axes: str | Mapping[str, Any], options: Mapping[str, Any]) -> Sweep:
    """Read one of the study's sweeps by name, or one that a notebook describes."""
    if isinstance(axes, str):
        if options:
            raise InputError(f"{', '.join(options)}: a named sweep takes its keys from the study.")
        return runnable(study, read_sweeps(study, [axes]))[0]
    listed = {k: v if isinstance(v, dict) else np.asarray(v).tolist() for k, v in axes.items()}
    with Problems() as problems:
        section, _ = validated(SweepSection, {"axes": listed, **options}, problems)
    return runnable(study, [read_sweep(study, UNNAMED, section)])[0]
