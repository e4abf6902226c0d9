"""Changes to a scenario, written as a scenario of the study file. The page runs what it saves."""

import copy
from collections.abc import Mapping
from typing import Any

import tomlkit

from quaranta.engine.couplings.commuting import Commuting
from quaranta.errors import InputError
from quaranta.features.serving.control import MEASURES, Changes, Control
from quaranta.features.serving.description import description_of
from quaranta.keys import PARAMETERS, R0, R0_FOR, Key, bears_on_r0
from quaranta.study.build import Scenario
from quaranta.study.document import Document
from quaranta.study.overlay import NAMED_LISTS, setup_of
from quaranta.study.setup import ScenarioSection
from quaranta.study.study import Study

LONGEST_NAME = 60
NO_EFFECT: tuple[Any, ...] = (None, [], 0, 1)  # of what a new measure starts with


def in_effect(
    controls: Mapping[str, Control], given: Mapping[str, Any], areas: frozenset[str]
) -> Changes:
    """Check the page's values. Keep those that change the scenario or define a new measure."""
    if unlisted := [key for key in given if key not in controls]:
        raise InputError(f"{unlisted[0][:100]!r} is not a value that this page may change.")
    switches = (each for each in controls.values() if each.kind == "switch")
    off = {each.measure for each in switches if not given.get(str(each.key), each.value)}
    changes = []
    for key, control in controls.items():
        if key in given or control.is_new:
            value = control.checked(given.get(key, control.value), areas)
            is_moved = given.get(key, control.value) != control.value
            if control.measure in off:
                if is_moved and control.kind == "switch":
                    changes.append((control, value))
            elif is_moved or (control.is_new and value not in NO_EFFECT):
                changes.append((control, value))
    return changes


def amended(study: Study, scenario: Scenario, changes: Changes, *, keep_rules: bool) -> Document:
    """Write the changes into a copy of the scenario's section of the study file.

    With `keep_rules`, a rule that is switched off stays at no strength, since to remove it would
    mean compiling another program.
    """
    section = _as_written(study, scenario.label)
    rules = {rule.name for rule in scenario.simulation.rules} if keep_rules else set()
    inherited = {each.name: each for each in study.baseline.setup.measures}
    inherited = {name: each for name, each in inherited.items() if name not in section["drop"]}
    for control, value in changes:
        if control.measure is None:
            _put(section, control.key, value)
            continue
        name, path = control.measure, control.key[2:]
        entry = _entry(section[MEASURES], name)
        if piece := control.piece:
            entry[piece.key] = piece.put(entry.get(piece.key, piece.whole), value)
        elif value is False and name in rules:
            entry["strength"] = 0.0
        elif value is False:
            section[MEASURES].remove(entry)
            if name in inherited:
                section["drop"].append(name)
        elif value is None or value == []:
            entry.pop(path[0], None)
            if name in inherited and path[0] in inherited[name].model_fields_set:
                section["drop"].append(str(control.key))
        elif path:
            _put(entry, path, value)
            entry |= _aim_of(control, scenario)
    if R0 in section.get(PARAMETERS, {}):
        _keep_out_of_r0(section, scenario, changes)
    section[MEASURES] = [entry for entry in section[MEASURES] if set(entry) != {"name"}]
    return {key: value for key, value in section.items() if value != []}


def _aim_of(control: Control, scenario: Scenario) -> Document:
    """Say that a new measure in some places is for their residents, where commuters blur that."""
    is_commuting = scenario.simulation.coupling == Commuting.name
    is_aimed = control.is_new and control.kind == "places"
    return {"among": "residents"} if is_aimed and is_commuting else {}


def _keep_out_of_r0(section: Document, scenario: Scenario, changes: Changes) -> None:
    """Pin the values at which a scenario's R0 holds, so that no slider undoes another."""
    for control, _ in changes:
        key = control.key
        is_free = key.parameter not in scenario.setup.r0_for.parameters
        if key.parameter and bears_on_r0(key) and is_free:
            before = 0.0 if scenario.intervenes_at(key) else control.value
            _put(section, (R0_FOR, *key), before)


def as_toml(study: Study, scenario: Scenario, changes: Changes, name: str) -> str:
    """Write the changed scenario under a new name, ready to paste into the study file."""
    name = name.strip()
    if not 0 < len(name) <= LONGEST_NAME or "/" in name or not name.isprintable():
        raise InputError(f"Give a name of 1 to {LONGEST_NAME} characters, without a /.")
    if name in study.scenarios:
        raise InputError(f"The study has a scenario called {name} already. Choose another name.")
    section = amended(study, scenario, changes, keep_rules=False)
    section.pop("title", None)  # no two scenarios may share one
    section["description"] = description_of(scenario, changes)
    written = {key: _inline(section[key]) for key in dict.fromkeys(["description", *section])}
    if MEASURES in written:
        written[MEASURES].multiline(True)
    return tomlkit.dumps({"scenarios": {name: written}})


def _as_written(study: Study, label: str) -> Document:
    """Copy a scenario's section, and fix its items' names, which would change with its own."""
    section = copy.deepcopy(study.document.get("scenarios", {}).get(label, {}))
    read = study.file.scenarios.get(label, ScenarioSection())
    named = setup_of(read, label)
    for part in NAMED_LISTS:
        items = zip(section.get(part, []), getattr(named, part), strict=True)
        section[part] = [{"name": each.name} | item | {"name": each.name} for item, each in items]
    return section | {"drop": list(read.drop)}


def _entry(measures: list[Document], name: str) -> Document:
    if not any(entry["name"] == name for entry in measures):
        measures.append({"name": name})
    return next(entry for entry in measures if entry["name"] == name)


def _put(table: Document, path: Key | tuple[str, ...], value: Any) -> None:
    for part in path[:-1]:
        table = table.setdefault(part, {})
    table[path[-1]] = value


def _inline(value: Any) -> Any:
    """Format a value so that each measure takes one line, as a person would write it."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _inline(entry) for key, entry in value.items()})
        return table
    if isinstance(value, list):
        items = tomlkit.array()
        items.extend(map(_inline, value))
        return items
    return value
