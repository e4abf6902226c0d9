"""How a command speaks: progress, errors and exit statuses."""

import codecs
import io
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import typer
from rich.console import Console

from quaranta.errors import InputError
from quaranta.jobs.progress import showing

WRONG_INPUT, FAILED, INTERRUPTED = 2, 1, 130
PLAIN_SIGNS = str.maketrans("−–—“”‘’×\u00a0\u202f", "---\"\"''x  ")


def console(*, stderr: bool = False) -> Console:
    """Users' text is printed as it is, and lines are left whole so that paths can be copied."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_any_text() -> None:
    """Redirected output is UTF-8 unless the user says otherwise, and no character stops it."""
    codecs.register_error("legible", _legible)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if is_chosen else "utf-8", errors="legible")


def _legible(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(PLAIN_SIGNS)
    return text.encode("ascii", "backslashreplace").decode(), error.end


@contextmanager
def command(debug: bool) -> Iterator[None]:
    """Shows progress, and turns any error into a message and an exit status."""
    errors = console(stderr=True)
    try:
        with _stopping_as_on_ctrl_c(), showing(errors):
            yield
    except (KeyboardInterrupt, Exception) as error:
        status = _explain(error, errors, debug)
        for note in getattr(error, "__notes__", ()):
            errors.print(note)
        raise typer.Exit(status) from None


def _explain(error: BaseException, errors: Console, debug: bool) -> int:
    """Returns the exit status."""
    if isinstance(error, KeyboardInterrupt):
        errors.print("Stopped. Earlier results are intact; the same command resumes a long job.")
        return INTERRUPTED
    if debug:
        traceback.print_exc()
    if not isinstance(error, InputError):
        hint = "" if debug or isinstance(error, OSError) else "\nAdd --debug for the traceback."
        errors.print(f"Error: {str(error) or type(error).__name__}{hint}", style="red")
        return FAILED
    count = len(error.problems)
    errors.print(f"The input has {count} problem{'s' * (count > 1)}:", style="bold red")
    for problem in error.problems:
        errors.print(f"- {problem}")
    return WRONG_INPUT


@contextmanager
def _stopping_as_on_ctrl_c() -> Iterator[None]:
    """SLURM and containers send SIGTERM. A signal that is ignored, as under nohup, stays so."""
    with ExitStack() as leaving:
        is_main = threading.current_thread() is threading.main_thread()
        for number in (getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP")):
            if is_main and number and signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)
                leaving.callback(signal.signal, number, signal.SIG_DFL)
        yield
