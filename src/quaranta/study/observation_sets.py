"""A study's `[[observations]]` become `Observations` here, with each of their files found."""

from typing import Any

import pandas as pd

from quaranta.errors import Problems
from quaranta.keys import name_of
from quaranta.observations.data import Observations
from quaranta.observations.section import ObservationsSection
from quaranta.schema import Estimate
from quaranta.study.sources import DatasetTable, Sources
from quaranta.tables.source import TableSource


def observations_of(
    section: ObservationsSection, sources: Sources, dataset: str | None, **changes: Any
) -> Observations:
    """Returns a section's observations, with any `changes` to its keys."""
    given = dict(section) | changes
    with Problems() as problems, problems.at(f"observations.{name_of(section)}.table"):
        table = sources.table(section.table, dataset, until=given["end"])
    if isinstance(table, pd.DataFrame):
        given["remake"] = DatasetTable(section.table, dataset, sources)
    reported = _with_its_file(section.reported, sources, dataset)
    return Observations(**dict[str, Any](given, table=table, reported=reported))


def _with_its_file(share: Any, sources: Sources, dataset: str | None) -> Any:
    """Finds the table of a reported share. Text with a bracket is a prior, and not a file."""
    if isinstance(share, Estimate):
        return share.model_copy(update={"value": _with_its_file(share.value, sources, dataset)})
    is_file = isinstance(share, TableSource) or (isinstance(share, str) and "(" not in share)
    return sources.table_of_numbers(share, dataset) if is_file else share
