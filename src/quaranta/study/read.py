"""This module reads a file into a `Study`. It is the one place where a study file is validated."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from quaranta import limits
from quaranta.errors import MISSING_KEY, InputError, Problem, Problems
from quaranta.keys import ALIASES, PARAMETERS, R0, Key, bears_on_r0, name_of, parameter_key
from quaranta.policy.values import read_rate
from quaranta.study import document as documents
from quaranta.study.build import BASELINE, Scenario, build
from quaranta.study.document import Document
from quaranta.study.measures import with_default_caution
from quaranta.study.misspellings import refuse_unused_additions
from quaranta.study.overlay import changed, differences, overlaid, setup_of
from quaranta.study.r0 import changes_r0, interventions_among
from quaranta.study.setup import FORMAT, CoreKeys, ScenarioSection, Setup, VariantSection
from quaranta.study.sources import Sources
from quaranta.study.study import Study
from quaranta.study.validation import validated


def read_study(
    path: Path,
    settings: Mapping[str, Any],
    schema: type[CoreKeys],
    prepare: Callable[[CoreKeys, Sources], None],
) -> Study:
    """Reads a study file and builds its scenarios, raising all of its problems together.

    Args:
        path: the study file.
        settings: values by dotted key, which replace the file's.
        schema: the keys that the file may hold.
        prepare: may offer further tables to the sources, before any scenario is built.
    """
    sources = Sources(Path() if path.parent == documents.BUNDLED else path.parent)
    with sources.recording():
        written = documents.read(path)
    with Problems() as problems, problems.at(path.name), Problems() as found, sources.recording():
        _check_format(written)
        edited = changed(written, settings)
        edited = changed(edited, interventions_among(written, edited))
        file, document = validated(schema, edited, found)
        with found.at():
            prepare(file, sources)
        setup, sources.observations = setup_of(file), file.observations
        if any(section.fit for section in file.observations):
            setup = with_default_caution(setup)
        scenarios = list(_scenarios("", setup, file, sources, found, None))
        first = next((each for each in scenarios if each.name == BASELINE), None)
        for name, variant in file.variants.items():
            with found.at(f"variants.{name}"):
                _check_name(name)
                own = overlaid(setup, variant, name)
                scenarios += _scenarios(name, own, variant, sources, found, first)
        if settings and not found.found:
            refuse_unused_additions(written, scenarios)
    fixed = _fixed_by(settings, scenarios[0])
    what_ifs = set() if parameter_key(R0) in fixed else set(filter(bears_on_r0, fixed))
    by_name = {
        each.name: replace(
            each, overrides=each.overrides | fixed, interventions=each.interventions | what_ifs
        )
        for each in scenarios
    }
    return Study(path, document, file, settings, sources, by_name)


def _scenarios(
    variant: str,
    usual: Setup,
    owner: CoreKeys | VariantSection,
    sources: Sources,
    found: Problems,
    parent: Scenario | None,
) -> Iterator[Scenario]:
    """Builds the baseline and scenarios of the study, or of a variant of its `parent` baseline."""
    first = ScenarioSection(title=owner.baseline_title, description=owner.description)
    sections = {BASELINE: first, **owner.scenarios}
    titles = [section.title.strip() or name for name, section in sections.items()]
    within, baseline = f"variants.{variant}." if variant else "", usual
    for name, section in sections.items():
        try:
            _check_name(name)
            if titles.count(section.title.strip()) > 1:
                raise InputError(
                    f"title: another scenario is called “{section.title}”. Change one."
                )
            setup = overlaid(usual, section, name)
            if setup.geography != usual.geography:
                raise InputError(
                    "geography: scenarios share theirs. Make this one of the `variants`."
                )
            restates = R0 in owner.parameters if name == BASELINE else changes_r0(section, usual)
            origin = parent.origin(restating_r0=restates) if parent else None
            own = sources.for_scenarios() if variant or name != BASELINE else sources
            scenario = build(setup, own, origin)
            _check_replacements(section, usual, scenario)
            refuse_unused_additions(usual, [scenario])
        except InputError as error:
            where = within + (f"scenarios.{name}: " if name != BASELINE else "")
            for text in error.problems:
                if not _is_told(text, found.found):
                    found.add(f"{where}{text}")
            continue
        # Each holds its daily tables from now on, so this stops while there is still room.
        limits.require_memory(1.1 * limits.memory_in_use(), "Reading it", "Use fewer scenarios.")
        if name == BASELINE:
            baseline, parent = setup, scenario
        yield replace(
            scenario,
            variant=variant,
            label=name,
            stated_title=section.title.strip(),
            description=section.description,
            overrides=frozenset(differences(baseline, setup, Key())),
        )


def _fixed_by(settings: Mapping[str, Any], baseline: Scenario) -> set[Key]:
    """Returns the keys that settings fix, leaving out any value that still has a prior."""
    setup = baseline.setup
    estimated = [unknown.path for unknown in baseline.unknowns]

    def fixed(key: Key) -> Iterator[Key]:
        if any(key.is_within(unknown) for unknown in estimated):
            return
        node = key.find(setup)
        if isinstance(node, list):  # a fit's drift is a measure too, and no part of this list
            parts = list(map(name_of, node))
        elif any(unknown.is_within(key) for unknown in estimated):
            parts = list(dict(node))
        else:
            parts = []
            yield key
        yield from (inner for part in parts for inner in fixed(key / part))

    return {key for text in settings for key in fixed(Key.parse(text, setup))}


def _check_replacements(section: ScenarioSection, usual: Setup, scenario: Scenario) -> None:
    """Refuses a table by place whose gaps would turn the study's value into the model's default."""
    with Problems() as problems:
        for name in section.parameters:
            value = scenario.setup.parameters[name]
            if isinstance(value, dict) and {name, ALIASES.get(name)} & set(usual.parameters):
                with problems.at(f"{PARAMETERS}.{name}"):
                    read_rate(value, scenario.simulation.geography, None)


def _is_told(problem: Problem, told: list[Problem]) -> bool:
    """Tells whether a problem only repeats one that has been noted.

    A fault of the study recurs in every scenario. A key that failed validation is left out of
    the study, and so is then found missing.
    """
    if problem.code == MISSING_KEY and any(each.key == problem.key for each in told):
        return True
    return any(each.endswith(problem) for each in told)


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
