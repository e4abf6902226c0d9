"""From the value of an axis to the values of the study that it drives."""

import datetime as dt
import operator
from collections.abc import Callable, Mapping
from typing import Any

from quaranta.errors import InputError, Problems, unknown
from quaranta.features.sweeps.design import Axis, Listed, Span
from quaranta.features.sweeps.section import AxisSection
from quaranta.keys import ALIASES, Key
from quaranta.models.model import Model
from quaranta.schema import DateEstimate, Estimate
from quaranta.study.named_dates import DATED_KEYS, date_of, is_named
from quaranta.study.setup import Setup


def keys_set_by(name: str, axis: AxisSection) -> list[str]:
    """List the keys that take an axis's value. By default its name is the one key."""
    return axis.sets if axis.sets or axis.shifts or axis.scales else [name]


def read_axes(sections: Mapping[str, AxisSection], setup: Setup) -> dict[str, Axis]:
    """Check the axes of a sweep against the study, and give each its values."""
    if not sections:
        raise InputError('axes: give at least one, such as "parameters.beta" = [0.2, 0.3].')
    axes: dict[str, Axis] = {}
    setters: dict[Key, str] = {}
    with Problems() as problems:
        for name, section in sections.items():
            with problems.at(f"axes.{name}"):
                for key in (*keys_set_by(name, section), *section.shifts, *section.scales):
                    if (part := Key.parse(key, setup)[0]) not in Setup.model_fields:
                        offer = unknown("part of a study called", part, Setup.model_fields)
                        raise InputError(f"{offer} Give a dotted key, or list some in `sets`.")
                for key in keys_set_by(name, section):
                    if (other := setters.setdefault(Key.parse(key, setup), name)) != name:
                        raise InputError(f"the axis {other} sets {key} too. Keep one.")
                axes[name] = _axis(section, setup)
    return axes


def _axis(section: AxisSection, setup: Setup) -> Axis:
    if section.values is not None:
        return Listed(tuple(section.values))
    in_days = any(_as_date(Key.parse(key, setup).find(setup)) for key in section.shifts)
    return Span(section.low, section.to, section.steps, section.log, section.whole or in_days)


def keys_of(sections: Mapping[str, AxisSection], setup: Setup) -> dict[str, Key]:
    """Parse all the keys that the axes drive."""
    return {
        text: Key.parse(text, setup)
        for name, axis in sections.items()
        for text in (*keys_set_by(name, axis), *axis.scales, *axis.shifts)
    }


def settings_at(
    point: Mapping[str, Any],
    sections: Mapping[str, AxisSection],
    keys: Mapping[str, Key],
    setup: Setup,
    model: Model,
) -> dict[Key, Any]:
    """Give a point's values by key. The axes first set keys, then scale, then shift them."""
    settings = {
        keys[text]: _plain(point[name])
        for name, axis in sections.items()
        for text in keys_set_by(name, axis)
    }
    for verb, operation in (("scales", operator.mul), ("shifts", operator.add)):
        for name, axis in sections.items():
            for key in (keys[text] for text in getattr(axis, verb)):
                base = settings[key] if key in settings else _in_force(key, setup, model)
                try:
                    settings[key] = _applied(operation, base, point[name])
                except InputError as error:
                    raise InputError(f"axes.{name}.{verb}: {key}: {error}") from None
    return settings


def _plain(value: Any) -> Any:
    """Make a whole number an integer, since keys that count days take nothing else."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_date(value: Any) -> dt.date | None:
    value = value.value if isinstance(value, DateEstimate) else value
    if isinstance(value, dt.datetime):
        return value
    try:
        return dt.date.fromisoformat(str(value)) if not isinstance(value, int) else None
    except ValueError:
        return None


def _in_force(key: Key, setup: Setup, model: Model) -> Any:
    value = key.find(setup)
    value = value.value if isinstance(value, Estimate | DateEstimate) else value
    if is_named(value) and (key[0] == "dates" or key[-1] in DATED_KEYS):
        return date_of(str(value), setup.dates)
    if value is None and key.parameter and ALIASES.get(key.parameter) not in setup.parameters:
        return model.parameters.get(key.parameter)
    return value


def _applied(operation: Callable[[Any, Any], Any], base: Any, by: float) -> Any:
    if type(base) in (int, float):
        return _plain(operation(base, by))
    if isinstance(base, dict):
        return {name: _applied(operation, entry, by) for name, entry in base.items()}
    if (date := _as_date(base)) and operation is operator.add:
        if by != round(by) or not 1 <= date.toordinal() + by <= dt.date.max.toordinal():
            raise InputError(f"a date cannot move by {by:g} days. Give whole days.")
        return date + dt.timedelta(days=by)
    if base is None:
        raise InputError("the study gives it no value. Give it one, or mend the key.")
    raise InputError(
        f"it holds {base}, and only numbers, or dates by days, can be changed so. Use `sets`."
    )
