"""Wrong input: one exception, and a way to report every problem at once."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Self

MOST_OPTIONS_LISTED = 12
MISSING_KEY = "missing key"  # the code of a problem


class Problem(str):
    """A message about wrong input, with what a program needs in order to act on it.

    Attributes:
        reason: what is wrong and how to mend it, without where it was found.
        code: the kind of problem, such as "subtotals". It is empty if the kind has no name.
        key: the study's key, or else the file, at which it was found. It may be empty.
        setting: a table's key with a value that may mend it, as `KEY=VALUE`. It may be empty.
    """

    reason: str
    code: str
    key: str
    setting: str

    def __new__(cls, text: str, *, code: str = "", setting: str = "") -> Self:
        problem = super().__new__(cls, text)
        problem.reason, problem.code, problem.key = str(text), code, ""
        problem.setting = setting
        return problem

    @staticmethod
    def of(text: str) -> "Problem":
        return text if isinstance(text, Problem) else Problem(text)

    def at(self, key: str) -> "Problem":
        """Return the same problem as found at `key`, which then opens its message."""
        if not key:
            return self
        located = Problem(f"{key}: {self}", code=self.code, setting=self.setting)
        located.reason, located.key = self.reason, key
        return located


class InputError(ValueError):
    """The input is wrong. Each problem names the file, the row or key, and the mend."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = tuple(map(Problem.of, problems))

    def __str__(self) -> str:
        return "\n".join(self.problems)


class Problems:
    """A `with` block that collects problems, and raises them together when it ends."""

    def __init__(self) -> None:
        self.found: list[Problem] = []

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
        self.found.append(Problem.of(problem))

    @contextmanager
    def at(self, where: str = "") -> Iterator[None]:
        """Note the problems of one step, as found at `where`, and carry on with the next."""
        try:
            yield
        except InputError as error:
            self.found.extend(problem.at(where) for problem in error.problems)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found)) from None


@contextmanager
def found_at(where: str) -> Iterator[None]:
    """Let the problems of a block pass on, as found at `where`."""
    try:
        yield
    except InputError as error:
        raise InputError(*(problem.at(where) for problem in error.problems)) from None


def suggest(name: str, options: Iterable[str]) -> str:
    """Return a sentence that offers the nearest right name, or else lists some."""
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
    return InputError(
        Problem(f"there is no {kind} {name!r}. {suggest(name, options)}", code="unknown name")
    )


def missing_key(key: str) -> Problem:
    """Return the problem that a study lacks a key that it needs."""
    return Problem("this key is missing. Add it.", code=MISSING_KEY).at(key)
