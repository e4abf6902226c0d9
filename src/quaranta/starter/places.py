"""Guessing the columns of ids, names, regions, coordinates and people in a table of places."""

import re
from itertools import zip_longest
from pathlib import Path

from quaranta.errors import Problem, Problems
from quaranta.geography.geography import Geography
from quaranta.geography.places import PLACE_COLUMNS, read_places
from quaranta.starter.constants import NEARLY_UNIQUE
from quaranta.starter.draft import Keys
from quaranta.starter.sheet import Field, Sheet, saying
from quaranta.tables.headings import says
from quaranta.tables.labels import fold, is_total
from quaranta.tables.ledger import recording
from quaranta.tables.subtotals import SUBTOTALS, names_a_sum

CODE = "id location code* codi* cod kod* pcode fips iso nuts* ags geoid insee istat nis ubigeo код"
NAME = "name* nom nombre nome naam nazwa назва*"
REGION = (
    "region* regiao macroreg* macrorreg* state estado provin* departement* departamento* county "
    "canton* prefect* governorate* oblast bundesland land zone wojew* kraj"
)
PEOPLE = (
    "pop popn popul* popol* poblac* resident* inhabit* habitant* abitant* einwohner* bevolk* "
    "inwoner* people persons ludnosc nufus penduduk населен*"
)
NOT_PEOPLE = "dens* dichte* per percent pct share rate growth change km"
KM2, PER_KM2 = "km2 km² sqkm", f"dens* dichte* per hab {PEOPLE}"
PART = "male* female* men women urban rural under over aged age child*"
THOUSANDS = r"thousand|\b1?[,.' ]?000s?\b|milliers|migliaia|\bmiles\b|tausend"


def guess_places(path: Path, keys: Keys) -> tuple[Sheet, Geography]:
    usual = {fold(name) for column in PLACE_COLUMNS for name in (column.name, *column.also)}
    sheet = Sheet("places", path, keys, usual)
    for name, words in (("latitude", "lat latitud* breite*"), ("longitude", "lon long* lng")):
        sheet.take(name, saying((f for f in sheet.free if f.is_numeric), words))
    _guess_population(sheet)
    sizes = [f for f in saying(sheet.free, KM2) if f.is_numeric and not says(f.header, PER_KM2)]
    sheet.take("area_km2", sizes, f"{sizes[0].header!r} is the area in km²." if sizes else "")
    _guess_labels(sheet)
    _guess_subtotals(sheet)
    with sheet.reading(), Problems() as problems:
        return sheet, read_places(sheet.source, problems)


def _guess_subtotals(sheet: Sheet) -> None:
    """The reader warns of a likely sum, and refuses a sure one."""
    problems = Problems()
    with recording() as readings, problems.at():
        read_places(sheet.source, problems)
    warned = [Problem.of(text) for reading in readings for text in reading.warnings]
    if about_sums := [each for each in (*problems.found, *warned) if each.code == SUBTOTALS]:
        found = about_sums[0].reason.partition(". ")[0]  # the rest is advice, which is taken here
        sheet.keys.guess("subtotals", "skip", f"Rows that sum others are left out: {found}.")


def _guess_population(sheet: Sheet) -> None:
    if not sheet.has("population"):
        numbers = [f for f in sheet.free if f.is_numeric and not says(f.header, NOT_PEOPLE)]
        found = saying(numbers, PEOPLE) or [f for f in numbers if not _is_of_codes(f)]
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
    labels = [f for f in sheet.free if not f.is_numeric or _is_of_codes(f)]
    most = max((len(each.labels) for each in labels), default=0)
    # Two places may share a name, and a subtotal may lack a code.
    own = sorted(
        (f for f in labels if len(f.labels) > NEARLY_UNIQUE * most), key=lambda f: -len(f.labels)
    )
    codes = [each for each in filter(_is_of_codes, own) if not says(each.header, NAME)]
    names = [each for each in own if each not in codes]
    names = saying(names, NAME) + names
    if not own and not sheet.has("id"):
        raise sheet.ask("the places' names", [], '--set places.columns.id="HEADER"')
    sheet.take("id", codes or sorted(names, key=lambda f: -len(f.labels)))
    sheet.take("name", [each for each in names if each in sheet.free and codes])
    is_sum = [any(map(names_a_sum, row)) for row in zip(*(f.cells for f in own), strict=True)]
    groups = [f for f in saying(sheet.free, REGION) if len(f.labels) < most and _parts(f, is_sum)]
    sheet.take("region", sorted(groups, key=_is_of_codes))


def _is_of_codes(field: Field) -> bool:
    """No amount is written with a leading zero."""
    return says(field.header, CODE) or any(re.fullmatch(r"0\d+", text) for text in field.labels)


def _parts(field: Field, is_sum: list[bool]) -> bool:
    """Whether it puts every place in one of several groups. The last row may be a sum too."""
    cells = [text for text, skip in zip_longest(field.cells, is_sum) if not skip]
    return all(cells[:-1]) and len({*cells} - {""}) > 1 and not any(map(is_total, cells))
