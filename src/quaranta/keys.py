"""The address of a value in a study or a simulation. Dotted text is read here and nowhere else."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Self

from quaranta import limits
from quaranta.errors import InputError

PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^."']+?))\s*(?:\.|$)""")
PARAMETERS = "parameters"
R0, BETA = "R0", "beta"
OFFSPRING_DISPERSION = "offspring_dispersion"  # a parameter that any model takes
R0_FOR = "r0_for"
VALUATION = "cost_effectiveness"  # the section of prices and weights, which never change a run
ALIASES = {R0: BETA, BETA: R0}
"""Parameters that say the same thing in two ways, so that either replaces the other."""


class Key(tuple[str, ...]):
    """A key is the path to a value, such as ("measures", "phase 2.1", "scale", "transmission")."""

    @classmethod
    def parse(cls, text: "str | Key", tree: Any = None) -> "Key":
        """Every spelling of one value in `tree` gives the same key.

        An item of a list goes by its name or its position from 0. A name that holds a dot may be
        in quotes; if it is not, the longest name that fits is meant.
        """
        if isinstance(text, Key):
            return text
        parts: list[str] = []
        rest = text
        while rest or not parts:
            if len(parts) == limits.KEY_DEPTH:
                raise InputError(f"this key is more than {limits.KEY_DEPTH} levels deep. Mend it.")
            names = _names(tree)
            fitting = [n for n in names if n and (rest == n or rest.startswith(f"{n}."))]
            if fitting:
                part = max(fitting, key=len)
                rest = rest[len(part) + 1 :]
            elif found := PART.match(rest):
                part, rest = found[found.lastindex or 0], rest[found.end() :]
            else:
                raise InputError(f"{text!r} is not a dotted key, such as parameters.beta.")
            if _is_list(tree) and (at := position(tree, part)) is not None:
                part = names[at] if names[at] and names.index(names[at]) == at else str(at)
            parts.append(part)
            tree = child(tree, part)
        return cls(parts)

    def __str__(self) -> str:
        return ".".join(self)

    def __truediv__(self, part: str) -> Self:
        return type(self)((*self, part))

    @property
    def parameter(self) -> str | None:
        """The name of the parameter that this is, if it is one."""
        return self[1] if len(self) == 2 and self[0] == PARAMETERS else None

    @property
    def label(self) -> str:
        """Its name in tables of estimates, where a parameter goes by its bare name."""
        return self.parameter or str(self)

    @property
    def scaled(self) -> Self:
        """The key of the amount on which this is a factor, or else this key itself."""
        if self[0] == "underway" and len(self) == 2:
            return type(self)((self[0], self[1].removesuffix("_factor")))
        return self

    def is_within(self, other: "Key") -> bool:
        """Says whether this key is `other`, or a part of it."""
        return self[: len(other)] == other

    def overlaps(self, other: "Key") -> bool:
        """Says whether a change at one key is a change to the other, or to its alias."""
        if self[:1] == other[:1] == (PARAMETERS,) and len(self) > 1 and len(other) > 1:
            return other[1] in (self[1], ALIASES.get(self[1]))
        return self.is_within(other) or other.is_within(self)

    def find(self, tree: Any) -> Any:
        """Returns the value that this key addresses in a tree, or None."""
        for part in self:
            tree = child(tree, part)
        return tree


class Estimated(str):
    """A dotted key whose value is an estimate or a draw of the baseline's own, and no change to it.

    The difference matters under a stated R0. That holds whatever the recovery rate turns out to
    be, so an estimate moves `beta`. A change, such as faster isolation, leaves `beta` as it is.
    """


def parameter_key(name: str) -> Key:
    return Key((PARAMETERS, name))


def bears_on_r0(key: Key) -> bool:
    """Says whether a change at this key could change the R0 that a given `beta` has."""
    if key[0] == PARAMETERS:
        return key[1:2] not in ((R0,), (BETA,))
    return key[0] in ("initial", "capacities", "start", "model")


def with_parameters(parameters: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the parameters with the changes, each of which also replaces its alias."""
    replaced = {ALIASES.get(name) for name in changes}
    return {**{k: v for k, v in parameters.items() if k not in replaced}, **changes}


def child(node: Any, part: str) -> Any:
    """Returns an entry of a mapping, an item of a list, or a field of a section or a dataclass."""
    if isinstance(node, Mapping):
        return node.get(part)
    if _is_list(node):
        at = position(node, part)
        return None if at is None else node[at]
    return getattr(node, "__dict__", {}).get(part)


def position(items: Sequence[Any], part: str) -> int | None:
    """Returns the index of the item that a name or a number stands for, or None."""
    names = _names(items)
    if part and part in names:
        return names.index(part)
    return int(part) if part.isdecimal() and int(part) < len(items) else None


def name_of(item: Any) -> str:
    """Returns an item's name. Observations without one go by their series."""
    return str(child(item, "name") or child(item, "series") or "")


def _is_list(node: Any) -> bool:
    return isinstance(node, list | tuple)


def _names(node: Any) -> list[str]:
    if isinstance(node, Mapping):
        return [name for name in node if isinstance(name, str)]
    return list(map(name_of, node)) if _is_list(node) else []


def label_of(text: str) -> str:
    """Returns `Key.label` for a stored key, which has no tree to be parsed against."""
    return text.removeprefix(f"{PARAMETERS}.")
