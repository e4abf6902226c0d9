"""The files and datasets behind a study, each read once however many scenarios use it."""

import copy
import os
import re
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path, PureWindowsPath
from typing import Any, TypeVar

import pandas as pd

from quaranta.arrays import safe_divide
from quaranta.datasets.catalogue import load_dataset
from quaranta.datasets.countries.country import COUNTRY
from quaranta.datasets.dataset import Dataset
from quaranta.errors import InputError, Problems, unknown
from quaranta.geography.ages import with_ages, without_ages
from quaranta.geography.boundaries import with_boundaries
from quaranta.geography.flows import is_modelled, read_flows
from quaranta.geography.geography import Geography
from quaranta.geography.merge import merge
from quaranta.geography.mobility import with_flows_per_total
from quaranta.geography.read import read_geography, with_labels
from quaranta.geography.section import GeographySection
from quaranta.observations.section import ObservationsSection
from quaranta.policy.values import is_formula
from quaranta.schema import PER_CENT
from quaranta.tables.ledger import Provenance, recording, unrecorded
from quaranta.tables.source import TableSource
from quaranta.tables.wording import quoted

FROM_DATASET = "dataset:"
FROM_DATASETS = (FROM_DATASET, COUNTRY)  # the study's own, or any country's
LOOKS_LIKE_A_PATH = re.compile(r".*[^\s.]\.[A-Za-z]\w*|.*\\.*|[.~]*/.*")
Kept = TypeVar("Kept")
Provider = Callable[[TableSource], pd.DataFrame]


class Sources:
    """The sources find a study's tables, cache what is made of them, and record what was read."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.used: dict[str, list[str]] = {}  # the tables taken from each dataset
        self.providers: dict[str, Provider] = {}  # of tables that are named as "prefix:NAME"
        self.readings: list[Provenance] = []
        self.until: date | None = None  # rows dated later are not read
        self.observations: Sequence[ObservationsSection] = ()  # from which a run may start
        self.known_ahead: Collection[str] = ()  # the calendars that `until` leaves whole, by name
        self._cut: set[str] = set()  # the tables that `until` has applied to
        self._cuts_no_more = False
        self._kept: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Returns what `make` gave the first time that this key was asked for."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Adds the files that are read in the block to `readings`."""
        with recording() as readings:
            yield
        self.readings = list({repr(r): r for r in [*self.readings, *readings]}.values())

    def branch(self) -> "Sources":
        """Returns a copy that has all that was read so far. What it reads is dropped with it."""
        branch = copy.copy(self)
        branch._kept = dict(self._kept)
        return branch

    def as_of(self, until: date | None) -> "Sources":
        """Returns sources that read the tables again as they stood on a date, but the geography."""
        earlier = copy.copy(self)
        earlier.until, earlier._cut = until, set()
        earlier._kept = {k: v for k, v in self._kept.items() if isinstance(v, Dataset | Geography)}
        return earlier

    def for_scenarios(self) -> "Sources":
        """Returns sources that do not cut at `until` a table which only a scenario names.

        Such a table is a plan for the future, and not a record of the past.
        """
        others = copy.copy(self)
        others._cuts_no_more = True
        return others

    def cut_on(self, given: str | TableSource) -> date | None:
        """Returns the date after which the rows of a table that has been found are not read."""
        return (
            self.until if (given if isinstance(given, str) else given.file) in self._cut else None
        )

    def dataset(self, name: str) -> Dataset:
        dataset = self.once(("dataset", name), lambda: load_dataset(name))
        self.used.setdefault(name, [])
        return dataset

    def path(self, text: str) -> Path:
        """Resolves a path from the study's folder, even one that was written on Windows."""
        path = self.folder / text
        return path if "\\" not in text else self.folder / PureWindowsPath(text).as_posix()

    def is_unmeasured(self, given: str | TableSource, dataset: str | None) -> bool:
        """Tells whether a table exists only in the measured version of the dataset."""
        file = given if isinstance(given, str) else given.file
        if dataset is None or not file.startswith(FROM_DATASET):
            return False
        name, own = file.removeprefix(FROM_DATASET), self.dataset(dataset)
        return name not in own.tables and own.sibling is not None and name in own.sibling.tables

    def table(
        self,
        given: str | TableSource,
        dataset: str | None,
        *,
        until: date | None = None,
        geography: Geography | None = None,
    ) -> TableSource | pd.DataFrame:
        """Finds a table for `read_table`.

        A dataset's is made from the data up to `until`, and a national one laid over `geography`.
        """
        source = TableSource(file=given) if isinstance(given, str) else given
        for prefix, provider in self.providers.items():
            if source.file.startswith(prefix):
                return provider(source)
        if not self._cuts_no_more:
            self._cut.add(source.file)
        cut = self.cut_on(source)
        until = min(filter(None, (until, cut)), default=None)
        if not source.file.startswith(FROM_DATASETS):
            if cut:
                source = source.known_on(cut)
            return source.model_copy(update={"file": str(self.path(source.file))})
        return self._of_a_dataset(source, *_named_in(source.file, dataset), until, geography)

    def _of_a_dataset(
        self,
        source: TableSource,
        dataset: str,
        name: str,
        until: date | None,
        geography: Geography | None,
    ) -> pd.DataFrame:
        if source.model_fields_set - {"file", "columns", "falling"} or source.falling not in (
            "hold",
            "gap",
        ):
            raise InputError(
                f'{source.file} is clean already: only `columns` and falling = "gap" apply to it.'
            )
        frame = self.once(
            (dataset, name, until), lambda: self.dataset(dataset).table(name, until=until)
        )
        if name not in self.used[dataset]:
            self.used[dataset].append(name)
        if lay_over := self.dataset(dataset).recipes[name].lay_over:
            if geography is None:
                raise InputError(f"{source.file} is not a table for this key. Give a file instead.")
            frame = lay_over(frame, geography)
        for ours, theirs in source.columns.items():
            headers = [theirs] if isinstance(theirs, str) else theirs
            for header in set(headers) - set(frame):
                raise unknown(f"column of {source.file} called", header, frame)
            column = (
                frame[headers].sum(axis=1, skipna=False) if len(headers) > 1 else frame[headers[0]]
            )
            frame = frame.assign(**{ours: column})
        if source.falling == "gap":
            numbers = frame.select_dtypes("number")
            frame = frame.assign(**numbers.mask(numbers < 0))
        return frame

    def table_of_numbers(
        self, given: str | TableSource, dataset: str | None, geography: Geography | None = None
    ) -> TableSource | pd.DataFrame:
        """Finds the table of a key that also takes a number, and refuses text that is neither."""
        if isinstance(given, str) and not given.startswith((*FROM_DATASETS, *self.providers)):
            # Unlike Path.exists, this does not fail on text that is too long for a name.
            is_there = os.path.exists(self.path(given))  # noqa: PTH110
            if is_formula(given) and not is_there:
                _refuse_what_is_no_path(given)
        return self.table(given, dataset, geography=geography)

    def finest_geography(self, section: GeographySection) -> Geography:
        """Returns the geography in the age bands of its own table, before any were joined."""
        if section.ages is not None and section.dataset is None:
            joining = {"contacts": None, "age_bands": None, "reciprocal": False, "flows": None}
            section = section.model_copy(update=joining | {"boundaries": None})
        with unrecorded():
            return self.once(repr(section), lambda: self._geography(section))

    def geography(self, section: GeographySection, problems: Problems) -> Geography | None:
        """Reads the geography. If flows or boundaries are faulty, checking goes on without them."""
        with problems.at("geography"):
            return self.once(repr(section), lambda: self._geography(section))
        with Problems().at():
            bare = {"flows": None, "boundaries": None}
            return self._geography(section.model_copy(update=bare))
        return None

    def _geography(self, section: GeographySection) -> Geography:
        if (section.dataset is None) == (section.places is None):
            raise InputError('give either places = "places.csv" or dataset = "italy".')
        tables: dict[str, Any] = {
            key: self._geography_table(given, section.dataset)
            for key in ("regions", "flows", "ages", "contacts")
            if (given := getattr(section, key)) is not None
        }
        tables |= section.model_dump(include={"age_bands", "reciprocal", "split_bands"})
        if section.places is None:
            geography = self._from_dataset(section, tables)
        else:
            places = section.places
            geography = read_geography(
                places if isinstance(places, dict) else self.table(places, None),
                boundaries=self.path(section.boundaries) if section.boundaries else None,
                aliases=section.aliases,
                **tables,
            )
        if section.population:
            geography = _scaled(geography, section.population)
        if section.rest and not isinstance(section.merge, dict):
            raise InputError("rest: it names those left out of `merge`. List groups there.")
        if section.merge:
            geography = merge(geography, section.merge, section.rest)
        return with_flows_per_total(geography) if section.flows_per == "total" else geography

    def _geography_table(self, given: Any, dataset: str | None) -> Any:
        if isinstance(given, dict):
            cells = [(age, other, n) for age, row in given.items() for other, n in row.items()]
            return pd.DataFrame(cells, columns=["age", "contact_age", "contacts"])
        return given if is_modelled(given) else self.table(given, dataset)

    def _from_dataset(self, section: GeographySection, tables: dict[str, Any]) -> Geography:
        geography = self.dataset(str(section.dataset)).geography
        geography = with_labels(geography, tables.pop("regions", None), section.aliases)
        if section.boundaries and geography.boundaries:
            raise InputError("boundaries: the dataset has its own. Remove the key.")
        if section.boundaries:
            geography = with_boundaries(geography, self.path(section.boundaries), locate=False)
        if "flows" in tables:
            geography = replace(geography, flows=read_flows(geography, tables.pop("flows")))
        wants_ages = any(value is not None and value is not False for value in tables.values())
        return with_ages(geography, **tables) if wants_ages else without_ages(geography)


@dataclass(frozen=True, eq=False)
class DatasetTable:
    """A dataset's table, to be made from what had been published by any date."""

    given: str | TableSource
    dataset: str | None
    sources: Sources

    def __call__(self, until: date) -> TableSource | pd.DataFrame:
        return self.sources.table(self.given, self.dataset, until=until)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker is sent the table's name, without all else that the study has read."""
        return DatasetTable, (self.given, self.dataset, Sources(self.sources.folder))


def _named_in(text: str, own: str | None) -> tuple[str, str]:
    """Returns the dataset and the table that "dataset:beds" or "country:Kenya/beds" names."""
    if text.startswith(COUNTRY):
        dataset, _, name = text.partition("/")
        if not name:
            raise InputError(f'{text} names no table. Add one, as in "{dataset}/contacts".')
        return dataset, name
    if own is None:
        raise InputError(f"{text} needs a dataset. Name one, or give a file instead.")
    return own, text.removeprefix(FROM_DATASET)


def refuse_misspelt_number(text: str) -> None:
    """Refuses a bare prior, a per cent or a number with a comma, and says how it is written."""
    if re.fullmatch(r"\s*[a-z_]*(normal|uniform|beta|gamma|exponential)\(.*\)\s*", text):
        raise InputError(
            f"{text!r} is a prior. Where a key takes one, it stands beside a value, as in "
            f'{{ value = 1, prior = "{text}" }}.'
        )
    if share := PER_CENT.fullmatch(text):
        number = float(share[1].replace(",", ".")) / 100
        raise InputError(
            f"only [initial] takes per cent. Give a number: {text.strip()} of one is {number:g}."
        )
    if re.fullmatch(r"\s*-?\d+([, .']\d+)+\s*", text):
        raise InputError(f"{text!r} is no number. Write one as 2.5 or 10_000, without quotes.")


def _refuse_what_is_no_path(text: str) -> None:
    if LOOKS_LIKE_A_PATH.fullmatch(text):
        return
    refuse_misspelt_number(text)
    raise InputError(
        f"{quoted(text)} is neither a number nor a file, and this key takes no formula. Give a "
        "number or a file. Only [parameters], and a measure's `scale` and `set`, take one."
    )


def _scaled(geography: Geography, population: float) -> Geography:
    """Scales the residents and the flows alike, to this total population."""
    factor = safe_divide(population, geography.population.sum())
    flows = None if geography.flows is None else geography.flows * float(factor)
    return replace(geography, population=geography.population * factor, flows=flows)
