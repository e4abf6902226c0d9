"""This module says in words what a hub's file holds and lacks."""

from collections.abc import Iterator, Sequence

from quaranta.report import words
from quaranta.report.hubverse.requests import Request, required_but_absent
from quaranta.report.hubverse.section import POPULATION

MEANINGS = {
    "weekly": "the weekly count",
    "cumulative": "the running total",
    "change": "the change in the weekly count",
    "peak": "the highest weekly count",
    "peak_week": "the week of the peak",
    "initial": "the first count",
}


def describe(requests: Sequence[Request]) -> Iterator[str]:
    """Say what each target was taken to be, so that a wrong reading is seen."""
    for request in {request.task.target: request for request in requests}.values():
        text = f"{request.task.target!r} as {MEANINGS[request.quantity]}"
        if request.ratio:
            per, out_of = request.ratio
            whole = out_of if isinstance(out_of, str) else "of the stated whole"
            text += f" per {per:,.0f} {'residents' if out_of == POPULATION else whole}"
        yield text


def warnings_about(requests: Sequence[Request]) -> Iterator[str]:
    if absent := list(dict.fromkeys(repr(t.target) for t in required_but_absent(requests))):
        yield (
            f"The hub marks {words.listing(absent)} as required, and the file has none of it. "
            "If the hub insists, add it to `targets`."
        )
