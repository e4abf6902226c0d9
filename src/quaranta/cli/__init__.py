"""One thin module per command. Each imports what it needs only when it runs."""

import gc
import os

import typer

from quaranta.cli import backtest, check, fit, init, optimize, run, schema, sweep
from quaranta.cli.options import version

app = typer.Typer(
    help="What closing or reopening places does to hospitals and incomes, place by place.",
    epilog="Example: quaranta run",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
app.callback()(version)
app.command()(run.run)
app.command()(fit.fit)
app.command()(sweep.sweep)
app.command()(optimize.optimize)
app.command()(backtest.backtest)
app.command()(check.check)
app.command()(init.init)
app.command()(schema.schema)


def main() -> None:
    # The matrices are small, and OpenBLAS's waiting threads would spin on the workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The imports make a million lasting objects, which the collector would scan again and again.
    gc.set_threshold(100_000)
    try:
        app(prog_name="quaranta")
    finally:
        gc.freeze()  # nor need it scan them on the way out
