"""How a command speaks: progress, errors and exit statuses."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import typer
from rich.console import Console

from quaranta.errors import InputError
from quaranta.jobs.progress import showing

WRONG_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def console(*, stderr: bool = False) -> Console:
    """Users' text is printed as it is, and lines are left whole so that paths can be copied."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def command(debug: bool) -> Iterator[None]:
    """Shows progress, and turns any error into a message and an exit status."""
    errors = console(stderr=True)
    try:
        with showing(errors):
            yield
    except KeyboardInterrupt:
        errors.print("Stopped. Earlier results are intact; the same command resumes a long job.")
        raise typer.Exit(INTERRUPTED) from None
    except Exception as error:
        if debug:
            traceback.print_exc()
        if not isinstance(error, InputError):
            hint = "" if debug or isinstance(error, OSError) else "\nAdd --debug for the traceback."
            errors.print(f"Error: {str(error) or type(error).__name__}{hint}", style="red")
            raise typer.Exit(FAILED) from None
        count = len(error.problems)
        errors.print(f"The input has {count} problem{'s' * (count > 1)}:", style="bold red")
        for problem in error.problems:
            errors.print(f"- {problem}")
        raise typer.Exit(WRONG_INPUT) from None
