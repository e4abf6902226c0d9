"""Wrong input: one exception, and a way to report every problem at once."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Self

MOST_OPTIONS_LISTED = 12


class InputError(ValueError):
    """The input is wrong. Each problem names the file, the row or key, and the mend."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class Problems:
    """Collects problems in a `with` block, and raises them together when it ends."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if isinstance(error, InputError):
            self.found.extend(error.problems)
        elif error is not None:
            return
        self.raise_any()

    def add(self, problem: str) -> None:
        self.found.append(problem)

    @contextmanager
    def at(self, where: str = "") -> Iterator[None]:
        """Note the problems of one step, as found at `where`, and carry on with the next."""
        try:
            yield
        except InputError as error:
            self.found.extend(f"{where}: {text}" if where else text for text in error.problems)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found)) from None


def suggest(name: str, options: Iterable[str]) -> str:
    """A sentence that offers the nearest right name, or else lists some."""
    known = list(dict.fromkeys(options))
    folded = {option.casefold(): option for option in reversed(known)}
    nearest = difflib.get_close_matches(name.casefold()[:200], folded, n=1)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    if not known:
        return "There are none to choose from."
    more = ", ..." if len(known) > MOST_OPTIONS_LISTED else "."
    return f"Choose from {', '.join(known[:MOST_OPTIONS_LISTED])}{more}"


def unknown(kind: str, name: str, options: Iterable[str]) -> InputError:
    return InputError(f"there is no {kind} {name!r}. {suggest(name, options)}")
