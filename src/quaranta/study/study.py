"""A study, read and checked, with every scenario ready to run."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems
from quaranta.keys import name_of
from quaranta.observations.data import Observations, Observed, read_observations
from quaranta.observations.section import ObservationsSection
from quaranta.schema import Section
from quaranta.study.build import BASELINE, Scenario
from quaranta.study.document import Document
from quaranta.study.observation_sets import observations_of
from quaranta.study.setup import CoreKeys
from quaranta.study.sources import Sources
from quaranta.tables.ledger import Provenance, unrecorded
from quaranta.version import __version__

FeatureKeys = TypeVar("FeatureKeys", bound=Section)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A study is a checked study file with its scenarios built. Take one from `load_study`."""

    path: Path
    document: Document  # as written, with the settings applied: only ever written out again
    file: CoreKeys
    settings: Mapping[str, Any]
    sources: Sources
    scenarios: Mapping[str, Scenario]  # the study's own and its variants', by name

    def __repr__(self) -> str:
        return f"Study {self.title!r}: {', '.join(self.scenarios)}\n{self.baseline.simulation!r}"

    @property
    def title(self) -> str:
        return self.file.title or self.name

    @property
    def name(self) -> str:
        folder = self.path.resolve().parent.name
        return folder if self.path.stem == "study" and folder else self.path.stem

    @property
    def baseline(self) -> Scenario:
        return self.scenarios[BASELINE]

    @property
    def simulations(self) -> dict[str, Simulation]:
        """The study's own scenarios, as `simulate` takes them."""
        return {scenario.name: scenario.simulation for scenario in self.of_variant()}

    @property
    def readings(self) -> list[Provenance]:
        """The files that have been read for the study, and how each was read."""
        return self.sources.readings

    @property
    def observed(self) -> list[Observed]:
        """The observations, without any whose table only a dataset's measured version has."""
        return self.sources.once("observed", self._read_observations)[0]

    @property
    def not_yet_known(self) -> dict[str, str]:
        """The observations that had no counts by the sources' `until`, each with the reason."""
        return self.sources.once("observed", self._read_observations)[1]

    def of_variant(self, variant: str = "") -> list[Scenario]:
        """Returns the scenarios of a variant, or of the study itself, the baseline first."""
        return [scenario for scenario in self.scenarios.values() if scenario.variant == variant]

    def applicable(self, scenario: Scenario, values: Mapping[str, Any]) -> dict[str, Any]:
        """Returns the drawn values that neither the scenario nor a setting overrides."""
        return scenario.applicable(values, self.baseline)

    def keys(self, feature: type[FeatureKeys]) -> FeatureKeys:
        """Returns the study file, typed as the section of keys that one feature declares."""
        assert isinstance(self.file, feature)
        return self.file

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Adds the files read in the block to the study's own, and names it in any problem."""
        with Problems() as problems, problems.at(self.path.name), self.sources.recording():
            yield

    def fingerprint(self, *more: object) -> str:
        """Returns a hash of the study, its input files, this package's version and `more`."""
        hashes = sorted(reading.sha256 for reading in self.readings)
        text = json.dumps([__version__, self.document, hashes, more], default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:20]

    def record(self) -> dict[str, Any]:
        """Returns what run.json keeps so that the same results can be made again."""
        return {
            "seed": self.file.seed,
            "study": self.document,
            "inputs": {each.name: each.sha256 for each in self.readings if each.sha256},
            "notes": [f"{each.name}: {note}" for each in self.readings for note in each.notes],
        }

    def observations(
        self, section: ObservationsSection, sources: Sources | None = None, **changes: Any
    ) -> Observations:
        """Returns a section's observations, with its table found in `sources` or the study's."""
        dataset = self.file.geography.dataset
        return observations_of(section, sources or self.sources, dataset, **changes)

    def all_rows(
        self, section: ObservationsSection, sources: Sources | None = None
    ) -> Observations:
        """Returns a section's observations unsummed and past its `end`, to score forecasts on."""
        sources = sources or (self.sources.as_of(None) if self.sources.until else self.sources)
        return self.observations(section, sources, end=None, weekly=False, fit=False)

    def _read_observations(self) -> tuple[list[Observed], dict[str, str]]:
        """Returns the observations, and by name why any had no counts by the sources' `until`."""
        read, unknown, dataset = [], {}, self.file.geography.dataset
        simulation, until = self.baseline.simulation, self.sources.until
        with self.reading(), Problems() as problems:
            for section in self.file.observations:
                if self.sources.is_unmeasured(section.table, dataset):
                    continue
                with problems.at():
                    if until:  # a fault of the whole table is no matter of dates
                        with unrecorded():
                            self.all_rows(section).read(simulation)
                    try:
                        source = self.observations(section)
                        read.append((source.known_on(until) if until else source).read(simulation))
                    except InputError as error:
                        if not until:
                            raise
                        unknown[name_of(section)] = error.problems[0].reason
            return read_observations(read, simulation), unknown
