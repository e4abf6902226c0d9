"""The table of flows between places."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from quaranta.arrays import safe_divide
from quaranta.errors import InputError, Problems
from quaranta.geography.constants import ROUNDED
from quaranta.geography.geography import Geography
from quaranta.geography.matching import describe_place, match_places, name_places
from quaranta.tables.cells import looked_up
from quaranta.tables.read import Column, Table, TableLike, read_table
from quaranta.tables.subtotals import names_a_sum, settle_sums
from quaranta.tables.wording import counted, first_problems

ORIGIN = Column("origin", "text", also=("from",))
DESTINATION = Column("destination", "text", also=("to",))
COUNT = Column("count", "number", also=("commuters", "flow", "value"), people=True)
SHARE_HEADERS = ("share", "proportion", "fraction", "percent", "pct")
COUNT_OR_SHARE = replace(COUNT, also=(*COUNT.also, *SHARE_HEADERS), shares=True)
BETWEEN_POINTS = "modelled between points"
ENDS = ["origin", "destination"]
FEWEST_LEAVING, MOST_LEAVING = 1e-4, 0.75  # of all residents


def is_modelled(flows: TableLike | None) -> bool:
    return isinstance(flows, str) and flows in ("modelled", BETWEEN_POINTS)


def check_flows_alone(source: TableLike) -> None:
    """Check a table of flows as far as is possible without places to match it to."""
    columns = [ORIGIN, DESTINATION, replace(COUNT_OR_SHARE, minimum=0)]
    read_table(source, columns, wide=("destination", "count"))


def read_flows(geography: Geography, source: TableLike) -> csr_array:
    """Read flows [origin, destination] from a list of pairs or a matrix, or model them."""
    if is_modelled(source):
        return modelled_flows(geography, between_points=source == BETWEEN_POINTS)
    destination = replace(DESTINATION, recognise=lambda text: bool(geography.fits(text)))
    table = read_table(source, [ORIGIN, destination, COUNT_OR_SHARE], wide=("destination", "count"))
    positions = {label: places[0] for label, places in geography.areas.items() if len(places) == 1}
    with Problems() as problems:
        with problems.at():
            fault = "the count from {origin!r} to {destination!r} is negative: {count:g}."
            table.refuse(table.frame["count"] < 0, fault.format_map)
        for end in ENDS if table.source.unknown_places != "skip" else ():
            with problems.at():
                _settle_subtotals(table, geography, end)
        with problems.at():
            match_places(table, replace(geography, merged_from=None), ENDS, prefer="place")
        single = np.min([looked_up(table.frame[end], positions) for end in ENDS], axis=0) >= 0
        with problems.at():
            fault = "flows run between places, and {origin!r} or {destination!r} is a region."
            fault += ' If the row sums others, give subtotals = "skip".'
            if table.source.subtotals != "skip":
                table.refuse(~single, fault.format_map)
            elif not single.all():
                table.note(f"left out {counted((~single).sum(), 'flow')} of regions, as sums")
        table.frame = table.frame[single]
        with problems.at():
            table.settle_duplicates(ENDS, ["count"])
        frame = table.frame.drop_duplicates(ENDS)
        pairs = tuple(looked_up(frame[end], positions).astype(np.int32) for end in ENDS)
        flows = csr_array((frame["count"].to_numpy(), pairs), shape=(len(geography.ids),) * 2)
        if table.source.holds_shares:
            flows = _from_shares(flows, geography, table)
        flows.eliminate_zeros()
        _check_leaving(flows, geography, table)
        _doubt_leaving(flows, geography, table)
    return flows


def _settle_subtotals(table: Table, geography: Geography, end: str) -> None:
    labels = [text for text in table.frame[end].unique() if names_a_sum(text)]
    sums = table.frame[end].isin([text for text in labels if not geography.fits(text)])
    settle_sums(table, sums.to_numpy(), end, "count", refuse=True)


def _from_shares(shares: csr_array, geography: Geography, table: Table) -> csr_array:
    totals = shares.sum(axis=1)
    if len(over := np.flatnonzero(totals > ROUNDED)):
        is_share = table.source.unit == "share"
        mend = 'If they are per cent, give unit = "percent". ' if is_share else ""
        raise InputError(
            f"{table.name}: the shares of {name_places(geography, over)} add up to as much as "
            f"{totals.max():.0%}. {mend}Each is a share of its origin's residents."
        )
    people = geography.residents / np.maximum(totals, 1)
    return csr_array(diags_array(people) @ shares).sorted_indices()


def _check_leaving(flows: csr_array, geography: Geography, table: Table) -> None:
    leaving = flows.sum(axis=1) - flows.diagonal()
    crowded = np.flatnonzero(leaving > geography.residents * (1 + 1e-9) + 1e-9 * flows.diagonal())
    problems = (
        f"{table.name}: more people leave {describe_place(geography, place)} than live there: "
        f"{leaving[place]:,.10g} against a population of {geography.residents[place]:,.10g}. "
        "Counts are residents of the origin who spend the day in the destination."
        for place in crowded.tolist()
    )
    if len(crowded):
        raise InputError(*first_problems(table.name, problems, len(crowded)))
    table.reading.remark(f"{counted(flows.nnz, 'flow')}, {leaving.sum():,.0f} people leaving home")


def _doubt_leaving(flows: csr_array, geography: Geography, table: Table) -> None:
    source, residents = table.source, geography.residents
    leaving = flows.sum() - flows.diagonal().sum()
    share = float(safe_divide(leaving, residents[flows.sum(axis=1) > 0].sum()))
    if not leaving or source.unit == "people" or source.scale:
        return
    rows, totals = table.frame.index, flows.sum(axis=1)
    said = (
        f"in rows {rows.min()} to {rows.max()}, {leaving:,.{0 if leaving > 10 else 2}f} of "
        f"{residents.sum():,.0f} people leave home each day."
    )
    if share > MOST_LEAVING:
        mend = "If they are shares of commuters, give as `scale` the share of residents who commute"
        other = "If they are trips both ways, or over several days, give `scale`, such as 0.5"
        table.warn(f"{said} That is nearly all. {mend if source.unit else other}.")
    elif source.unit == "percent" and np.allclose(safe_divide(totals, residents).max(), 0.01, 0.02):
        table.warn(f'{said} Each origin adds up to 1 %. If that means all, give unit = "share".')
    elif source.unit is None and (unit := _likely_unit(flows, share, residents)):
        table.warn(
            f'{said} The counts look like shares of each origin. If so, give unit = "{unit}"; '
            'if not, unit = "people".'
        )
    elif share < FEWEST_LEAVING:
        table.warn(
            f"{said} That is very few. If they are thousands or a sample, give `scale`, such as "
            '1000; if not, unit = "people".'
        )


def _likely_unit(flows: csr_array, leaving: float, residents: np.ndarray) -> str | None:
    totals = flows.sum(axis=1)
    totals, residents = totals[totals > 0], residents[totals > 0]
    fractions = (flows.data % 1 > 0).any()
    if totals.max() <= ROUNDED and fractions and np.median(residents) > 10:
        return "share"
    whole = np.allclose(totals, 100, ROUNDED - 1) and not np.allclose(totals, residents, 0.5)
    few = leaving < (50 if fractions else 5) * FEWEST_LEAVING
    return "percent" if whole or (totals.max() <= 100 * ROUNDED and few) else None


def modelled_flows(geography: Geography, *, between_points: bool = False) -> csr_array:
    """Model commuting from the best that a geography knows of its places' sizes and borders."""
    from quaranta.geography.commuting import commuting_between_points, modelled_commuting
    from quaranta.geography.extents import extents_of

    if geography.coordinates is None:
        raise InputError(
            'flows = "modelled" needs a latitude and a longitude for every place, or `boundaries`.'
        )
    if between_points:
        return commuting_between_points(geography.residents, geography.coordinates)
    areas, neighbours = extents_of(geography)
    return modelled_commuting(
        geography.residents, geography.coordinates, area_km2=areas, neighbours=neighbours
    )
