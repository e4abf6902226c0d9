"""Progress bars. They are drawn only inside `showing`, so the library stays quiet by default."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TimeElapsedColumn

_displays: list[Progress] = []


@contextmanager
def showing(console: Console) -> Iterator[None]:
    columns = (SpinnerColumn(), "{task.description}", BarColumn(), TaskProgressColumn())
    display = Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    with display:
        _displays.append(display)
        try:
            yield
        finally:
            _displays.pop()


class Advance:
    """Call it with the amount done; any thread may.

    Once its step has been left, as after Ctrl-C, it stops the work that still reports to it.
    """

    def __init__(self, show: Callable[[int], None] | None = None) -> None:
        self.show = show
        self.abandoned = False

    def __call__(self, amount: int) -> None:
        if self.abandoned:
            raise CancelledError
        if self.show:
            self.show(amount)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Advance, ()  # another machine has no bar to draw


@contextmanager
def step(label: str, total: int | None = None) -> Iterator[Advance]:
    """One stretch of work."""
    advance = Advance()
    with ExitStack() as leaving:
        if _displays:
            display = _displays[-1]
            if display.disable:
                display.console.print(f"{label} ...", markup=False, highlight=False)
            task = display.add_task(escape(label), total=total)
            advance.show = partial(display.advance, task)
            leaving.callback(display.remove_task, task)
        try:
            yield advance
        finally:
            advance.abandoned = True
