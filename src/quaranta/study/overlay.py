"""A scenario or a variant laid over the study that it amends."""

from typing import Any

from quaranta.errors import InputError, unknown
from quaranta.schema import shape_of
from quaranta.study.document import NAMED_LISTS, Document, changed, lookup, without_rival
from quaranta.study.setup import Setup

EFFECTS = {"scale", "set", "close", "back_to_work"}
OWN = {"geography": {"places"}, "model": {"name", "compartments"}}  # keys that replace a section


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
    study = setup
    drops = scenario.get("drop", [])
    for dropped in drops if isinstance(drops, list) else [drops]:
        setup = _without(setup, str(dropped))
    setup = dict(setup)
    for key, value in setup_of(scenario, name).items():
        if key == "measures":
            _check_additions(setup.get(key, []), value)
        if key in NAMED_LISTS:
            setup[key] = _amended_list(setup.get(key, []), value)
        elif key == "parameters":
            own = setup.get(key, {})
            setup[key] = _amended_table(own, {n: _over(own.get(n), v) for n, v in value.items()})
        elif isinstance(value, dict) and not _starts_afresh(key, value):
            setup[key] = _amended_table(setup.get(key, {}), value)
        else:
            setup[key] = value
    return _without_lost_figure(_with_coupling(setup, study), study)


def _over(own: Any, value: Any) -> Any:
    """Places and ages that a scenario leaves out keep the study's number."""
    number = own.get("value") if isinstance(own, dict) else own
    if type(number) in (int, float) and shape_of(value) == "<mapping>":
        return {"default": number} | value
    return value


def _with_coupling(setup: Document, study: Document) -> Document:
    """Another disease on the same places still travels between them in the same way."""
    coupling, model = lookup(study, "model.coupling"), setup.get("model", {})
    is_replaced = any(model.get(key) != lookup(study, f"model.{key}") for key in OWN["model"])
    if coupling and is_replaced and setup.get("geography") == study.get("geography"):
        return setup | {"model": {"coupling": coupling} | model}
    return setup


def _without_lost_figure(setup: Document, study: Document) -> Document:
    """`figures.earlier` goes with the measure that it names."""
    name = lookup(setup, "figures.earlier")
    had, has = (name in (m["name"] for m in each.get("measures", [])) for each in (study, setup))
    return changed(setup, {"figures.earlier": None}) if had and not has else setup


def _check_additions(measures: list[Document], additions: list[Document]) -> None:
    """A new measure that does nothing is an amendment whose name is misspelt."""
    names = [measure["name"] for measure in measures]
    for measure in additions:
        if names and measure["name"] not in names and not EFFECTS & set(measure):
            offer = unknown("measure to amend called", measure["name"], names)
            raise InputError(f"measures: {offer} A new one needs `scale`, `set` or `close`.")


def _starts_afresh(key: str, table: Document) -> bool:
    return bool(OWN.get(key, set()) & set(table))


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
