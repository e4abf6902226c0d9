"""The keys that give a first study a country's ages, contacts, beds and economy."""

import difflib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from quaranta.datasets.countries.country import COUNTRY, bare_name, load_country
from quaranta.datasets.countries.national import LackingError
from quaranta.datasets.dataset import Dataset
from quaranta.geography.ages import with_ages
from quaranta.geography.geography import Geography
from quaranta.keys import BETA
from quaranta.models.expression import names_in
from quaranta.models.model import Model
from quaranta.starter.constants import AGE_BANDS, SAME_NAME
from quaranta.starter.counts import USUAL_HEADERS
from quaranta.starter.disease import Disease
from quaranta.starter.draft import Keys
from quaranta.starter.sheet import Sheet
from quaranta.study.sources import FROM_DATASET
from quaranta.tables.labels import fold

NAMES_OF_TABLES = {"beds": "hospital beds", "workers": "jobs by sector"}


@dataclass
class Country:
    """A country supplies a study's inputs, and notes those that it lacks.

    Attributes:
        lender: the country whose figures stand in for those that are lacking.
        has_the_places: whether the study's places are its areas, and not the user's own.
        notes: what is lacking or borrowed, for the terminal and the report.
    """

    dataset: Dataset
    lender: Dataset | None
    has_the_places: bool
    notes: list[str] = field(default_factory=list)

    @classmethod
    def named(cls, name: str, lender: str | None, *, has_the_places: bool) -> "Country":
        return cls(load_country(name), load_country(lender) if lender else None, has_the_places)

    @property
    def name(self) -> str:
        return self.dataset.name.removeprefix(COUNTRY)

    def supply(self, disease: Disease, geography: Geography) -> None:
        """Write the country's inputs among a disease's keys."""
        if self.has_the_places:
            disease.geography.guessed = {"dataset": self.dataset.name} | disease.geography.guessed
        self._supply_ages(disease, geography)
        self._supply_beds(disease)
        self._supply_economy(disease)
        if self.lender and all(_has(self.dataset, table) for table in NAMES_OF_TABLES):
            self.notes.append(f"Nothing is borrowed, since {self.name} has its own beds and jobs.")

    def _reference(self, dataset: Dataset, table: str) -> str:
        is_own = dataset is self.dataset and self.has_the_places
        return f"{FROM_DATASET}{table}" if is_own else f"{dataset.name}/{table}"

    def _owner(self, table: str) -> Dataset | None:
        """Find whose table to use: the country's own, or else the lender's."""
        if _has(self.dataset, table):
            return self.dataset
        lacking = f"The sources have no {NAMES_OF_TABLES[table]} for {self.name}"
        if self.lender is None:
            self.notes.append(
                f"{lacking}, so the study has none. Give your own, or borrow another country's "
                "with init's --borrow."
            )
            return None
        self.lender.table(table)  # refuses if it has none either
        self.notes.append(f"{lacking}. Those of {self.lender.name.removeprefix(COUNTRY)} stand in.")
        return self.lender

    def _supply_ages(self, disease: Disease, geography: Geography) -> None:
        keys, parameters = disease.geography, disease.parameters
        is_per_contact = "contacts" in keys.values or "R0" in parameters.values
        if not (is_per_contact or _can_take_ages(disease.model, parameters)):
            self.notes.append("This model was written without ages, so the study has none.")
            return
        disease.files.clear()  # the gallery's invented ages and contacts
        for table in ("ages", "contacts"):
            keys.reasons.pop(table, None)
            keys.guess(table, self._reference(self.dataset, table))
        keys.guess("age_bands", AGE_BANDS, "Any bands of five years will do. More take longer.")
        if not is_per_contact:
            tables = {table: self.dataset.table(table) for table in ("ages", "contacts")}
            matrices = with_ages(geography, **tables, age_bands=AGE_BANDS).contacts
            contacts = np.abs(np.linalg.eigvals(np.sum(list(matrices.values()), axis=0))).max()
            why = "It is divided among the day's contacts, which keeps the model's R0."
            parameters.guess(BETA, f"({parameters.values[BETA]}) / {contacts:.3g}", why)

    def _supply_beds(self, disease: Disease) -> None:
        if "H" not in disease.model.series or (owner := self._owner("beds")) is None:
            return
        year = owner.table("beds")["year"].item()
        why = f"All hospital beds per head in {year}, everywhere. Write the free ones, if you can."
        disease.capacities.reasons.pop("beds", None)
        disease.capacities.guess("beds", self._reference(owner, "beds"), why)
        disease.limits["beds"] = "H"

    def _supply_economy(self, disease: Disease) -> None:
        keys, model = disease.economy, disease.model
        if owner := self._owner("workers"):
            why = "National jobs by sector, spread by population."
            keys.guess("workers", self._reference(owner, "workers"), why)
            income, basis = "income", "each sector's value added"
            if not _has(owner, income):
                income, basis = "mean_income", "national income"
                self.notes.append(
                    f"The sources have no value added by sector for "
                    f"{owner.name.removeprefix(COUNTRY)}, so every sector pays the same wage."
                )
            why = f"A share of {basis} per job, since the sources have no wages."
            keys.guess("income", self._reference(owner, income), why)
            keys.guess("currency", "USD")
        if model.deaths in model.series:
            keys.guess("life_years", self._reference(self.dataset, "life_years"))


def _has(dataset: Dataset, table: str) -> bool:
    try:
        dataset.table(table)
    except LackingError:
        return False
    return True


def _can_take_ages(model: Model, parameters: Keys) -> bool:
    """A rate that reads a compartment or a capacity would see only its own age's part of it."""
    read = set(names_in(*(step.expression for step in model.transitions)))
    by_age = {*model.series, "population"}
    return BETA in parameters.values and not model.reservoirs and read.isdisjoint(by_age)


def guess_aliases(path: Path, of_counts: Keys, geography: Geography) -> dict[str, str]:
    """Pair the spellings in a table of counts with the areas that it would otherwise not name.

    The sources' own names have slips, such as `Nothern Cape`. A pair is made only if neither of
    the two is as like any other.
    """
    sheet = Sheet("counts", path, of_counts, USUAL_HEADERS)
    fields, rename = sheet.fields, sheet.source.rename
    texts = {each.header for each in fields}
    texts |= {text for each in fields if not each.is_numeric for text in each.labels}
    fits = {text: geography.fits(rename.get(text, text)) for text in sorted(texts)}
    named = {place for found in fits.values() for place in found}
    names = zip(geography.ids, geography.names, strict=True)
    unnamed = {fold(bare_name(name)): name for place, name in names if place not in named}
    near = {
        text: difflib.get_close_matches(fold(bare_name(text)), unnamed, 2, SAME_NAME)
        for text, found in fits.items()
        if not found
    }
    claims = Counter(name for found in near.values() for name in found)
    return {
        text: unnamed[found[0]]
        for text, found in near.items()
        if len(found) == 1 and claims[found[0]] == 1
    }
