"""Sliders for the numbers in a measure's conditions, and for the bands of its weekly review."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from string import ascii_lowercase
from typing import Any

import numpy as np

from quaranta.errors import InputError
from quaranta.features.serving.control import Control, Piece, between, number_control
from quaranta.keys import Key
from quaranta.policy.condition import parse_condition
from quaranta.policy.section import MeasureSection
from quaranta.study.named_dates import CONDITION

NUMERAL = re.compile(r"(?<![\w.])(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\w.])")
VERBS = {"start": "Starts", "until": "Ends"}
BANDS = {"load_bands": ("a load", 0.01, 1.5), "growth_bands": ("a weekly growth", -0.5, 1.0)}


def thresholds_of(key: Key, written: MeasureSection) -> Iterator[Control]:
    """Offer each threshold of a measure, under a key that ends in its position from 1."""
    for edge in VERBS:
        if is_condition(text := getattr(written, edge)):
            yield from _of_condition(key, edge, text)
    if written.review is None:
        return
    review = written.review.model_dump(exclude_unset=True, by_alias=True)
    for name, (what, low, high) in BANDS.items():
        for at, value in enumerate(review.get(name, ())):
            own, label = key / "review" / name / str(at + 1), f"Band {at + 2} begins at {what} of"
            piece = Piece("review", review, partial(_with_band, name, at))
            yield between(Control(own, "share", label, value, piece=piece), low, high)


def is_condition(edge: object) -> bool:
    return isinstance(edge, str) and bool(CONDITION.search(edge))


def _of_condition(key: Key, edge: str, text: str) -> Iterator[Control]:
    numerals = list(NUMERAL.finditer(text))
    movable = [at for at in range(len(numerals)) if _is_threshold(text, at)]
    letters = dict(zip(movable, ascii_lowercase if movable[1:] else "…", strict=False))
    shown = text
    for at in reversed(letters):
        shown = _with_text(shown, at, letters[at])
    for number, (at, letter) in enumerate(letters.items(), start=1):
        label = f"{VERBS[edge]} when {shown}" + (f": {letter}" if movable[1:] else "")
        control = number_control(key / edge / str(number), label, float(numerals[at][0]), 0.0)
        yield replace(control, piece=Piece(edge, text, partial(_with_number, at)))


def _is_threshold(text: str, at: int) -> bool:
    """Tell a threshold from a number that shapes the test, such as the days of a mean."""
    with suppress(InputError):
        return parse_condition(_with_text(text, at, "0.5")).test == parse_condition(text).test
    return False


def _with_number(at: int, text: str, value: float) -> str:
    return _with_text(text, at, np.format_float_positional(value, trim="-"))


def _with_text(text: str, at: int, numeral: str) -> str:
    start, end = list(NUMERAL.finditer(text))[at].span()
    return text[:start] + numeral + text[end:]


def _with_band(name: str, at: int, review: dict[str, Any], value: float) -> dict[str, Any]:
    return review | {name: [*review[name][:at], value, *review[name][at + 1 :]]}
