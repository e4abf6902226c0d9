"""Progress bars. They are drawn only inside `showing`, so the library stays quiet by default."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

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


@contextmanager
def step(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """One stretch of work. Call what it yields with the amount done; any thread may."""
    if not _displays:
        yield lambda _: None
        return
    display = _displays[-1]
    if display.disable:
        display.console.print(f"{label} ...", markup=False, highlight=False)
    task = display.add_task(escape(label), total=total)
    try:
        yield lambda amount: display.advance(task, amount)
    finally:
        display.remove_task(task)
