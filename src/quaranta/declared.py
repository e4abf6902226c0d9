"""An object that is made from Python can take the keys of its section, with the same checks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, ConfigDict, ValidationError

from quaranta.errors import InputError, Problem, suggest
from quaranta.schema import Section

PLAIN = frozenset({str, int, float, bool, list, type(None)})


def such_that(holds: Callable[[float], bool], wanted: str) -> AfterValidator:
    """Return a check of a number, whose message says in words what is `wanted`."""

    def checked(value: float) -> float:
        if not holds(value):
            raise ValueError(f"give {wanted}, not {value:g}")
        return value

    return AfterValidator(checked)


class Declared(Section):
    """A subclass also inherits a section's keys, so that each is declared and checked once.

    It declares again only those for which Python may give more, such as an array for a file's name.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)
    __eq__ = object.__eq__  # Arrays have no single truth value.

    def __hash__(self) -> int:
        return id(self)  # Pydantic would replace `object.__hash__` by a hash of the fields.

    def __init__(self, within: str = "", /, **keys: Any) -> None:
        """Check the keys. Problems are found at their own key, `within` this dotted one."""
        with as_problems(type(self), within):
            super().__init__(**{key: _as_in_a_file(value) for key, value in keys.items()})

    def __str__(self) -> str:
        return repr(self)

    def changed(self, **changes: Any) -> Self:
        """Return a copy with these keys changed, and checked again."""
        keys = {key: getattr(self, key) for key in type(self).model_fields}
        return type(self)(**keys | changes)


@contextmanager
def as_problems(section: type[Section], within: str = "") -> Iterator[None]:
    """Report what pydantic finds in a section's keys as problems, each at its own dotted key."""
    try:
        yield
    except ValidationError as failure:
        problems = []
        for error in failure.errors():
            # A part such as "<number>" is the tag of a union's member, and no key.
            path = [part for part in map(str, error["loc"]) if not part.startswith("<")]
            told = error["msg"].removeprefix("Value error, ").replace("Input should be", "give")
            reason = f"{told}."
            if error["type"] == "extra_forbidden":
                offer = suggest(path[0], section.model_fields) if len(path) == 1 else "Remove it."
                reason = f"there is no such key. {offer}"
            key = ".".join(filter(None, (within, *path)))
            problems.append(Problem(reason, code=error["type"]).at(key))
        raise InputError(*problems) from None


def _as_in_a_file(value: Any) -> Any:
    """Turn NumPy's numbers and Python's other containers into those that TOML gives."""
    if type(value) in PLAIN:  # as most are, and each draw of a study makes its measures again
        return value
    if isinstance(value, np.integer | np.floating):
        return value.item()
    if isinstance(value, dict):
        return {key: _as_in_a_file(own) for key, own in value.items()}
    is_names = isinstance(value, np.ndarray | pd.Index) and value.dtype.kind in "OU"
    return list(value) if is_names or type(value) in (tuple, set) else value
