"""From the keys of a study file to the objects that a notebook user would write."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from quaranta.economy.economy import Economy
from quaranta.economy.losses import CAUSES, LOSS
from quaranta.economy.value_added import VALUE_ADDED_LOST
from quaranta.engine.couplings import COUPLINGS
from quaranta.engine.reading import read_initial, read_measures
from quaranta.engine.simulation import Simulation, run_dates
from quaranta.errors import InputError, Problems, unknown
from quaranta.inference.priors import ResolvedUnknown
from quaranta.keys import R0_FOR, Key, bears_on_r0
from quaranta.models.model import Model
from quaranta.models.section import build_model
from quaranta.policy.values import read_daily_count
from quaranta.schema import PER_CENT, Estimate
from quaranta.study.economy import economy_of
from quaranta.study.initial import InitialReader
from quaranta.study.measures import (
    caution_of,
    errors_of_links,
    imports_of,
    measure_of,
    moves_of,
    with_links_of,
)
from quaranta.study.named_dates import with_dates_resolved
from quaranta.study.r0 import Origin, reference_for
from quaranta.study.setup import Setup
from quaranta.study.sources import Sources
from quaranta.study.underway import with_underway
from quaranta.study.values import ValueReader, require

BASELINE = "baseline"
ECONOMY_SERIES = (LOSS, *CAUSES, "workers_lost", VALUE_ADDED_LOST)


@dataclass(frozen=True, eq=False)
class Scenario:
    """One scenario of a study or of one of its variants, or one point of a sweep."""

    setup: Setup
    simulation: Simulation
    economy: Economy | None
    unknowns: tuple[ResolvedUnknown, ...]
    reported_deaths: Any  # [place], or None
    variant: str = ""  # empty for the study itself
    label: str = BASELINE
    description: str = ""
    overrides: frozenset[Key] = frozenset()  # by the scenario itself, or by a setting
    assumed: tuple[ResolvedUnknown, ...] = ()  # values with priors that are never fitted
    interventions: frozenset[Key] = frozenset()  # the changes that a stated R0 leaves out
    stated_title: str = ""

    @property
    def title(self) -> str:
        """What readers see in tables and charts. Keys and files go by `name`."""
        return self.stated_title or self.label

    @property
    def in_a_sentence(self) -> str:
        """Its title in quotes, or else its plain name."""
        if self.stated_title:
            return f"“{self.stated_title}”"
        return "the baseline" if self.label == BASELINE else self.label

    @property
    def name(self) -> str:
        return f"{self.variant}/{self.label}" if self.variant else self.label

    def takes(self, key: Key) -> bool:
        """Whether an estimate holds here: it gives way to a value that is changed or dropped."""
        return not any(own.overlaps(each) for own in {key, key.scaled} for each in self.overrides)

    def intervenes_at(self, key: Key) -> bool:
        return any(map(key.overlaps, self.interventions))

    def applicable(self, values: Mapping[str, Any], baseline: "Scenario") -> dict[str, Any]:
        """The baseline's estimates as they apply here, for `Simulation.with_values`.

        One that gives way to an intervention still decides `beta`, and gets a key that says so.
        """
        found = {}
        for text, value in values.items():
            if self.takes(key := baseline._key(text)):
                found[text] = value
            elif self.simulation.states_r0 and bears_on_r0(key) and self.intervenes_at(key):
                found[f"{R0_FOR}.{text}"] = value
        return found

    def _key(self, text: str) -> Key:
        return self._keys.get(text) or self._keys.setdefault(text, Key.parse(text, self.setup))

    @cached_property
    def _keys(self) -> dict[str, Key]:
        return {}  # every draw of a posterior names the same keys

    def origin(self, *, restating_r0: bool = False) -> Origin:
        return Origin(self.setup, self.simulation, self.interventions, restating_r0)


def build(setup: Setup, sources: Sources, origin: Origin | None = None) -> Scenario:
    """The scenario of a setup. If it is a change of another, its `origin`, it keeps that `beta`."""
    with Problems() as problems:
        require(setup, ("start", "end"), problems)
        geography = sources.geography(setup.geography, problems)
        model = None
        with problems.at("model"):
            model = sources.once(repr(setup.model), lambda: build_model(setup.model))
        if geography is None:
            _check_alone(setup, problems)
            raise InputError
        dated = with_dates_resolved(setup, problems)
        built = _Builder(dated, sources, geography, problems).build(model, origin)
        return replace(built, setup=setup)


def _check_alone(setup: Setup, problems: Problems) -> None:
    """What can still be said when there is no model or no geography to build on."""
    if setup.start and setup.end:
        with problems.at():
            run_dates(setup.start, setup.end)
    for name, value in setup.parameters.items():
        if isinstance(value, float) and value < 0:
            problems.add(f"parameters.{name}: it is negative ({value:g}), which no rate can be.")


class _Builder(ValueReader):
    def build(self, model: Model | None, origin: Origin | None) -> Scenario:
        setup = self.setup
        initial = self.initial(model)
        measures = [measure_of(section, model, self) for section in setup.measures]
        if origin and origin.setup.geography == setup.geography:
            measures = list(with_links_of(origin.simulation, measures))
        if model is None or setup.start is None or setup.end is None:
            _check_alone(setup, self.problems)
            read_initial(initial, self.geography, self.problems)
            read_measures(measures, self.geography, self.problems)
            raise InputError
        economy = economy_of(setup.economy, self) if setup.economy else None
        deaths = self.counts("figures", {"reported_deaths": setup.figures.reported_deaths})
        lost_flows = setup.geography.flows and self.geography.flows is None
        parameters = self.parameters(model)
        reference = reference_for(setup, model, parameters, origin)
        simulation = Simulation(
            model,
            self.geography,
            start=setup.start,
            end=setup.end,
            parameters=parameters,
            initial=initial,
            measures=measures,
            moves=moves_of(self),
            imports=imports_of(self),
            caution=caution_of(self),
            capacities=self.counts("capacities", setup.capacities),
            coupling=None if lost_flows else setup.model.coupling,
            substeps=setup.model.substeps,
            r0_for=reference.r0_for,
            baseline=reference.baseline,
        )
        simulation = with_underway(simulation, self, origin)
        if economy:
            for name in filter(ECONOMY_SERIES.__contains__, model.series):
                self.problems.add(f"model: {name!r} is a result of the economy. Rename yours.")
            economy.check_against(simulation)
        if setup.figures.earlier and setup.measures:
            names = [measure.name for measure in setup.measures]
            if setup.figures.earlier not in names:
                offer = unknown("measure", setup.figures.earlier, names)
                self.problems.add(f"figures.earlier: {offer}")
        if setup.figures.as_of:
            with self.problems.at("figures.as_of"):
                simulation.day_of(setup.figures.as_of)
        return Scenario(
            setup,
            simulation,
            economy,
            tuple(self.unknowns),
            deaths.get("reported_deaths"),
            assumed=(*self.assumed, *errors_of_links(simulation)),
            interventions=reference.interventions,
        )

    def parameters(self, model: Model) -> dict[str, Any]:
        coupling = COUPLINGS.get(self.setup.model.coupling or "commuting", COUPLINGS["none"])
        defaults = {**coupling.parameters, **model.parameters}
        numeric = {name: value for name, value in defaults.items() if not isinstance(value, str)}
        given, totals = self.setup.parameters, model.total_parameters
        found = self.rates(
            "parameters", {n: given[n] for n in given if n not in totals}, numeric.get
        )
        read = {
            n: self.read(f"parameters.{n}", given[n], read_daily_count)
            for n in given
            if n in totals
        }
        found |= {name: value for name, value in read.items() if value is not None}
        # One that could not be read is noted already, and must not be called missing as well.
        unread = (name for name in self.setup.parameters if name not in (*found, *defaults))
        return found | (dict.fromkeys(unread, 0.5) if self.problems.found else {})

    def initial(self, model: Model | None) -> dict[str, Any]:
        finest = partial(self.sources.finest_geography, self.setup.geography)
        reader, counts = InitialReader(self.geography, model, finest), dict[str, Any]()
        # A compartment's own entry comes last, and so overrides its column of the table.
        for name, given in sorted(self.setup.initial.items(), key=lambda item: item[0] != "table"):
            with self.problems.at(key := f"initial.{name}"):
                is_share = isinstance(given, str) and PER_CENT.fullmatch(given)
                value = given if is_share else self.value(key, given)
                has_prior = isinstance(given, Estimate) and bool(given.prior)
                read = partial(reader.read, name, value, has_prior=has_prior)
                counts |= self.sources.once((key, repr(given), model, self.geography), read)
        return counts
