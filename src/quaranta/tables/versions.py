"""A table that holds its earlier versions, told apart by a column `as_of`.

A version may hold the whole table, only the counts that changed, or only what was added to them.
How complete a count is at each lag is estimated as in a reporting triangle.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from quaranta.errors import InputError
from quaranta.tables.constants import LONGEST_LAG
from quaranta.tables.table import Table
from quaranta.tables.wording import counted
from quaranta.time_units import ONE_DAY

AS_OF = "as_of"
# Revised counts end near their highest, and additions far under it. These bound what is in doubt.
FADED, HELD = 0.7, 0.85
# A version that repeats this much of the one before is whole; one that repeats under half is not.
NEARLY_ALL = 0.8
FEWEST_FALLS = 5


def holds_additions(table: Table, keys: Sequence[str], name: str) -> bool:
    """Tell additions from revised counts: a count seldom falls, and what is added dies away."""
    frame = table.frame.dropna(subset=name).sort_values(AS_OF, kind="stable")
    frame = frame[frame.duplicated(list(keys), keep=False)]
    counts = frame.groupby(list(keys), sort=False)[name]
    changes = counts.diff()
    falls, highest = changes < 0, counts.max()
    moves = (changes.abs() > 0).sum()
    if falls.sum() < max(min(FEWEST_FALLS, len(highest) / 2), 2, moves / 4):
        return False
    kept = counts.last().sum() / highest.sum()
    if FADED <= kept < HELD:
        raise InputError(
            table.problem(
                frame.index[falls][0],
                f"{name} is less than in the version before, and so on in "
                f"{counted(falls.sum(), 'row')}. If a row holds only what was added on its as_of, "
                'give versions = "additions". If it holds the whole count, give versions = '
                '"changes", or "whole" if each version repeats every row.',
            )
        )
    return bool(kept < FADED)


def withdrawn(table: Table, keys: Sequence[str], name: str) -> pd.DataFrame:
    """Find the last rows of the counts that a later, whole version no longer has.

    Unless the study says that versions are whole, one speaks only for its own dates and places.
    """
    frame = table.frame.sort_values(AS_OF, kind="stable")
    last = frame.drop_duplicates(list(keys), keep="last")
    absent = last[last[AS_OF] < frame[AS_OF].max()]
    if table.source.versions or not len(absent):
        return absent if table.source.versions == "whole" else absent[:0]
    spans = frame.groupby(AS_OF)["date"].agg(["min", "max"])
    following = spans.index[spans.index.searchsorted(absent[AS_OF], side="right")]
    first, final = (spans[end][following].to_numpy() for end in ("min", "max"))
    places = pd.MultiIndex.from_frame(frame[[AS_OF, "place"]].drop_duplicates())
    has_place = pd.MultiIndex.from_arrays([following, absent["place"]]).isin(places)
    is_missed = has_place & (absent["date"] >= first) & (absent["date"] <= final)
    absent, following = absent[is_missed], following[is_missed]

    changes = frame.groupby(list(keys), sort=False)[name].diff()
    repeated, unchanged = (
        each.groupby(frame[AS_OF]).sum()[following].to_numpy()
        for each in (changes.notna(), changes == 0)
    )
    share = repeated / (repeated + following.value_counts()[following].to_numpy())
    # A version that also lacks many rows from before the previous one is no whole table.
    lacked = {
        version: ((last[AS_OF] < version) & last["date"].between(*spans.loc[version])).sum()
        for version in following.unique()
    }
    older = following.map(lacked).to_numpy(int) - following.value_counts()[following].to_numpy()
    restates = (unchanged > repeated / 2) & (repeated >= NEARLY_ALL * (repeated + older))
    may_be_additions = frame[name].median() <= 2  # which are then alike by chance
    is_unclear = (share < NEARLY_ALL) & ((share >= 0.5) | may_be_additions)
    doubtful = absent[restates & is_unclear & (absent[name] != 0)]
    for number, row in doubtful[:1].iterrows():
        raise InputError(
            table.problem(
                number,
                f"{row['place']} has a count for {row['date'].date()} that later versions lack, "
                'although they repeat others. If it was withdrawn, give versions = "whole". If '
                'it still stands, give versions = "changes", or "additions" if the rows add up.',
            )
        )
    return absent[restates & (share >= NEARLY_ALL)]


def latest(frame: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Keep each count's last version."""
    return frame.sort_values(AS_OF, kind="stable").drop_duplicates(list(keys), keep="last")


def added_up(table: Table, keys: Sequence[str], values: Sequence[str]) -> pd.DataFrame:
    """Turn additions into the counts as they stood. An empty cell makes a count unknown."""
    frame = table.frame.sort_values(AS_OF, kind="stable")
    groups = frame.groupby(list(keys), sort=False).ngroup().to_numpy()
    totals = frame[list(values)].fillna(0.0).groupby(groups).cumsum()
    if table.source.gaps != "zero":
        totals = totals.mask(frame[list(values)].isna().groupby(groups).cummax().to_numpy())
    return frame.assign(**{name: totals[name].to_numpy() for name in values})


def completeness(
    frame: pd.DataFrame, keys: Sequence[str], name: str, *, cumulative: bool
) -> pd.Series:
    """Estimate the share of a final count that is known, by the days from its date to a version.

    It is what was known of older counts at that lag, over what is known of them now.
    """
    table = frame.pivot(index=list(keys), columns=AS_OF, values=name).ffill(axis="columns")
    if cumulative:
        table = table.sort_index().groupby([key for key in keys if key != "date"]).diff()
    known, versions = table.to_numpy(), table.columns.to_numpy()
    dates = table.index.get_level_values("date").to_numpy()
    lags = (versions - dates[:, None]) // ONE_DAY
    # Half of the record shows the lags, and the other half gives those counts time to settle.
    settled = min((versions[-1] - versions[0]) // np.timedelta64(2, "D"), LONGEST_LAG)
    settled += lags[:, -1].min()
    final = np.broadcast_to(known[:, -1:], known.shape)
    used = np.isfinite(known + final) & (lags[:, -1:] > settled) & (lags <= settled)
    used &= ~is_misreported(known, final)
    sums = pd.DataFrame({"then": known[used], "now": final[used]}).groupby(lags[used]).sum()
    sums = sums[(sums > 0).all(axis="columns")]
    return sums["then"] / sums["now"]


def is_misreported(then: NDArray, now: NDArray) -> NDArray:
    """Mark the counts that were later more than halved: mistakes, which say nothing of delays."""
    return then - now > np.abs(now) + 1


def reported_by_lag(additions: pd.DataFrame, name: str) -> pd.Series:
    """Estimate the same shares from additions, by the chain ladder.

    The growth from one lag to the next is taken from every date that has reached both, so that
    recent dates, whose long delays cannot have been seen, do not shorten the estimate.
    """
    sums = additions.groupby(["date", AS_OF])[name].sum()
    dates, versions = (sums.index.get_level_values(key).to_numpy() for key in ("date", AS_OF))
    if _usual_step(versions) > _usual_step(dates):  # each date has then been seen at other lags
        so_far = sums.unstack(fill_value=0.0).cumsum(axis="columns").stack().reset_index(name=name)
        return completeness(so_far, ["date"], name, cumulative=False)
    # Dates from before the first version have their early reports lumped together in it.
    lags = (versions - dates) // ONE_DAY
    used = (dates >= versions.min() - lags.min() * ONE_DAY) & (lags <= lags.min() + LONGEST_LAG)
    triangle = sums[used].groupby([dates[used], lags[used]]).sum().unstack(fill_value=0.0)
    if triangle.empty:
        return pd.Series(dtype=float)
    so_far = triangle.cumsum(axis="columns").to_numpy()
    ages = (versions.max() - triangle.index.to_numpy()) // ONE_DAY
    reached = ages[:, None] >= triangle.columns.to_numpy()[1:]
    before, after = ((own * reached).sum(axis=0) for own in (so_far[:, :-1], so_far[:, 1:]))
    ratios = np.where(before > 0, before / np.where(after > 0, after, before + 1e-300), 1.0)
    shares = pd.Series(np.append(ratios[::-1].cumprod()[::-1], 1.0), triangle.columns)
    step = _usual_step(dates)
    return shares.reindex(range(lags[used].min(), lags[used].max() + 1, step), method="ffill")


def _usual_step(dates: np.ndarray) -> int:
    """Find the days between dates: one, unless they keep to a longer rhythm."""
    steps = np.diff(np.unique(dates)) // ONE_DAY
    return int(steps.min()) if len(steps) else 1
