"""From the value of an axis to the values of the study that it drives."""

import datetime as dt
import operator
from collections.abc import Callable, Mapping
from typing import Any

from quaranta.errors import InputError, Problems, unknown
from quaranta.features.sweeps.design import Axis, Listed, Span
from quaranta.features.sweeps.section import AxisSection
from quaranta.models.model import Model
from quaranta.study.document import Document, lookup, split_key
from quaranta.study.setup import Setup


def keys_set_by(name: str, axis: AxisSection) -> list[str]:
    return axis.sets if axis.sets or axis.shifts or axis.scales else [name]


def read_axes(sections: Mapping[str, AxisSection], document: Document) -> dict[str, Axis]:
    if not sections:
        raise InputError('axes: give at least one, such as "parameters.beta" = [0.2, 0.3].')
    axes: dict[str, Axis] = {}
    setters: dict[tuple[str, ...], str] = {}
    with Problems() as problems:
        for name, section in sections.items():
            with problems.at(f"axes.{name}"):
                for key in (*keys_set_by(name, section), *section.shifts, *section.scales):
                    if (part := split_key(key)[0]) not in Setup.model_fields:
                        offer = unknown("part of a study called", part, Setup.model_fields)
                        raise InputError(f"{offer} Give a dotted key, or list some in `sets`.")
                for key in keys_set_by(name, section):
                    if (other := setters.setdefault(tuple(split_key(key)), name)) != name:
                        raise InputError(f"the axis {other} sets {key} too. Keep one.")
                axes[name] = _axis(section, document)
    return axes


def _axis(section: AxisSection, document: Document) -> Axis:
    if section.values is not None:
        return Listed(tuple(section.values))
    in_days = any(_as_date(lookup(document, key)) for key in section.shifts)
    return Span(section.low, section.to, section.steps, section.log, section.whole or in_days)


def settings_at(
    point: Mapping[str, Any], sections: Mapping[str, AxisSection], document: Document, model: Model
) -> dict[str, Any]:
    """Values by dotted key. Keys are set first, then scaled, then shifted, by every axis."""
    settings = {
        key: _plain(point[name])
        for name, axis in sections.items()
        for key in keys_set_by(name, axis)
    }
    for verb, operation in (("scales", operator.mul), ("shifts", operator.add)):
        for name, axis in sections.items():
            for key in getattr(axis, verb):
                base = settings[key] if key in settings else _in_force(key, document, model)
                try:
                    settings[key] = _applied(operation, base, point[name], key)
                except InputError as error:
                    raise InputError(f"axes.{name}.{verb}: {key}: {error}") from None
    return settings


def _plain(value: Any) -> Any:
    """Keys that count days take only integers."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_date(value: Any) -> dt.date | None:
    try:
        return dt.date.fromisoformat(str(value)) if not isinstance(value, int) else None
    except ValueError:
        return None


def _in_force(key: str, document: Document, model: Model) -> Any:
    value = lookup(document, key)
    if isinstance(value, dict) and {"value", "prior"} & set(value):
        value = value.get("value")
    part, _, name = key.partition(".")
    is_replaced = name == "beta" and lookup(document, "parameters.R0") is not None
    if value is None and part == "parameters" and not is_replaced:
        return model.parameters.get(name)
    return value


def _applied(operation: Callable[[Any, Any], Any], base: Any, by: float, key: str) -> Any:
    if type(base) in (int, float):
        return _plain(operation(base, by))
    if isinstance(base, dict) and "file" not in base:
        return {name: _applied(operation, entry, by, key) for name, entry in base.items()}
    if (date := _as_date(base)) and operation is operator.add:
        if by != round(by) or not 1 <= date.toordinal() + by <= dt.date.max.toordinal():
            raise InputError(f"a date cannot move by {by:g} days. Give whole days.")
        return date + dt.timedelta(days=by)
    if base is None:
        raise InputError("the study gives it no value. Give it one, or mend the key.")
    raise InputError(
        f"it holds {base}, and only numbers, or dates by days, can be changed so. Use `sets`."
    )
