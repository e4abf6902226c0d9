"""The chapter on whether knowing the later orders made the projections better."""

import pandas as pd

from quaranta.features.hindcasts.task import FROZEN, TOLD, WEEKS_AHEAD, HindcastResult
from quaranta.geography.geography import ALL
from quaranta.inference.scoring import ratio_interval
from quaranta.report import words
from quaranta.report.page import Brief, Chapter, Part, Parts, Rank, Text, TextTable
from quaranta.tables.wording import counted
from quaranta.time_units import ONE_WEEK

METHOD = (
    "Each fit saw only the counts up to its date. It was then run on twice: told the later orders, "
    "and with the orders of that date frozen. Measures with dates of their own act in both. The "
    "error is the mean absolute error of the median and the score is the weighted interval score, "
    "both in logarithms, so 0.1 is about 10 % and lower is better. Later orders answered later "
    "counts, so being told them is no fair forecast."
)


def parts(result: HindcastResult) -> Parts:
    """Writes the chapter, a finding for each set of counts, and hindcasts.csv."""
    rows = result.table
    # The areas count alike. The total stands in for them only where the counts have no others.
    has_areas = (rows["place"] != ALL).groupby(rows["observations"]).transform("any")
    areas = HindcastResult(result.calendars, rows[(rows["place"] != ALL) == has_areas])
    findings = [
        _finding(str(name), own, words.listing(result.calendars))
        for name, own in areas.table.groupby("observations", sort=False)
    ]
    chapter = Chapter("What knowing the later orders is worth", [Text(METHOD), _table(areas)])
    news = (
        Brief("Against later counts", findings[0], detail=" ".join(findings[1:]))
        if findings
        else None
    )
    return [(Rank.ANSWER, Part([chapter], findings, tables={"hindcasts.csv": rows}, news=news))]


def _finding(name: str, rows: pd.DataFrame, calendars: str) -> str:
    means = rows.groupby("orders")[["error", "in_95"]].mean()
    sums = rows.pivot_table("score", "until", "orders", aggfunc="sum")
    apart = sums.index.to_series().diff().median() if len(sums) > 1 else ONE_WEEK
    block = -int(-WEEKS_AHEAD * ONE_WEEK // apart)  # the dates whose weeks ahead overlap
    ends = ratio_interval(sums[TOLD].to_numpy(), sums[FROZEN].to_numpy(), block)
    ratio = words.interval(sums[TOLD].sum() / sums[FROZEN].sum(), *ends, "{:.2f}".format)
    return (
        f"Told the later orders of {calendars}, {counted(len(sums), 'fit')} missed {name} by "
        f"{means['error'][TOLD]:.2f} in logarithms, with {words.percent(means['in_95'][TOLD])} in "
        f"the 95 % band. With the orders frozen, the miss was {means['error'][FROZEN]:.2f}. "
        f"Being told multiplied the score by {ratio}; under 1 is a gain."
    )


def _table(result: HindcastResult) -> TextTable:
    means = result.means("observations", "weeks_ahead").unstack("orders")
    columns = {
        "Counts": means.index.get_level_values("observations"),
        "Weeks ahead": means.index.get_level_values("weeks_ahead").astype(str),
    }
    for key, heading in {"error": "Error", "score": "Score", "in_95": "In the 95 % band"}.items():
        for orders in (TOLD, FROZEN):
            written = words.percent if key == "in_95" else "{:.2f}".format
            columns[f"{heading}, {orders}"] = pd.Index(means[key, orders].map(written))
    return TextTable(pd.DataFrame(columns), "Means over the areas and the dates of the fits")
