"""A scenario or a variant laid over the study that it amends."""

from typing import Any

from quaranta.errors import InputError, unknown
from quaranta.study.document import NAMED_LISTS, Document, changed, lookup, without_rival
from quaranta.study.schema.setup import Setup


def setup_of(document: Document, owner: str = "") -> Document:
    """The keys that decide a simulation, with a name for each measure, move and import."""
    setup = {key: value for key, value in document.items() if key in Setup.model_fields}
    for part in NAMED_LISTS:
        if part in setup:
            kind = f"{owner} {part.removesuffix('s')}".strip()
            numbered = enumerate(setup[part], start=1)
            setup[part] = [
                item | {"name": item.get("name") or f"{kind} {n}"} for n, item in numbered
            ]
    return setup


def overlaid(setup: Document, scenario: Document, name: str) -> Document:
    drops = scenario.get("drop", [])
    for dropped in drops if isinstance(drops, list) else [drops]:
        setup = _without(setup, str(dropped))
    setup = dict(setup)
    for key, value in setup_of(scenario, name).items():
        if key in NAMED_LISTS:
            setup[key] = _amended_list(setup.get(key, []), value)
        elif isinstance(value, dict) and not _starts_afresh(key, value):
            setup[key] = _amended_table(setup.get(key, {}), value)
        else:
            setup[key] = value
    return setup


def _starts_afresh(key: str, table: Document) -> bool:
    own = {"geography": {"places"}, "model": {"name", "compartments"}}
    return bool(own.get(key, set()) & set(table))


def _without(setup: Document, name: str) -> Document:
    names = []
    for part in NAMED_LISTS:
        items = setup.get(part, [])
        names += [item["name"] for item in items]
        if name in names:
            return setup | {part: [item for item in items if item["name"] != name]}
    if lookup(setup, name) is None:
        raise InputError(f"drop: {unknown('measure, move, import or key', name, names)}")
    return changed(setup, {name: None})


def _amended_table(table: Document, amendments: Document) -> Document:
    for key in amendments:
        table = without_rival(table, key)
    return table | amendments


def _amended_list(items: list[Document], amendments: list[Document]) -> list[Document]:
    def amended(item: Document) -> Document:
        for other in amendments:
            if other["name"] == item["name"]:
                targets: dict[str, Any] = {
                    key: item[key] | other[key]
                    for key in ("scale", "set")
                    if key in item and key in other
                }
                item = item | other | targets
        return item

    known = {item["name"] for item in items}
    return [*map(amended, items), *(item for item in amendments if item["name"] not in known)]
