"""A study, read and checked, with every scenario ready to run."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from quaranta.economy.economy import Economy
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems
from quaranta.features.scenarios.summary import check_isolation
from quaranta.features.trips.task import summarise_trips
from quaranta.policy.values import read_rate
from quaranta.study import document as documents
from quaranta.study.build import ScenarioInputs, build
from quaranta.study.document import Document
from quaranta.study.file import FORMAT, StudyFile
from quaranta.study.overlay import overlaid, setup_of
from quaranta.study.setup import Setup
from quaranta.study.sources import Sources
from quaranta.study.validation import validated
from quaranta.tables.provenance import Provenance, recording
from quaranta.version import __version__

BASELINE = "baseline"


@dataclass(frozen=True, eq=False)
class Scenario:
    """One scenario of the study or of one of its variants."""

    variant: str  # empty for the study itself
    scenario: str
    description: str
    document: Document  # its setup, with the overlays applied
    built: ScenarioInputs

    @property
    def name(self) -> str:
        return f"{self.variant}/{self.scenario}" if self.variant else self.scenario

    @property
    def simulation(self) -> Simulation:
        return self.built.simulation

    @property
    def economy(self) -> Economy | None:
        return self.built.economy


@dataclass(eq=False, repr=False)
class Study:
    """Take one from `load_study`."""

    path: Path
    document: Document  # with the settings applied
    file: StudyFile
    settings: Mapping[str, Any]
    sources: Sources
    cases: dict[str, Scenario] = field(default_factory=dict)
    readings: list[Provenance] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"Study {self.title!r}: {', '.join(self.cases)}\n{self.baseline.simulation!r}"

    @property
    def title(self) -> str:
        return self.file.title or self.name

    @property
    def name(self) -> str:
        folder = self.path.resolve().parent.name
        return folder if self.path.stem == "study" and folder else self.path.stem

    @property
    def baseline(self) -> Scenario:
        return self.cases[BASELINE]

    @property
    def simulations(self) -> dict[str, Simulation]:
        """The study's own scenarios, as `simulate` takes them."""
        return {name: case.simulation for name, case in self.cases.items() if not case.variant}

    def baseline_of(self, case: Scenario) -> Scenario:
        return self.cases[f"{case.variant}/{BASELINE}" if case.variant else BASELINE]

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Adds the files read in the block to the study's own, and names it in any problem."""
        with Problems() as problems, problems.at(self.path.name), recording() as readings:
            yield
        self.readings = list({repr(r): r for r in [*self.readings, *readings]}.values())

    def fingerprint(self, *more: object) -> str:
        """Changes whenever the study, an input file, this package or `more` does."""
        hashes = sorted(reading.sha256 for reading in self.readings)
        text = json.dumps([__version__, self.document, hashes, more], default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:20]


def load_study(
    study: str | Path, settings: Mapping[str, Any] | None = None, *, dataset: str | None = None
) -> Study:
    """Reads a study file or a bundled study. `settings` change its values by dotted key."""
    path = documents.find(study)
    settings = {**({"geography.dataset": dataset} if dataset else {}), **(settings or {})}
    with recording() as readings:
        document = documents.read(path)
    with Problems() as problems, problems.at(path.name), Problems() as found:
        _check_format(document)
        file, document = validated(StudyFile, documents.changed(document, settings), found)
        folder = Path() if path.parent == documents.BUNDLED else path.parent
        loaded = Study(path, document, file, settings, Sources(folder))
        with recording() as tables:
            if file.trips:
                with found.at("trips"):
                    locate = partial(loaded.sources.table, dataset=file.geography.dataset)
                    loaded.sources.trips = summarise_trips(file.trips, locate)
            _add_cases(loaded, "", setup_of(document), document, found)
            for name, variant in document.get("variants", {}).items():
                with found.at(f"variants.{name}"):
                    _check_name(name)
                    _add_cases(
                        loaded, name, overlaid(setup_of(document), variant, name), variant, found
                    )
            if file.isolation and BASELINE in loaded.cases:
                check_isolation(file.isolation, loaded.baseline.simulation)
    loaded.readings = readings + tables
    return loaded


def build_document(document: Document, sources: Sources) -> ScenarioInputs:
    with Problems() as problems:
        setup, _ = validated(Setup, document, problems)
    return build(setup, sources)


def _is_told(problem: str, told: list[str]) -> bool:
    """A fault of the study is in every scenario, and a faulty key is also a missing one."""
    key, _, fault = problem.partition(": ")
    is_missing = fault.startswith("this key is missing")
    return any(t.endswith(problem) or (is_missing and t.startswith(f"{key}: ")) for t in told)


def _check_format(document: Document) -> None:
    version = document.get("format", FORMAT)
    if type(version) is int and version != FORMAT:
        raise InputError(
            f"format: this release of Quaranta reads format {FORMAT}, not {version}. "
            "Upgrade it, or mend the number."
        )


def _check_name(name: str) -> None:
    if "/" in name or not name.strip():
        raise InputError("its name cannot be empty or hold a /. Rename it.")


def _check_replacements(scenario: Document, setup: Document, built: ScenarioInputs) -> None:
    """Places left out would go back to the model's default, from a value that the study gave."""
    own = setup.get("parameters", {})
    with Problems() as problems:
        for name in scenario.get("parameters", {}):
            value = built.setup.parameters[name]
            is_replaced = name in own or documents.without_rival(own, name) != own
            if is_replaced and isinstance(value, dict):
                with problems.at(f"parameters.{name}"):
                    read_rate(value, built.simulation.geography, None)


def _add_cases(
    study: Study, variant: str, setup: Document, owner: Document, problems: Problems
) -> None:
    scenarios = {
        BASELINE: {"description": owner.get("description", "")},
        **owner.get("scenarios", {}),
    }
    within = f"variants.{variant}." if variant else ""
    for name, scenario in scenarios.items():
        try:
            _check_name(name)
            document = overlaid(setup, scenario, name)
            if document.get("geography") != setup.get("geography"):
                raise InputError(
                    "geography: scenarios share theirs. Make this one of the `variants`."
                )
            built = build_document(document, study.sources)
            _check_replacements(scenario, setup, built)
        except InputError as error:
            where = within + (f"scenarios.{name}: " if name != BASELINE else "")
            for text in error.problems:
                if not _is_told(text, problems.found):
                    problems.add(f"{where}{text}")
            continue
        case = Scenario(variant, name, scenario.get("description", ""), document, built)
        study.cases[case.name] = case
