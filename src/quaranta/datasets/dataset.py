"""A dataset: a geography and named tables, each made only when it is asked for."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import pandas as pd

from quaranta.errors import InputError, unknown
from quaranta.geography.geography import Geography


@dataclass(frozen=True)
class Attribution:
    """The credit and caveats that a report gives for a geography or a table."""

    credits: tuple[str, ...]
    approximation: str = ""


@dataclass(frozen=True)
class Recipe:
    """A way to make a table from the data up to a date, or from all of them.

    A national table has `lay_over`, which suits it to the people and ages of any geography.
    """

    make: Callable[[pd.Timestamp | None], pd.DataFrame]
    provenance: Attribution
    lay_over: Callable[[pd.DataFrame, Geography], pd.DataFrame] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Take one from `load_dataset`."""

    name: str
    make_geography: Callable[[], Geography]
    provenance: Attribution  # of the geography
    recipes: Mapping[str, Recipe]
    sibling: "Dataset | None" = None  # the same places with measured inputs

    def __repr__(self) -> str:
        return f"Dataset({self.name!r}, tables: {', '.join(self.tables)})"

    @cached_property
    def geography(self) -> Geography:
        return self.make_geography()

    @property
    def tables(self) -> tuple[str, ...]:
        return tuple(self.recipes)

    @property
    def measured(self) -> str | None:
        """The name of the dataset that has measured inputs in place of this one's modelled."""
        return self.sibling.name if self.sibling else None

    def table(self, name: str, *, until: date | None = None) -> pd.DataFrame:
        """The named table. With `until`, no dated figure after that day has any part in it."""
        return self._recipe(name).make(None if until is None else pd.Timestamp(until))

    def credits(self, used: Iterable[str] = (), *, places: bool = True) -> list[str]:
        """The sources of the tables `used`, and of the geography unless `places` is false."""
        parts = self._parts(used, places)
        return list(dict.fromkeys(text for part in parts for text in part.credits))

    def approximations(self, used: Iterable[str] = (), *, places: bool = True) -> list[str]:
        """List what is modelled or approximate in the same parts as `credits` names."""
        parts = self._parts(used, places)
        return list(dict.fromkeys(filter(None, (part.approximation for part in parts))))

    def _parts(self, used: Iterable[str], places: bool) -> list[Attribution]:
        of_tables = [self._recipe(name).provenance for name in used]
        return [self.provenance, *of_tables] if places else of_tables

    def _recipe(self, name: str) -> Recipe:
        if name in self.recipes:
            return self.recipes[name]
        if self.sibling and name in self.sibling.recipes:
            raise InputError(
                f"the dataset {self.name!r} has no measured table {name!r}. "
                f"Use --dataset {self.sibling.name}, which downloads it."
            )
        raise unknown(f"table of the dataset {self.name!r} called", name, self.tables)


def by_place(values: pd.Series) -> pd.DataFrame:
    return values.astype(float).rename_axis("place").rename("value").reset_index()


def by_date_and_place(values: pd.DataFrame, name: str) -> pd.DataFrame:
    """A long table from one with a row per date and a column per place."""
    return values.rename_axis(index="date", columns="place").stack().rename(name).reset_index()


def up_to(table: pd.DataFrame, until: pd.Timestamp | None) -> pd.DataFrame:
    if until is None:
        return table
    first = table["date"].min()
    if until < first:
        raise InputError(f"there are no data up to {until:%F}. Choose {first:%F} or later.")
    return table[table["date"] <= until]
