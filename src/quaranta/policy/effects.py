"""Effects are what measures do to their targets, as tables that combine by plain arithmetic."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, is_jax, namespace
from quaranta.geography.geography import Geography
from quaranta.policy.measure import TRANSMISSION, Measure, Overlay
from quaranta.policy.values import daily

Effects: TypeAlias = dict[tuple[str, str], Array]
"""Tables go by (part, target). A target's value is `(own value * mask + override) * scale`."""

NEUTRAL = {"mask": 1.0, "override": 0.0, "scale": 1.0}
OPEN = "open"  # a further part, of a measure under review: its factor at level zero


def settings_of(geography: Geography) -> tuple[str, ...]:
    return tuple(sorted(geography.contacts)) or ("all",)


def contacts_in(setting: str) -> str:
    """Names the target for transmission that is aimed at ages or settings."""
    return f"contacts in {setting}"


def full_effects(measure: Measure, geography: Geography, dates: NDArray[np.datetime64]) -> Effects:
    """Returns a measure's effects when fully in force, as [date or 1, place or 1, age or 1]."""
    aim = measure.mask(geography)

    def targets(name: str, table: Array) -> list[str]:
        by_age = table.shape[2] > 1 and not measure.among
        if name == TRANSMISSION and (measure.is_where_people_meet or by_age):
            return [contacts_in(setting) for setting in measure.settings or settings_of(geography)]
        return [name]

    effects: Effects = {}
    for name, value in measure.set.items():
        table = daily(value, dates)
        xp = namespace(table)
        given = ~xp.isnan(table)
        for target in targets(name, table):
            effects["mask", target] = 1 - aim * given
            effects["override", target] = aim * xp.where(given, table, 0.0)
    for name, value in measure.scale.items():
        table = daily(value, dates)
        for target in targets(name, table):
            effects["scale", target] = 1 - aim + aim * table
    return at_strength(effects, measure.strength)


def at_strength(effects: Effects, strength: Array) -> Effects:
    """Scales effects, so that no factor falls below zero and no value that is set is overshot."""
    if not is_jax(strength) and strength == 1:
        return effects
    xp = namespace(strength, *effects.values())
    scaled, blended = (at_level(effects, level) for level in (strength, xp.minimum(strength, 1.0)))
    return {k: xp.maximum(scaled[k], 0.0) if k[0] == "scale" else blended[k] for k in effects}


def at_level(effects: Effects, level: Array) -> Effects:
    """Returns the effects of a measure that is `level` of the way from nothing to its full."""
    return {
        (part, target): (1 - level) * effects.get((OPEN, target), NEUTRAL[part]) + level * table
        for (part, target), table in effects.items()
        if part != OPEN
    }


def among(alternatives: Sequence[Effects]) -> Effects:
    """Keep the effects between which a review chooses apart, for `under_rule` to weigh."""
    return {
        (f"{part} {position}", target): table
        for position, effects in enumerate(alternatives)
        for (part, target), table in effects.items()
    }


def under_rule(effects: Effects, level: Array) -> Effects:
    """The effects of a rule at a level [..., 1], or of its alternatives at a weight for each."""
    if np.shape(level)[-1:] in ((), (1,)):
        return at_level(effects, level)
    weighed = []
    for (key, target), table in effects.items():
        part, position = key.split()
        weighed.append(at_level({(part, target): table}, level[..., int(position), None]))
    return side_by_side(weighed)


def at_grade(effects: Effects, extent: Array) -> Effects:
    """Returns the effects at an extent that may pass one: each whole grade applies them again."""
    if not is_jax(extent) and ((extent >= 0) & (extent <= 1)).all():
        return at_level(effects, extent)  # the same, without powers that are slow to compile
    xp = namespace(extent)
    whole = xp.floor(extent)
    blended, last = at_level(effects, xp.clip(extent, 0, 1)), at_level(effects, extent - whole)
    return {
        key: table**whole * last[key] if key[0] == "scale" else blended[key]
        for key, table in effects.items()
    }


def side_by_side(parts: Sequence[Effects]) -> Effects:
    """Adds up the departures of parts that each act on other people of one place."""
    if len(parts) == 1:
        return parts[0]
    total: Effects = {}
    for effects in parts:
        for key, table in effects.items():
            total[key] = total[key] + table - NEUTRAL[key[0]] if key in total else table
    return total


def overlaid(overlays: Sequence[Overlay], full: Callable[[Measure], Effects]) -> list[Effects]:
    """Returns layers of effects by date, given those of each overlay's parts at `full` strength.

    Many overlays are combined once for each spell in which a place's orders stay the same. The
    gradient of their product would otherwise cost more than that of the run.
    """
    pairs = [pair for overlay in overlays for pair in overlay]
    whole, extents = {part: full(part) for part, _ in pairs}, [extent for _, extent in pairs]

    def layers(cut: Callable[[Array], Array]) -> list[Effects]:
        def at_extent(part: Measure, extent: Array) -> Effects:
            return (at_grade if part.is_graded else at_level)(whole[part], cut(extent)[..., None])

        return [side_by_side([at_extent(*pair) for pair in overlay]) for overlay in overlays]

    is_dated = any(len(table) > 1 for effects in whole.values() for table in effects.values())
    if len(overlays) < 2 or is_dated or any(map(is_jax, extents)):
        return layers(lambda extent: extent)
    firsts, spells = _spells(extents)
    by_spell = combine(layers(lambda extent: np.take_along_axis(extent, firsts, axis=0)))
    return [{k: namespace(x).take_along_axis(x, spells[..., None], 0) for k, x in by_spell.items()}]


def _spells(extents: Sequence[Array]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Returns each spell's first day [spell, place], and each day's spell [date, place]."""
    changed = reduce(np.logical_or, (extent[1:] != extent[:-1] for extent in extents))
    begins = np.pad(changed, ((1, 0), (0, 0)), constant_values=True)
    spells = begins.cumsum(axis=0) - 1
    return np.argsort(~begins, axis=0, kind="stable")[: spells.max() + 1], spells


def combine(layers: Iterable[Effects]) -> Effects:
    """Multiplies the layers' factors. Of two values set on one target, the later one holds."""
    total: Effects = {}
    for layer in layers:
        for key, table in layer.items():
            part, target = key
            if key not in total:
                total[key] = table
            elif part == "override":
                total[key] = total[key] * layer["mask", target] + table
            else:
                total[key] = total[key] * table
    return total


def affected(value: Array, target: str, effects: Mapping[tuple[str, str], Array]) -> Array:
    if ("mask", target) in effects:
        value = value * effects["mask", target] + effects["override", target]
    return value * effects["scale", target] if ("scale", target) in effects else value
