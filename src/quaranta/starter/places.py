"""Which columns of a table of places are the ids, names, regions, coordinates and people."""

import re
from pathlib import Path

from quaranta.errors import Problems
from quaranta.geography.geography import Geography
from quaranta.geography.places import PLACE_COLUMNS, read_places
from quaranta.starter.draft import Keys
from quaranta.starter.sheet import Field, Sheet, saying, says
from quaranta.tables.labels import fold, is_total
from quaranta.tables.provenance import recording

CODE = "id location code* codi* cod kod* pcode fips iso nuts* ags geoid insee istat nis код"
NAME = "name* nom nombre nome naam nazwa назва*"
REGION = "region* regiao state estado provin* oblast bundesland land zone wojew*"
PEOPLE = (
    "pop popn popul* popol* poblac* resident* inhabit* habitant* abitant* einwohner* bevolk* "
    "inwoner* people persons ludnosc nufus penduduk населен*"
)
NOT_PEOPLE = "dens* dichte* per percent pct share rate growth change km"
PART = "male* female* men women urban rural under over aged age child*"
THOUSANDS = r"thousand|\b1?[,.' ]?000s?\b|milliers|migliaia|\bmiles\b|tausend"


def guess_places(path: Path, keys: Keys) -> tuple[Sheet, Geography]:
    usual = {fold(name) for column in PLACE_COLUMNS for name in (column.name, *column.also)}
    sheet = Sheet("places", path, keys, usual)
    for name, words in (("latitude", "lat latitud* breite*"), ("longitude", "lon long* lng")):
        sheet.take(name, saying((f for f in sheet.free if f.is_numeric), words))
    _guess_population(sheet)
    _guess_labels(sheet)
    geography, warnings = _read(sheet)
    if sums := [text for text in warnings if "subtotals" in text]:
        keys.guess(
            "subtotals", "skip", f"Rows that sum others are left out. {sums[0].split('. ')[0]}."
        )
        geography, _ = _read(sheet)
    return sheet, geography


def _read(sheet: Sheet) -> tuple[Geography, list[str]]:
    with sheet.reading(), recording() as readings, Problems() as problems:
        geography = read_places(sheet.source, problems)
    return geography, [text for each in readings for text in each.warnings]


def _guess_population(sheet: Sheet) -> None:
    if not sheet.has("population"):
        numbers = [f for f in sheet.free if f.is_numeric and not says(f.header, NOT_PEOPLE)]
        found = saying(numbers, PEOPLE) or [f for f in numbers if not says(f.header, CODE)]
        found = [f for f in found if not says(f.header, PART)] or found
        found = _latest(saying(found, "total*") or found)
        if len(found) != 1:
            raise sheet.ask("the population", found, '--set places.columns.population="HEADER"')
        sheet.take("population", found)
    people = sheet.field("population")
    if people and re.search(THOUSANDS, people.header, re.IGNORECASE):
        sheet.keys.guess("scale", 1000, f"{people.header!r} is in thousands.")


def _latest(fields: list[Field]) -> list[Field]:
    """The last of several columns that differ only in their year."""
    stems = {re.sub(r"(19|20)\d\d", "", each.header) for each in fields}
    return [max(fields, key=lambda each: each.header)] if len(stems) == 1 else fields


def _guess_labels(sheet: Sheet) -> None:
    labels = [f for f in sheet.free if not f.is_numeric or says(f.header, CODE)]
    most = max((len(each.labels) for each in labels), default=0)
    # Two places may share a name, and a subtotal may lack a code.
    own = sorted((f for f in labels if len(f.labels) > 0.7 * most), key=lambda f: -len(f.labels))
    codes = [each for each in saying(own, CODE) if not says(each.header, NAME)]
    names = [each for each in own if each not in codes]
    names = saying(names, NAME) + names
    if not own and not sheet.has("id"):
        raise sheet.ask("the places' names", [], '--set places.columns.id="HEADER"')
    sheet.take("id", codes or sorted(names, key=lambda f: -len(f.labels)))
    sheet.take("name", [each for each in names if each in sheet.free and codes])
    groups = [f for f in saying(sheet.free, REGION) if 1 < len(f.labels) < most and _is_full(f)]
    sheet.take("region", sorted(groups, key=lambda each: says(each.header, CODE)))


def _is_full(field: Field) -> bool:
    return all(field.cells[:-1]) and not any(map(is_total, field.labels))
