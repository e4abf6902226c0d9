"""Reading a study with the keys and checks that the features declare."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import create_model

from quaranta.errors import Problems
from quaranta.framework.feature import Feature, Reading
from quaranta.schema import Section
from quaranta.study import document
from quaranta.study.doubts import doubts
from quaranta.study.read import read_study
from quaranta.study.setup import CoreKeys
from quaranta.study.sources import Sources
from quaranta.study.study import Study

# Pickle finds a class by its module and name, and jobs on a cluster carry their study.
SCHEMA_MODULE, SCHEMA_NAME = "quaranta.pipeline", "StudyFile"


@dataclass(frozen=True)
class StudyReader:
    """A reader loads and checks studies. Its `schema` joins the features' keys to the core's."""

    readings: tuple[Reading, ...]
    schema: type[CoreKeys]

    @staticmethod
    @cache
    def of(features: tuple[Feature[Any], ...]) -> "StudyReader":
        """Returns the one reader of these features."""
        readings = tuple(feature.reading() for feature in features)
        sections: list[type[Section]] = [*(each.keys for each in readings if each.keys), CoreKeys]
        keys = [key for section in sections for key in section.model_fields]
        if repeated := sorted({key for key in keys if keys.count(key) > 1}):
            raise TypeError(f"These study keys are declared twice: {', '.join(repeated)}.")
        schema: Any = create_model(
            SCHEMA_NAME,
            __base__=tuple(sections),
            __module__=SCHEMA_MODULE,
            __doc__="A Quaranta study.",
        )
        return StudyReader(readings, schema)

    def load(
        self,
        study: str | Path,
        settings: Mapping[str, Any] | None = None,
        *,
        dataset: str | None = None,
    ) -> Study:
        """Reads and validates a study. `settings` change its values by dotted key."""
        if dataset:
            settings = {"geography.dataset": dataset, **(settings or {})}
        loaded = read_study(document.find(study), dict(settings or {}), self.schema, self._prepare)
        loaded = self._with_prices(loaded)
        for reading in self.readings:
            if reading.validate:
                reading.validate(loaded)
        return loaded

    def describe(self, study: Study) -> dict[str, list[str]]:
        """Says how the study and its tables were understood, as lines under headings."""
        overviews = [reading.overview for reading in self.readings if reading.overview]
        details = [reading.describe for reading in self.readings if reading.describe]
        described: dict[str, list[str]] = {}
        with Problems() as problems:
            for describe in (*overviews, *details):
                with problems.at():
                    described |= {title: lines for title, lines in describe(study).items() if lines}
        return described

    def warnings(self, study: Study) -> list[str]:
        """Lists what is doubtful before anything is run: in the tables, then for each feature."""
        # A feature's warnings may read further tables, so the tables' own are gathered afterwards.
        found = [text for each in self.readings if each.warnings for text in each.warnings(study)]
        of_tables = [f"{each.name}: {text}" for each in study.readings for text in each.warnings]
        return list(dict.fromkeys([*of_tables, *doubts(study), *found]))

    def _with_prices(self, study: Study) -> Study:
        """Adds the features' priors to the assumptions of the study's own scenarios."""
        priors = [prior for each in self.readings if each.prices for prior in each.prices(study)]
        own = {s.name: replace(s, assumed=(*s.assumed, *priors)) for s in study.of_variant()}
        return replace(study, scenarios={**study.scenarios, **own}) if priors else study

    def _prepare(self, file: CoreKeys, sources: Sources) -> None:
        for reading in self.readings:
            if reading.prepare:
                reading.prepare(file, sources)
