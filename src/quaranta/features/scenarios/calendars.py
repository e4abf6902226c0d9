"""Calendars in words, for `quaranta check` and for the report."""

from collections.abc import Iterator

import numpy as np

from quaranta.engine.simulation import Simulation
from quaranta.policy.calendar import Calendar
from quaranta.policy.orders import NONE
from quaranta.report import words
from quaranta.tables.wording import counted
from quaranta.time_units import ONE_DAY


def calendars_of(simulation: Simulation) -> list[Calendar]:
    return [measure for measure in simulation.measures if isinstance(measure, Calendar)]


def orders_in_words(calendar: Calendar) -> str:
    """Say which table a calendar follows, and how a scenario has changed it."""
    told = [f"as {calendar.orders.name} says"]
    told += [f"with {old} read as {new}" for old, new in calendar.replace.items() if old != new]
    if calendar.shift:
        way = "later" if calendar.shift > 0 else "earlier"
        told.append(f"{counted(abs(int(calendar.shift)), 'day')} {way}")
    for order in calendar.then:
        until = f" until {words.day(order.until)}" if order.until else ""
        where = f" in {words.listing(order.places, 3)}" if order.places else ""
        told.append(f"then {order.level} from {words.day(order.start)}{until}{where}")
    return ", ".join(told)


def levels_in_words(calendar: Calendar, simulation: Simulation) -> Iterator[str]:
    """Say for each level in how many places it is in force during the run, and for how long."""
    geography, dates = simulation.geography, simulation.dates
    shares = calendar.shares_under(dates, geography)
    if shares and calendar.orders.exclusive and NONE not in shares:
        rest = 1 - np.sum(list(shares.values()), axis=0)
        shares |= {NONE: rest * (rest > 1e-6)} if rest.max() > 1e-6 else {}
    for name, share in shares.items():
        if not (on := dates[share.any(axis=1)]).size:
            yield f"{name}: never"
            continue
        days = np.average(share[:-1].sum(axis=0), weights=geography.residents)
        yield (
            f"{name}: in {share.any(axis=0).sum():,} of {len(geography.ids):,} places between "
            f"{on[0]} and {on[-1]}; {words.number(days)} days for the average resident"
        )


def run_out(simulation: Simulation) -> Iterator[str]:
    """Caution against a table whose orders for most people all stop at once, within the run."""
    geography, dates = simulation.geography, simulation.dates
    for calendar in calendars_of(simulation):
        last = calendar.orders.dates[-1] + int(calendar.shift) * ONE_DAY
        if calendar.until is not None or not dates[0] < last < dates[-1]:
            continue
        extents = calendar.extents(dates, geography).values()
        covered = np.minimum(np.sum([np.abs(extent) for extent in extents], axis=0), 1)
        day = simulation.day_of(last)
        before = np.average(covered[day - 1], weights=geography.residents)
        if before > 0.5 and not covered[day:].any():
            yield (
                f"The calendar “{calendar.name}” has no orders from {words.day(last)} on, so they "
                f'are all lifted then. To keep them, add then = [{{ start = {last}, level = "same" '
                f"}}]. If this is meant, add until = {last}."
            )
