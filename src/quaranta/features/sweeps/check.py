"""A study's sweeps, checked and ready to run."""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from quaranta import limits
from quaranta.arrays import Array
from quaranta.engine.simulation import Simulation, run_dates
from quaranta.errors import InputError, Problems, unknown
from quaranta.features.scenarios.metrics import Metrics
from quaranta.features.sweeps.axes import read_axes, settings_at
from quaranta.features.sweeps.design import Axis, Listed, count_points
from quaranta.features.sweeps.section import UNNAMED, SweepSection
from quaranta.geography.geography import ALL, Geography
from quaranta.models.model import Model
from quaranta.study.build import ScenarioInputs
from quaranta.study.document import Document, changed
from quaranta.study.sources import Sources
from quaranta.study.study import BASELINE, Scenario, Study, build_document

LOSS = "loss"
MOST_CORNERS = 32
MOST_CURVES = 12


@dataclass(frozen=True, eq=False)
class Sweep:
    name: str
    section: SweepSection
    document: Document  # of the scenario, with the sweep's fixed values
    model: Model
    sources: Sources
    axes: Mapping[str, Axis]
    figures: tuple[str, ...] = ()
    areas: tuple[str, ...] = ()
    curves: tuple[str, ...] = ()
    probes: tuple[ScenarioInputs, ...] = ()  # the points that were checked

    @property
    def size(self) -> int:
        return count_points(list(self.axes.values()), self.section.design, self.section.samples)

    @property
    def longest(self) -> Simulation:
        return max((built.simulation for built in self.probes), key=lambda s: len(s.dates))

    @property
    def dates(self) -> Array:
        """From the earliest start of any point to the latest end."""
        spans = [built.simulation.dates for built in self.probes]
        return run_dates(min(span[0] for span in spans), max(span[-1] for span in spans))

    def build(self, point: Mapping[str, Any], sources: Sources) -> ScenarioInputs:
        try:
            settings = settings_at(point, self.section.axes, self.document, self.model)
            return build_document(changed(self.document, settings), sources)
        except InputError as error:
            where = ", ".join(f"{name} = {value}" for name, value in point.items())
            raise InputError(*(f"at {where}: {text}" for text in error.problems)) from None


def sections_of(study: Study) -> dict[str, SweepSection]:
    return ({UNNAMED: study.file.sweep} if study.file.sweep else {}) | study.file.sweeps


def plan_sweeps(study: Study, names: Collection[str]) -> list[Sweep]:
    """Each is tried at its extremes, so that a bad point is found before any is run."""
    sections, plans = sections_of(study), []
    with study.reading(), Problems() as problems:
        if study.file.sweep and UNNAMED in study.file.sweeps:
            problems.add(f"sweeps.{UNNAMED}: [{UNNAMED}] has this name already. Rename it.")
        for name in dict.fromkeys(names):
            if name not in sections:
                raise unknown("sweep", name, sections)
            with problems.at(f"sweeps.{name}" if name in study.file.sweeps else name):
                plans.append(plan_sweep(study, name, sections[name]))
    return plans


def plan_sweep(study: Study, name: str, section: SweepSection) -> Sweep:
    if not re.fullmatch(r"[\w-]{1,100}", name):
        raise InputError("its name goes into a file's. Use only letters, digits, - and _.")
    case = _case(study, section.scenario)
    document = changed(case.document, _by_dotted_key(section.set))
    axes = read_axes(section.axes, document)
    plan = Sweep(name, section, document, case.simulation.model, study.sources, axes)
    _check_design(plan)
    probes = tuple(plan.build(point, study.sources) for point in _extreme_points(axes))
    plan = replace(
        plan,
        figures=tuple(dict.fromkeys(section.figures or _leading_figures(probes[0]))),
        areas=_areas(section.areas, probes[0].simulation.geography),
        curves=tuple(section.curves),
        probes=probes,
    )
    cells = plan.size * len(plan.figures) * len(plan.areas)
    limits.require_memory(32.0 * cells, "Its table", "Ask for fewer figures, areas or points.")
    with Problems() as problems:
        for built in probes:
            _check_outputs(plan, built, problems)
    return plan


def _case(study: Study, name: str) -> Scenario:
    for candidate in (name, f"{name}/{BASELINE}"):
        if candidate in study.cases:
            return study.cases[candidate]
    raise InputError(f"scenario: {unknown('scenario', name, study.cases)}")


def _by_dotted_key(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads a dotted key without quotes as nested tables, which must not replace any."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        is_path = isinstance(value, dict) and "file" not in value and (prefix or "." not in key)
        flat |= _by_dotted_key(value, f"{prefix}{key}.") if is_path else {prefix + key: value}
    return flat


def _check_design(plan: Sweep) -> None:
    section, size = plan.section, plan.size
    is_grid = section.design == "grid"
    with Problems() as problems:
        if is_grid and "samples" in section.model_fields_set:
            problems.add('samples: a grid has none. Add design = "latin" or "sobol".')
        if section.design == "latin" and size < len(plan.axes) + 3:
            problems.add(f"samples: correlations need {len(plan.axes) + 3} or more. Add some.")
        if section.curves and size > MOST_CURVES:
            problems.add(f"curves: {size:,} lines cannot be told apart. Keep to {MOST_CURVES}.")
        texts = [
            axis
            for axis in plan.axes.values()
            if isinstance(axis, Listed) and any(isinstance(v, str | bool) for v in axis.values)
        ]
        if section.contour and (not is_grid or len(plan.axes) != 2 or texts):
            problems.add("contour: it needs a grid of two axes of numbers or dates.")


def _extreme_points(axes: Mapping[str, Axis]) -> Iterator[dict[str, Any]]:
    """Every corner; or if there are too many, the two far ones and the neighbours of each."""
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


def _leading_figures(built: ScenarioInputs) -> list[str]:
    model = built.simulation.model
    leading = [f"{'total' if model.is_incidence(n) else 'peak'}_{n}" for n in model.leading[:2]]
    return [*leading, *(["loss", "loss_share"] if built.economy else [])]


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


def _check_outputs(plan: Sweep, built: ScenarioInputs, problems: Problems) -> None:
    simulation = built.simulation
    offered = {
        "figures": (plan.figures, Metrics.of(built).names(simulation)),
        "areas": (plan.areas, list(simulation.geography.areas)),
        "curves": (plan.curves, [*simulation.model.series, *[LOSS] * bool(built.economy)]),
    }
    for key, (wanted, known) in offered.items():
        for name in wanted:
            if name not in known:
                problems.add(f"{key}: {unknown(key.removesuffix('s'), name, known)}")
    for name in set(plan.axes) & {*plan.figures, "date", "place", "point"}:
        problems.add(f"axes.{name}: a column of the results has this name. Rename the axis.")


EXAMPLE = "--vary parameters.beta=0.2:0.4:5"


def chosen_sweeps(study: Study, names: Sequence[str]) -> list[Sweep]:
    """Those that are named, or else all."""
    if not sections_of(study):
        raise InputError(f"{study.path.name} has no sweep. Add a [sweep], or try {EXAMPLE}.")
    return plan_sweeps(study, names or list(sections_of(study)))
