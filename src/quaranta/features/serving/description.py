"""The sentence that says how a choice differs from the scenario that it started from."""

from itertools import groupby
from typing import Any

from quaranta.features.serving.control import Changes, Control
from quaranta.geography.geography import Geography
from quaranta.report import words
from quaranta.report.frames import area_names
from quaranta.study.build import Scenario

MOST_TOLD = 3  # places, and orders


def description_of(scenario: Scenario, changes: Changes) -> str:
    """Describe a changed scenario. Its own description is left out, since it may now be untrue."""
    origin, told = scenario.in_a_sentence, changes_in_words(scenario, changes)
    return f"As {origin}, but for: {told}." if told else f"As {origin}."


def changes_in_words(scenario: Scenario, changes: Changes) -> str:
    """List what was changed, measure by measure."""
    geography, told = scenario.simulation.geography, []
    for name, own in groupby(changes, lambda change: change[0].measure):
        phrases = ", ".join(_phrase(control, value, geography) for control, value in own)
        told.append(phrases if name is None else f"“{name}” {phrases}")
    return "; ".join(told)


def _phrase(control: Control, value: Any, geography: Geography) -> str:
    label = control.label[0].lower() + control.label[1:] if control.measure else control.label
    match control.kind:
        case "switch":
            return "added" if value else "left out"
        case "choice":
            return f"with {control.key[-1]} read as {value}"
        case "places":
            return _where(value, geography)
        case "orders":
            orders = [_order(order, geography) for order in value]
            return f"with {words.listing(orders, MOST_TOLD)}"
        case "date" if control.measure is None:
            moved = f"{words.day(value)} instead of {words.day(control.value)}"
            return f"{control.key[-1].replace('_', ' ')} on {moved}"
        case "date" | "end":
            return f"{label} {words.day(value) if value else 'the end'}"
        case "factor":
            return f"{label} × {value:g}"
        case "share":
            return f"{label} {words.percent(value)}"
    return label.replace("…", f"{value:g}") if "…" in label else f"{label} = {value:g}"


def _order(order: dict[str, Any], geography: Geography) -> str:
    grade = f" at grade {order['grade']:g}" if "grade" in order else ""
    start, until = order["start"], order["until"]
    dates = f"from {words.day(start, year=start.year != until.year)} until {words.day(until)}"
    return f"{order['level']}{grade} {_where(order.get('places', []), geography)} {dates}"


def _where(areas: list[str], geography: Geography) -> str:
    names = area_names(geography)
    listed = words.listing((names[geography.label(area)] for area in areas), MOST_TOLD)
    return f"in {listed}" if areas else "everywhere"
