"""The days that a row covers, where its date is a week, a month, a range or a time in a zone."""

import calendar
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from quaranta.errors import InputError
from quaranta.tables.cells import MISSING, text_of
from quaranta.tables.dates import YEARS, month_of, parse_dates, readings
from quaranta.tables.grid import Grid
from quaranta.tables.labels import fold
from quaranta.tables.ledger import Provenance
from quaranta.tables.source import TableSource
from quaranta.tables.weeks import (
    WHICH_WEEK_ZERO,
    WHICH_WEEKS,
    CellError,
    Week,
    days_of_weeks,
    years_of,
)
from quaranta.tables.wording import quoted

YEAR, NUMBER, MONTH = r"(?P<year>\d{4})", r"(?P<number>\d\d?)", r"(?P<month>[^\W\d_]{3,})\.?"
MARK = r"(?P<mark>w|ew|kw|wk|week|s|se)[ .]?"
MARKED_WEEKS = (rf"{YEAR}[-_/ ]?{MARK}{NUMBER}", rf"{MARK}{NUMBER}[-_/, ]+{YEAR}")
NUMBERED = (rf"{YEAR}[-_/m ]{NUMBER}", rf"{NUMBER}[-/]{YEAR}", rf"{YEAR}(?P<number>\d\d)")
YEARLESS = (rf"(?:{MARK})?{NUMBER}",)
NAMED_MONTHS = (rf"{MONTH}[-/, ]*{YEAR}", rf"{YEAR}[-/ ]?{MONTH}")
RANGE = re.compile(r"(.{6,}?)(?: to | [-–] |–|(?<=-\d\d)/(?=\d{4}-))(.{6,})")
ZONED = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.]*) ?(Z|UTC|GMT|[-+]\d\d:?(?:\d\d)?)", re.IGNORECASE
)
PARTS = {
    "year": (
        *("year", "iso_year", "mmwr_year", "epi_year"),
        *("anno", "annee", "jahr", "meldejahr", "ano", "jaar"),
    ),
    "week": (
        *("week", "iso_week", "mmwr_week", "epi_week", "week_number", "semaine", "settimana"),
        *("woche", "kalenderwoche", "meldewoche", "kw", "semana", "semana_epidemiologica"),
    ),
    "month": ("month", "mese", "mois", "monat", "mes", "maand"),
    "day": ("day",),
}
# What a header says of numbers such as 2024-02. Continental Europe numbers its weeks by ISO 8601.
SAYS_ISO = re.compile(
    r"\b(iso(week|year\w*)?|kw|\w*woche|semaine|settimana|uke|uge|vecka|viikko)\b"
)
SAYS_MMWR = re.compile(r"\b(mmwr\w*|cdc|semana epi\w*)\b")
SAYS_WEEK = re.compile(r"week|\b(wk|yw|yrwk|se|ew|sem|seman\w+|tydzien|tyden|hebdo\w*)\b")
SAYS_MONTH = re.compile(r"month|monat|maand|\b(ym|yyyymm|mese?|mois|mens[iu]\w+|miesiac)\b")


class Period(NamedTuple):
    first: date | None  # None for a plain date
    last: date | None


def is_period(text: str, source: TableSource) -> bool:
    """Whether a header is a week or a month. Six digits may be an id, unless `weeks` is given."""
    numbered = NUMBERED if source.weeks else NUMBERED[:1]
    if _match(YEARLESS, text) and ("w" in text.casefold() or (source.year and source.layout)):
        return True
    return bool(_match(MARKED_WEEKS, text) or _named_month(text) or _match(numbered, text))


def parse_periods(
    cells: Sequence[object],
    header: str,
    source: TableSource,
    reading: Provenance,
    others: Sequence[str] = (),
) -> list[Period]:
    """Return a period for each distinct cell of a column, without a last day where it is not one.

    The `header`, and failing that the `others` of its table, may tell weeks from months.
    """
    texts = [_local(cell, source, reading) for cell in cells]
    named = {}
    if not re.search("%[dejx]", source.date_format or ""):
        named = _named(texts, (header, " ".join([*others, reading.name])), source, reading)
    ends = {text: _ends(text) for text in texts if text not in named}
    plain = list(dict.fromkeys(text for own in ends.values() for text in own))
    days = dict(zip(plain, parse_dates(plain, source.date_format), strict=True))
    return [named.get(text) or _between([days[end] for end in ends[text]]) for text in texts]


def with_one_date_column(grid: Grid, source: TableSource) -> tuple[Grid, TableSource]:
    """Joins columns of the year and the week, or of the year, the month and perhaps the day."""
    keys = [fold(header) for header in grid.headers]
    found = {}
    for part, usual in PARTS.items():
        wanted = [str(source.columns[part])] if part in source.columns else usual
        if positions := [keys.index(fold(header)) for header in wanted if fold(header) in keys]:
            found[part] = positions[0]
    parts: list[str] = [part for part in ("year", "month", "day") if part in found]
    if "week" in found and len(parts) < len(("year", "month", "day")):
        parts = ["year", "week"]
    dates = {"date", "last_day", "datum", "fecha", "data"}
    is_dated = dates & {*source.columns, *map(str.casefold, grid.headers)}
    if is_dated or "year" not in found or not {"week", "month"} & set(parts):
        return grid, source
    texts = [grid.cells[found[part]].map(text_of) for part in parts]
    if parts[1] == "week":
        numbers = texts[1].str.extract(r"^\D*(\d\d?)$")[0]
        joined = (texts[0] + "-" + numbers).fillna(texts[1])
    else:
        joined = texts[0].str.cat(texts[1:], sep="-")
    spent = {
        position for position in found.values() if keys[position] not in map(fold, source.where)
    }
    headers = ["" if position in spent else text for position, text in enumerate(grid.headers)]
    cells, header = grid.cells.copy(), " and ".join(grid.headers[found[part]] for part in parts)
    if parts[1] == "month" or not SAYS_WEEK.search(_words(header)):
        header = f"{header} ({parts[1]})"
    cells[len(headers)] = joined
    columns = {name: own for name, own in source.columns.items() if name not in PARTS}
    source = source.model_copy(update={"columns": columns | {"date": header}})
    return replace(grid, headers=[*headers, header], cells=cells), source


def _match(spellings: Sequence[str], text: str) -> re.Match[str] | None:
    return next(filter(None, (re.fullmatch(each, text, re.IGNORECASE) for each in spellings)), None)


def _named(
    texts: Sequence[str], headers: Sequence[str], source: TableSource, reading: Provenance
) -> dict[str, Period]:
    """Return the period of each text that names a week or a month."""
    labels = {text: found for text in texts if (found := _match(MARKED_WEEKS + NUMBERED, text))}
    yearless = {text: found for text in texts if (found := _match(YEARLESS, text))}
    if len(yearless) <= len(texts) / 2 or any(int(f["number"]) > 53 for f in yearless.values()):
        yearless = {}
    if yearless and source.year is None:
        raise CellError(
            next(iter(yearless)),
            "looks like a week or a month without its year. Give the table the year of its first "
            "row, as in year = 2024, or add a column `year`.",
            setting="year=2024",
        )
    labels |= yearless
    marks = {text: found.groupdict().get("mark") for text, found in labels.items()}
    numbers = {text: int(found["number"]) for text, found in labels.items()}
    years = {text: int(found["year"]) for text, found in labels.items() if text not in yearless}
    bare = {text: (years.get(text, 0), numbers[text]) for text in labels if not marks[text]}
    kind = _stated_numbering(source) or _numbering(bare, headers, reading)
    if yearless and source.year:
        last = 12 if kind == "month" and bare else 52
        by_number = years_of([numbers[text] for text in yearless], source.year, last)
        years |= {text: by_number[numbers[text]] for text in yearless}
    weeks, periods = {}, {text: month for text in texts if (month := _named_month(text))}
    for text, mark in marks.items():
        if years[text] not in YEARS or not (mark or kind != "month"):
            periods[text] = _month(years[text], numbers[text])
        else:
            usual = "mmwr" if str(mark).casefold() in ("ew", "se") else "iso"
            weeks[text] = Week(years[text], numbers[text], usual if kind == "month" else kind)
    days = days_of_weeks(weeks, source.week_year)
    return periods | {text: Period(*ends) for text, ends in days.items()}


def _stated_numbering(source: TableSource) -> str | None:
    if source.months and not source.weeks:
        return "month"
    form = source.date_format or ""
    by_format = {"%U": "%U", "%W": "%W", "%V": "iso", "%m": "month"}
    return source.weeks or next((kind for code, kind in by_format.items() if code in form), None)


def _numbering(
    labels: Mapping[str, tuple[int, int]], headers: Sequence[str], reading: Provenance
) -> str:
    """Tell whether labels such as 2024-02, each a year and a number, are months or which weeks."""
    labels = {text: own for text, own in labels.items() if own[0] in YEARS or not own[0]}
    if not labels or all("m" in text.casefold() for text in labels):
        return "month"
    example, numbers = next(iter(labels)), {number for _, number in labels.values()}
    own, others = map(_words, headers)
    if 0 in numbers and not SAYS_MONTH.search(own):
        zero = next(text for text, (_, number) in labels.items() if number == 0)
        raise CellError(zero, f"looks like a week 0. {WHICH_WEEK_ZERO}")
    for kind, says in (("mmwr", SAYS_MMWR), ("iso", SAYS_ISO)):
        if says.search(own):
            reading.note(f"by their header, dates such as {example} are {kind.upper()} weeks")
            return kind
    if max(numbers) > 12 or SAYS_WEEK.search(own):
        raise CellError(example, f"looks like a week. {WHICH_WEEKS}")
    passes_new_year = any(
        (year + 1, 1) in labels.values() for year, n in labels.values() if n == 12
    )
    is_monthly = SAYS_MONTH.search(others) and not SAYS_WEEK.search(others)
    is_a_frame = not reading.sha256  # it has no keys, and pandas writes its months so
    if SAYS_MONTH.search(own) or passes_new_year or is_monthly or is_a_frame:
        return "month"
    raise CellError(
        example,
        "may be a month or a week, and neither the header nor another date settles it. For "
        f"months, give the table months = true. {WHICH_WEEKS}",
    )


def _words(header: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    return " ".join(map(fold, re.findall(r"[^\W\d_]+", spaced)))


def _named_month(text: str) -> Period | None:
    found = _match(NAMED_MONTHS, text)
    number = found and month_of(found["month"])
    return _month(int(found["year"]), number) if found and number else None


def _month(year: int, number: int) -> Period:
    if year not in YEARS or not 1 <= number <= 12:
        return Period(None, None)
    return Period(date(year, number, 1), date(year, number, calendar.monthrange(year, number)[1]))


def _ends(text: str) -> tuple[str, ...]:
    both = RANGE.fullmatch(text)
    return both.groups() if both and all(map(readings, both.groups())) else (text,)


def _between(days: Sequence[date | None]) -> Period:
    if len(days) == 1:
        return Period(None, days[0])
    return Period(*days) if all(days) else Period(None, None)


def _local(cell: object, source: TableSource, reading: Provenance) -> str:
    """A cell's text, or for a time stamp with a zone its date in the table's `time_zone`."""
    text = text_of(cell)
    if text.casefold() in MISSING:
        return text
    found = ZONED.fullmatch(cell.isoformat() if isinstance(cell, datetime) else text)
    if not found:
        return text
    try:
        stamp = datetime.fromisoformat(found[1] + ("Z" if found[2].isalpha() else found[2]))
    except ValueError:
        return text
    if source.time_zone:
        return stamp.astimezone(_zone(source.time_zone)).date().isoformat()
    if not stamp.utcoffset() and (stamp.hour or stamp.minute):  # midnight is a plain date
        reading.warn(
            "its times are in UTC, and each row is taken to be of its date in UTC, which may be a "
            'day off. Give the table its local time zone, as in time_zone = "Europe/Rome", or '
            'time_zone = "UTC".'
        )
    return text


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f'there is no time zone {quoted(name)}. Give a name such as "Europe/Rome".'
        ) from None
