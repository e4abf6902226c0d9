"""These checks hold a calendar's table, its changes and its review against its levels."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from quaranta.errors import InputError, Problem, Problems
from quaranta.geography.geography import Geography
from quaranta.policy.extents import SAME, Order, label_in
from quaranta.policy.orders import NONE, Orders
from quaranta.policy.review import Review
from quaranta.policy.values import as_day, place_mask


def unknown_level(name: str, levels: Collection[str], *others: str) -> InputError:
    """Lists every level. They are few, and the nearest in spelling is often not the one meant."""
    listed = ", ".join(map(repr, [*_with_none(levels), *others]))
    text = f"there is no level {name!r}. Choose from {listed}."
    return InputError(Problem(text, code="unknown name"))


def check_labels(levels: Collection[str], orders: Orders, problems: Problems) -> None:
    """Checks that each row of a table has one of the levels."""
    known = _with_none(levels)
    labels = {label_in(name, orders) for name in known}
    if len(labels) < len(known):
        problems.add("levels: two names differ only by their spelling. Rename one.")
    for label, row in sorted(orders.rows.items(), key=lambda pair: pair[1]):
        if label and label not in labels:
            problems.add(
                f"{orders.name}, row {row}: {unknown_level(label, levels)} Or add it to "
                "`levels`, or respell it with `rename`."
            )
    if levels and "" in orders.rows:
        problems.add(
            f"{orders.name}: there is no column `level`, nor one for any of "
            f'{", ".join(levels)}. Name its header with columns = {{ level = "..." }}.'
        )


def check_against(
    levels: Collection[str], against: str | None, orders: Orders, problems: Problems
) -> None:
    """Checks that some level is stricter than the one that they are to be set against."""
    if against in (None, NONE):
        return
    if not (orders.exclusive and levels):
        problems.add("against: each of these measures is set against `none`. Remove this.")
    elif against not in levels:
        problems.add(f"against: {unknown_level(str(against), levels)}")
    elif against == list(levels)[-1]:
        problems.add(f"against: no level is stricter than {against!r}. Name a milder one.")


def check_changes(
    levels: Collection[str],
    replacements: Mapping[str, str],
    further: Sequence[Order],
    geography: Geography,
    problems: Problems,
) -> None:
    """Checks the levels, dates and places in a calendar's `replace` and `then`."""
    known = _with_none(levels)
    for name in {*replacements, *replacements.values()} - {*known}:
        problems.add(f"replace: {unknown_level(name, levels)}")
    for order in further:
        with problems.at("then"):
            if order.level not in (*known, SAME):
                raise unknown_level(order.level, levels, SAME)
            if order.until is not None and as_day(order.until) < as_day(order.start):
                raise InputError(f"an order ends before its start on {order.start}.")
            place_mask(tuple(order.places), geography)


def check_review(
    levels: Collection[str],
    review: Review,
    orders: Orders,
    first: np.datetime64 | None,
    problems: Problems,
) -> None:
    """Checks that a review can choose among the levels, from a date within the run."""
    if not (orders.exclusive and levels):
        problems.add("review: it chooses among `levels`, of which a place has one at a time.")
    if review.start is None or (first is not None and as_day(review.start) < first):
        problems.add("review.start: give the date of the first review, not before the run's.")


def _with_none(levels: Collection[str]) -> list[str]:
    return list(dict.fromkeys([*levels, NONE]))
