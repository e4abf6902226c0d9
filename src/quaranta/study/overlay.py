"""A study is changed by key, as `--set` and sweeps do, or by laying a scenario over it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel

from quaranta.errors import InputError, Problems, unknown
from quaranta.keys import PARAMETERS, R0_FOR, Key, child, name_of, position, with_parameters
from quaranta.policy.section import LevelSection, MeasureSection
from quaranta.schema import DateEstimate, Estimate, Section
from quaranta.study.setup import ScenarioSection, Setup
from quaranta.study.validation import validated
from quaranta.tables.source import TableSource

NAMED_LISTS = ("measures", "moves", "imports")
EFFECTS = {"scale", "set", "close", "demand", "back_to_work", "open", "lifts", "review", "calendar"}
TIMING = {"start", "until", "ramp", "date"}
REPLACING = {"geography": {"places"}, "model": {"name", "compartments"}}  # the whole section
Item = TypeVar("Item", bound=Section)


def changed(tree: Any, settings: Mapping[Any, Any]) -> Any:
    """Returns a copy of the tree with these values by key. None removes a key.

    Sections on the way to a key come back as plain tables. The others stay validated.
    """
    for text, value in settings.items():
        try:
            key = Key.parse(text, tree)
            tree = _changed(_keeping_the_number(tree, key), key, value)
        except InputError as error:
            raise InputError(f"{text!s:.200}: {error}") from None
    return tree


def with_settings(setup: Setup, settings: Mapping[Any, Any]) -> Setup:
    """Returns the setup with these values by key, validated again."""
    with Problems() as problems:
        return setup_of(validated(Setup, _table(changed(setup, settings)), problems)[0])


def setup_of(keys: Setup, owner: str = "") -> Setup:
    """Returns the keys that decide a simulation, with a name for each measure, move and import."""
    given = {name: getattr(keys, name) for name in Setup.model_fields}
    for part in NAMED_LISTS:
        kind = f"{owner} {part.removesuffix('s')}".strip()
        given[part] = [
            item if item.name else item.model_copy(update={"name": f"{kind} {number}"})
            for number, item in enumerate(given[part], start=1)
        ]
    return Setup.model_construct(keys.model_fields_set & set(given), **given)


def overlaid(study: Setup, scenario: ScenarioSection, name: str) -> Setup:
    """Returns the study's setup without what the scenario drops, and with what it states."""
    setup = study
    for dropped in scenario.drop:
        setup = _without(setup, dropped)
    own = setup_of(scenario, name)
    _check_additions(setup.measures, own.measures)
    changes = {k: _amended(k, getattr(setup, k), getattr(own, k)) for k in own.model_fields_set}
    return _without_lost_figure(_with_coupling(setup.model_copy(update=changes), study), study)


def differences(one: Any, other: Any, key: Key) -> Iterator[Key]:
    """Yields the narrowest keys within `key` at which two setups differ."""
    if key in [(part,) for part in NAMED_LISTS]:
        one, other = ({item.name: item for item in items} for items in (one, other))
    if (
        isinstance(one, Section)
        and type(one) is type(other)
        and not isinstance(one, Estimate | DateEstimate)
    ):
        one, other = dict(one), dict(other)
    if isinstance(one, dict) and isinstance(other, dict):
        for part in {*one, *other}:
            yield from differences(one.get(part), other.get(part), key / part)
    elif one != other:
        yield key


def _table(node: Any) -> Any:
    """Returns a section as a dictionary of the keys that were written in it."""
    if not isinstance(node, BaseModel):
        return node
    fields = type(node).model_fields
    return {fields[name].alias or name: getattr(node, name) for name in node.model_fields_set}


def _keeping_the_number(tree: Any, key: Key) -> Any:
    """Turns a plain number into a table, so that setting one place or a prior does not lose it."""
    if len(key) == 4 and key[0] in NAMED_LISTS and key[2] in TIMING and key[3] == "prior":
        own = Key(key[:-1]).find(tree)
        return tree if isinstance(own, dict | Section) else _changed(tree, key[:-1], {"value": own})
    if len(key) < 3 or key[-3] not in (PARAMETERS, "scale", "set") or key[-1] == "file":
        return tree
    number = Key(key[:-1]).find(tree)
    if type(number) not in (int, float):
        return tree
    kept_as = "value" if key[-1] in Estimate.model_fields else "default"
    return _changed(tree, key[:-1], {kept_as: number})


def _changed(node: Any, path: Sequence[str], value: Any) -> Any:
    """Returns a copy of the node with the value at this path. A list's items go by name."""
    if not path:
        return value
    part, *rest = path
    if isinstance(node, list):
        at = position(node, part)
        if at is None:
            raise unknown("item called", part, map(name_of, node))
        item = _changed(node[at], rest, value)
        return [*node[:at], *([] if item is None else [item]), *node[at + 1 :]]
    if isinstance(node, str) and part in TableSource.model_fields:  # a path gains a table's key
        node = {"file": node}
    table = _table(node) if isinstance(node, dict | BaseModel) else {}
    table = with_parameters(table, {part: _changed(table.get(part), rest, value)})
    return {name: entry for name, entry in table.items() if entry is not None}


def _without(setup: Setup, name: str) -> Setup:
    """Returns the setup without a measure, move or import of this name, or else a dotted key."""
    names = []
    for part in NAMED_LISTS:
        items = getattr(setup, part)
        names += [item.name for item in items]
        if name in names:
            return setup.model_copy(update={part: [item for item in items if item.name != name]})
    found, key = setup, Key.parse(name, setup)
    for part in key:
        found = child(_table(found), part)
    if found is None:
        raise InputError(f"drop: {unknown('measure, move, import or key', name, names)}")
    # Caution that is merely left out would come back with a posterior that has estimates of it.
    return with_settings(setup, {key: False if key == ("caution",) else None})


def _amended(part: str, own: Any, given: Any) -> Any:
    """Merges what a scenario has `given` for one top-level key into the study's `own` value."""
    if part in NAMED_LISTS:
        known = {item.name for item in own}
        added = (item for item in given if item.name not in known)
        return [*(_amended_item(item, given) for item in own), *added]
    if part == PARAMETERS:
        return with_parameters(own, {name: _over(own.get(name), v) for name, v in given.items()})
    if isinstance(given, dict):
        return own | given
    if part == R0_FOR:
        given = given.model_copy(update={PARAMETERS: own.parameters | given.parameters})
    if not isinstance(given, Section):
        return given
    if isinstance(own, Section) and not REPLACING.get(part, set()) & given.model_fields_set:
        return _merged(own, given)
    return given


def _merged(own: Item, given: Item) -> Item:
    """Replaces the keys that are given, and does the same within `production` and `demand`."""
    changes = {name: getattr(given, name) for name in given.model_fields_set}
    for name in {"production", "demand"} & set(changes):
        if getattr(own, name) and changes[name]:
            changes[name] = _merged(getattr(own, name), changes[name])
    return own.model_copy(update=changes)


def _amended_item(item: Item, amendments: Sequence[Item]) -> Item:
    for other in (other for other in amendments if name_of(other) == name_of(item)):
        item = _with_keys_of(item, other)
    return item


def _with_keys_of(item: Item, other: Item) -> Item:
    """Merges the tables of effects and of levels, and replaces the other keys."""
    tables = {"scale", "set", "open"} & other.model_fields_set
    changes = {name: getattr(item, name) | getattr(other, name) for name in tables}
    if levels := dict(other).get("levels"):
        own = dict(item)["levels"]
        changes["levels"] = own | {
            name: _amended_level(own[name], level) if name in own else level
            for name, level in levels.items()
        }
    return _merged(item, other).model_copy(update=changes)


def _amended_level(level: LevelSection, other: LevelSection) -> LevelSection:
    """Merges a level's keys, so that the sectors which `close` leaves out stay as they were."""
    merged = _with_keys_of(level, other)
    if isinstance(level.close, dict) and isinstance(merged.close, dict):
        return merged.model_copy(update={"close": level.close | merged.close})
    return merged


def _over(own: Any, value: Any) -> Any:
    """Returns a scenario's value, in which places and ages left out keep the study's number."""
    number = own.value if isinstance(own, Estimate) else own
    return {"default": number} | value if type(number) is float and type(value) is dict else value


def is_another_model(setup: Setup, study: Setup) -> bool:
    """Tells whether the model is replaced, and not only amended."""
    return any(getattr(setup.model, key) != getattr(study.model, key) for key in REPLACING["model"])


def _with_coupling(setup: Setup, study: Setup) -> Setup:
    """Gives another model on the same places the study's coupling, unless it names its own."""
    model, usual = setup.model, study.model
    if is_another_model(setup, study) and not model.coupling and setup.geography == study.geography:
        model = model.model_copy(update={"coupling": usual.coupling})
    return setup.model_copy(update={"model": model})


def _without_lost_figure(setup: Setup, study: Setup) -> Setup:
    """Removes `figures.earlier` if the scenario has dropped the measure that it names."""
    had, has = (setup.figures.earlier in [m.name for m in each.measures] for each in (study, setup))
    return with_settings(setup, {"figures.earlier": None}) if had and not has else setup


def _check_additions(measures: list[MeasureSection], additions: list[MeasureSection]) -> None:
    """Refuses a new measure that does nothing, since it is an amendment with a misspelt name."""
    names = [measure.name for measure in measures]
    for measure in additions:
        if names and measure.name not in names and not EFFECTS & measure.model_fields_set:
            offer = unknown("measure to amend called", measure.name, names)
            raise InputError(f"measures: {offer} A new one needs `scale`, `set` or `close`.")
