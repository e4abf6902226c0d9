"""Surveillance counts by date and place."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from quaranta import limits
from quaranta.errors import InputError, Problems
from quaranta.geography.geography import ALL, Geography
from quaranta.geography.matching import DATE, Areas, match_places, place_column
from quaranta.tables.counts import calendar, clean_counts
from quaranta.tables.read import Column, Table, TableLike, read_table
from quaranta.tables.source import TableSource
from quaranta.tables.wording import counted, some

LEAST_COVERAGE = 0.9  # of a merged place's people, for its members' rows to stand for it


def read_series(geography: Geography, source: TableLike, names: Sequence[str]) -> pd.DataFrame:
    """Columns date, place (a key of `geography.areas`) and each of `names`, with NaN for gaps.

    Every place has a row on every date. Running totals become counts since the date before.
    """
    table = _read(geography, source, names)
    rules = source if isinstance(source, TableSource) else table.source
    areas = match_places(table, geography, lenient=True)
    _settle_duplicates(table, names)

    dates = calendar(table.frame["date"])
    codes, places = table.frame["place"].factorize(sort=True)
    limits.require_memory(80 * len(dates) * len(places), table.name, "Read fewer dates or places.")
    cells = dates.get_indexer(table.frame["date"]), codes
    sums = _groups(areas, list(places), table) if geography.merged_from else None
    series = {}
    with Problems() as problems:
        for name in names:
            values = np.full((len(dates), len(places)), np.nan)
            values[cells] = table.frame[name]
            with problems.at():
                counts = clean_counts(pd.DataFrame(values, dates, places), name, table, rules)
                series[name] = counts if sums is None else _summed(counts, sums)

    labels = series[names[0]].columns
    table.reading.remark(
        f"{dates[0].date()} to {dates[-1].date()}, for {counted(len(labels), 'place')}"
    )
    for name, counts in series.items():
        table.reading.remark(f"{name}: {np.nansum(counts):,.0f} over all rows")
    keys = pd.MultiIndex.from_product([dates, labels], names=["date", "place"])
    columns = {name: counts.to_numpy().ravel() for name, counts in series.items()}
    return pd.DataFrame(columns, keys).reset_index()


def _read(geography: Geography, source: TableLike, names: Sequence[str]) -> Table:
    alone = len(names) == 1
    if isinstance(source, TableSource):
        generic = {"value": names[0]} if alone else {}
        mapped = {generic.get(name, name): header for name, header in source.columns.items()}
        source = source.model_copy(update={"columns": mapped, "cumulative": False})
    columns = [
        DATE,
        place_column(geography, required=False, blanks=True),
        *(
            Column(name, "number", also=("value", "count") * alone, blanks=True, people=True)
            for name in names
        ),
    ]
    return read_table(source, columns, wide=("date", names[0]) if alone else None)


def _settle_duplicates(table: Table, names: Sequence[str]) -> None:
    keys = ["date", "place"]
    if table.source.duplicates is None and (count := table.frame.duplicated(keys).sum()):
        distinct = table.frame.drop_duplicates()
        if len(distinct) == len(table.frame) - count:
            table.frame = distinct
            table.note(
                f"left out {counted(count, 'duplicate row')} with the same values as another. "
                'If they add up, give duplicates = "sum".'
            )
    table.settle_duplicates(keys, names)


def _groups(areas: Areas, labels: list[str], table: Table) -> dict[str, list[str]]:
    """For each area of the merged geography, the labels whose rows add up to it."""
    merged, people = areas.geography, areas.fine.residents
    whole = {members.tobytes(): label for label, members in merged.areas.items()}
    sizes = np.bincount(areas.index)
    taken = np.zeros(len(areas.index), dtype=bool)
    sums = defaultdict(list)
    for label in filter(set(labels).__contains__, areas.widest_first()):
        members = areas.members[label]
        groups = np.unique(areas.index[members])
        area = whole.get(groups.astype(merged.areas[ALL].dtype).tobytes())
        if label == ALL:
            sums[ALL] = [label]
        elif len(groups) == 1 and not taken[members].any():
            sums[merged.ids[groups[0]]].append(label)
            taken[members] = True
        elif len(groups) > 1 and area and sizes[groups].sum() == len(members):
            sums.setdefault(area, [label])

    covered = areas.summed(people * taken)
    for place, part, everyone in zip(merged.ids, covered, areas.summed(people), strict=True):
        if place in sums and part < everyone:
            kept = part >= LEAST_COVERAGE * everyone
            fate = "" if kept else ", so it is left out"
            table.note(f"the rows for {place!r} cover {part / everyone:.1%} of its people{fate}")
            if not kept:
                del sums[place]
    if not sums:
        raise InputError(
            f"{table.name}: the rows ({some(labels)}) do not add up to any of the merged places "
            f"({some(merged.ids)}). Merge along the lines of the data."
        )
    if unused := sorted(set(labels).difference(*sums.values())):
        table.note(f"left out {some(unused)}, which fit no merged place or are counted already")
    return dict(sorted(sums.items()))


def _summed(counts: pd.DataFrame, sums: dict[str, list[str]]) -> pd.DataFrame:
    """A gap in any part is a gap in the sum."""
    return pd.DataFrame(
        {label: counts[parts].sum(axis="columns", skipna=False) for label, parts in sums.items()}
    )
