"""Guessing which columns of a table hold its counts, and writing down how the reader reads them."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from quaranta.errors import InputError
from quaranta.geography.geography import ALL, Geography
from quaranta.geography.matching import PLACE_HEADERS, place_column
from quaranta.geography.series import Reports, read_reports
from quaranta.geography.series_ages import EVERYONE
from quaranta.geography.series_columns import AGE, Expected
from quaranta.starter import calendar
from quaranta.starter.constants import DAYS_FOR_WEEKDAYS, SPLITS_ROWS
from quaranta.starter.draft import Keys
from quaranta.starter.places import CODE, PEOPLE
from quaranta.starter.sheet import Field, Sheet, saying
from quaranta.tables import rhythm
from quaranta.tables.counts import DAYS, rises
from quaranta.tables.delay_columns import headers_of_delays
from quaranta.tables.headings import NEW, RUNNING, says
from quaranta.tables.inquiry import Holds
from quaranta.tables.labels import fold, is_total
from quaranta.tables.line_columns import LineColumns, event_of
from quaranta.tables.table import Column
from quaranta.tables.wording import some

VALUE = "value"  # the readers' name for a table's only column of counts
CONCENTRATION = "concentration"  # as of a virus in wastewater
KINDS = {  # of those that fit a header, the first
    CONCENTRATION: "concentration* copies gc",
    "deaths": "death* died dead deces* decedut* defunc* fallec* muert* obito* todes* morti zgon*",
    "patients": "occup* inpatient* census beds current* ricoverati",
    "admissions": "admi* hospitali* hosp ingres* ricoveri opname* internac*",
    "cases": "case* caso* casi cas fall falle fallzahl* confirm* positiv* infect* notif* gevallen",
}
LEVELS: dict[str, Holds] = {"patients": "people", CONCENTRATION: "measurements"}  # and not events
NOT_COUNTS = f"{PEOPLE} {CODE} rate incidence per percent pct lat latitud* lon long* year age"
USUAL_HEADERS = {"date", "week", "year", *PLACE_HEADERS}
AGES = "age* edad eta alter* idade leeftijd* wiek*"
PARTS = f"{AGES} sex* sesso gender geschlecht"


@dataclass(frozen=True)
class Counts:
    sheet: Sheet
    kind: str
    new: pd.DataFrame  # [the last day of a row, area], never running totals
    days: int  # that a row usually covers


def guess_counts(path: Path, keys: Keys, observation: Keys, geography: Geography) -> Counts:
    """Guess the table's keys into `keys`, and those of `[[observations]]` into `observation`."""
    sheet = Sheet("counts", path, keys, USUAL_HEADERS)
    series = str(observation.stated.get("series", ""))
    if not _guess_line_list(sheet, geography, _kind(series) or _kind(path.stem) or "cases"):
        _guess_columns(sheet, geography)
    value = sheet.field(VALUE)
    title = " ".join([value.header if value else path.stem, *map(str, sheet.source.where.values())])
    kind = "patients" if series == "H" else _kind(series) or _kind(title) or _kind(path.stem)
    kind = kind or "cases"
    reports = _read(sheet, observation, geography, kind)
    table, days = _new_counts(reports, kind)
    if len(table) < 3 or not (table > 0).any(axis=None):
        raise InputError(f"{path.name}: a fit needs three dates or more, and a count above zero.")
    if days == 1 and len(table) >= DAYS_FOR_WEEKDAYS and kind not in LEVELS:
        observation.guess("weekday", True, "Reports may follow the day of the week.")
    return Counts(sheet, kind, table.clip(lower=0), days)


def _guess_line_list(sheet: Sheet, geography: Geography, kind: str) -> bool:
    """Tell whether each row is one patient, and if so write down its dates and its place."""
    source = sheet.source
    ones = [each for each in sheet.free if each.labels == {"1"} and _kind(each.header)]
    counts = Column(VALUE if sheet.has(VALUE) else kind, "number")
    columns = [place_column(geography, required=False)]
    lines = LineColumns(sheet.grid, source, columns, counts, sheet.path.name, event_of(kind))
    with sheet.reading():
        if kind in LEVELS or not lines.is_line_list():
            return False
        found = {"date": lines.counted, "place": lines.place, VALUE: lines.count}
        found |= {"as_of": lines.reported} if lines.reported != lines.counted else {}
    sheet.keys.guess("line_list", True, "Each row is one patient.")
    for name, position in found.items():
        if position is not None:
            sheet.take(name, [sheet.fields[position]])
    sheet.take(VALUE, ones if len(ones) == 1 and set(ones[0].cells) == {"1"} else [])
    return True


def _guess_columns(sheet: Sheet, geography: Geography) -> None:
    by_date = calendar.guess_dates(sheet)
    by_place = sum(bool(geography.fits(f.header)) for f in sheet.free if f.is_numeric)
    by_place = not by_date and by_place >= min(2, len(geography.ids)) and not sheet.has(VALUE)
    if not by_place:
        _guess_place(sheet, geography)
    if not (by_date or by_place):
        _guess_value(sheet)
    _guess_parts(sheet, by_date)


def _kind(text: str) -> str | None:
    if says(text, "in") and says(text, "hospital") and not says(text, f"{NEW} {KINDS['deaths']}"):
        return "patients"
    return next((kind for kind, words in KINDS.items() if says(text, words)), None)


def _read(sheet: Sheet, observation: Keys, geography: Geography, kind: str) -> Reports:
    """Read the counts as the study will, and state each key that the reader has found."""
    holds, period = LEVELS.get(kind, "events"), observation.stated.get("period")
    expected = Expected(holds, period=period, asks=True, has_limits=kind == CONCENTRATION)
    with sheet.reading():
        reports = read_reports(geography, sheet.source, [VALUE], expected)
    for key, value, why, _ in {each.key: each for each in reports.findings}.values():
        keys = observation if key == "period" else sheet.keys
        keys.guess(key, value, f"{why[0].upper()}{why[1:]}, so {key} is {json.dumps(value)}.")
    return reports


def _new_counts(reports: Reports, kind: str) -> tuple[pd.DataFrame, int]:
    """Return the counts [last day, area], and the days that a row usually covers."""
    dates, days = reports.days_covered(VALUE)
    table = reports.cells[VALUE].droplevel("age", axis="columns").set_axis(dates)
    if table.shape[1] > 1:
        table = table.drop(columns=ALL, errors="ignore")
    if reports.rules.cumulative and kind != "patients":
        table = rises(table.cummax()).iloc[1:]
    is_named = DAYS in reports.cells or len(dates) < 2
    return table, int(np.nanmedian(days if is_named else rhythm.steps_of(dates)))


def _guess_place(sheet: Sheet, geography: Geography) -> None:
    def areas(field: Field) -> int:
        texts = (rename.get(text, text) for text in field.labels)
        return len({fit for text in texts for fit in geography.fits(text)} - {ALL})

    rename = sheet.source.rename

    # Numbers could fit ids by chance, so their header must say that they are places.
    words = f"{CODE} {' '.join(PLACE_HEADERS)}"
    labels = [f for f in sheet.free if not f.is_numeric or says(f.header, words)]
    sheet.take("place", sorted(filter(areas, labels), key=areas, reverse=True))
    strangers = [f for f in labels if len(f.labels) > 1 and not says(f.header, PARTS)]
    if not sheet.has("place") and strangers and len(geography.ids) > 1:
        raise InputError(
            f"{sheet.path.name}: no column names the places ({some(geography.names)}); "
            f"{strangers[0].header!r} has {some(sorted(strangers[0].labels))}. Pair each spelling "
            'with a place by --set "counts.rename.YOURS=PLACE". If a file of --places has these in '
            'another column, give --set places.columns.name="HEADER". If the counts are of all '
            "places together, choose rows with --set counts.where.HEADER=VALUE."
        )


def _guess_value(sheet: Sheet) -> None:
    if sheet.has(VALUE):
        return
    numbers = [f for f in sheet.free if f.is_numeric and not calendar.is_of_dates(f)]
    if delays := headers_of_delays([each.header for each in numbers]):
        why = f"{some(delays)} hold the same counts, by how late they were reported."
        sheet.keys.guess("columns", {VALUE: delays}, why)
        return
    numbers = [f for f in numbers if not says(f.header, NOT_COUNTS)] or numbers
    by_kind = ([f for f in numbers if _kind(f.header) == kind] for kind in reversed(KINDS))
    found = next(filter(None, by_kind), numbers)
    found = saying(found, NEW) or [f for f in found if not says(f.header, RUNNING)] or found
    if len(found) != 1:
        raise sheet.ask("the counts to fit", found, '--column "HEADER"')
    others = some(each.header for each in numbers if each not in found)
    unread = f" Not read: {others} (choose with --column)." if others else ""
    sheet.take(VALUE, found, f"{found[0].header!r} holds the counts.{unread}")


def _guess_parts(sheet: Sheet, by_date: bool) -> None:
    """Several rows for a place and a date are summed only if they are its ages or sexes."""
    dated = [] if by_date else calendar.date_fields(sheet)
    keys = [each.cells for each in (*dated, sheet.field("place")) if each]
    rows = list(zip(*keys, strict=True))
    distinct = len(set(rows))
    for field in sheet.free if rows and "duplicates" not in sheet.keys.stated else []:
        is_label = says(field.header, PARTS) or not field.is_numeric
        if not is_label or len(set(zip(rows, field.cells, strict=True))) < SPLITS_ROWS * distinct:
            continue
        header, labels = field.header, sorted(field.labels)
        totals = [text for text in labels if is_total(text) or says(text, EVERYONE)]
        if not says(header, PARTS):
            raise InputError(
                f"{sheet.path.name}: a place has several rows on a date, by {header!r} "
                f'({some(labels)}). Choose with --set "counts.where.{header}={labels[0]}", or '
                "add them up with --set counts.duplicates=sum."
            )
        if fold(header) in map(fold, (AGE.name, *AGE.also)):
            continue  # the reader sums the ages, or takes the row for all of them
        if says(header, AGES):
            sheet.take("age", [field])
        elif totals:
            sheet.keys.guess("where", {header: totals[0]}, f"{totals[0]!r} sums the other rows.")
        else:
            sheet.keys.guess("duplicates", "sum", f"The rows for each {header!r} add up.")
