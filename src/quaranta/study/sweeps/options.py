"""Sweeps as the command line gives and chooses them."""

from collections.abc import Mapping, Sequence
from typing import Any

from quaranta.errors import InputError, Problems
from quaranta.study.reading.document import parse_setting
from quaranta.study.study import Study
from quaranta.study.sweeps.plan import UNNAMED, Plan, plan_sweeps, sections_of

EXAMPLE = "--vary parameters.beta=0.2:0.4:5"


def quick_sweep(vary: Sequence[str], keys: Mapping[str, Any]) -> dict[str, Any]:
    """The setting that adds a sweep to a study, or none if nothing is to `vary`."""
    given = {key: value for key, value in keys.items() if value is not None}
    if not vary:
        if given:
            raise InputError(
                f"{', '.join(given)}: this goes with --vary. To amend a sweep of the study, "
                f"write --set sweeps.NAME.{next(iter(given))}=..."
            )
        return {}
    axes: dict[str, Any] = {}
    with Problems() as problems:
        for text in vary:
            with problems.at(f"--vary {text}"):
                key, axis = _axis(text)
                if axes.setdefault(key, axis) is not axis:
                    raise InputError(f"{key} is varied twice. Keep one.")
    return {UNNAMED: {"axes": axes, **given}}


def _axis(text: str) -> tuple[str, dict[str, Any]]:
    def value(part: str) -> Any:
        return parse_setting(f"value={part}")[1]

    key, _, values = (part.strip() for part in text.partition("="))
    span = values.split(":")
    is_span = len(span) > 1 and not isinstance(value(span[0]), str)
    if not key or not values or (is_span and len(span) > 3):
        raise InputError("write it as key=from:to:steps or key=a,b,c.")
    if is_span:
        return key, dict(zip(("from", "to", "steps"), map(value, span), strict=False))
    return key, {"values": list(map(value, values.split(",")))}


def chosen_sweeps(study: Study, names: Sequence[str]) -> list[Plan]:
    """Those that are named, or else all."""
    if not sections_of(study):
        raise InputError(f"{study.path.name} has no sweep. Add a [sweep], or try {EXAMPLE}.")
    return plan_sweeps(study, names or list(sections_of(study)))
