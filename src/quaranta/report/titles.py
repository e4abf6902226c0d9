"""A chart's finding, read off the frame that it is drawn from: "Subject: what is so"."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from quaranta.geography.geography import Geography
from quaranta.report import words
from quaranta.report.frames import area_names

Style = Callable[[float], str]
NOTICEABLE = 0.02  # as a share of the larger; less is no difference to speak of


def amount(value: float) -> str:
    """Write an amount in whole people, or to two digits if it is small."""
    if 0 < abs(value) < 0.01:
        return "almost 0"
    return words.people(value) if abs(value) >= 10 else words.number(value, 2)


def over_time(subject: str, frame: pd.DataFrame, style: Style = amount) -> str:
    """Title curves by date with where their series differ, or else with how they rise and fall."""
    frame = frame.dropna(subset="value").reset_index(drop=True)
    if frame.empty:
        return subject
    if "upper" in frame:
        subject += ", median"
    by_series = frame.groupby(frame.get("series", np.zeros(len(frame))), sort=False)
    peaks, ends = (frame.loc[by_series[column].idxmax()] for column in ("value", "x"))
    if _differ(peaks, style):
        return f"{subject}: up to {_from_to(peaks, 'series', style)}"
    if _differ(ends, style):
        return f"{subject}: at the end, {_from_to(ends, 'series', style)}"
    peak, last = peaks.iloc[0], _value(ends.iloc[0], style)
    if style(frame["value"].min()) == style(frame["value"].max()):
        return f"{subject}: {last} throughout"
    if peak["x"] == ends.iloc[0]["x"]:
        return f"{subject}: highest at the end, at {last}"
    day = words.day(peak["x"], year=False)
    return f"{subject}: {_value(peak, style)} at the peak on {day}, and {last} at the end"


def by_label(
    subject: str, frame: pd.DataFrame, column: str = "label", style: Style = amount
) -> str:
    """Title bars, a map or panels with the label whose highest value is the greatest.

    If its interval overlaps that of the least, the title says so instead.
    """
    frame = frame.dropna(subset="value").reset_index(drop=True)
    if frame.empty:
        return subject
    tops = frame.loc[frame.groupby(column, observed=True)["value"].idxmax()]
    least, most = (tops.loc[at] for at in (tops["value"].idxmin(), tops["value"].idxmax()))
    where = f" in {most['series']}" if _differ(_tops_of(frame, column, most[column]), style) else ""
    if not _differ(tops, style):
        alike = ", all alike" if len(tops) > 1 else ""
        return f"{subject}: up to {_value(most, style)}{where}{alike}"
    if least.get("upper", np.nan) >= most.get("lower", np.nan):
        low, high = _value(least, style), _value(most, style)
        return f"{subject}: from {low} to {high}, with intervals that overlap"
    return f"{subject}: highest in {most[column]}, at {_value(most, style)}{where}"


def by_place(subject: str, geography: Geography, frame: pd.DataFrame, style: Style = amount) -> str:
    """Title a map with the place that has the highest value."""
    frame = frame.dropna(subset="value").reset_index(drop=True)
    groups = [column for column in ("place", "series") if column in frame]
    tops = frame.loc[frame.groupby(groups, observed=True)["value"].idxmax()]
    labels = tops["place"].astype(str).map(area_names(geography))
    return by_label(subject, tops.assign(label=labels), style=style)


def by_place_in_each(
    subject: str, geography: Geography, frame: pd.DataFrame, style: Style = amount
) -> list[str]:
    """Title a map once for each series that it can show."""
    each = frame.groupby("series", sort=False)
    return [
        by_place(f"{subject}, in {name}" if len(each) > 1 else subject, geography, own, style)
        for name, own in each
    ]


def roughly(value: float) -> str:
    """Write a median to two digits, for when its interval is not at hand."""
    return amount(words.significant(value, 2))


def per_cent(value: float) -> str:
    """Write a value that is already in per cent."""
    return words.percent(value / 100)


def _tops_of(frame: pd.DataFrame, column: str, label: str) -> pd.DataFrame:
    own = frame[frame[column] == label]
    return own.loc[own.groupby(own.get("series", np.zeros(len(own))))["value"].idxmax()]


def _differ(rows: pd.DataFrame, style: Style) -> bool:
    low, high = rows["value"].min(), rows["value"].max()
    return high - low > NOTICEABLE * max(-low, high) and style(low) != style(high)


def _from_to(rows: pd.DataFrame, column: str, style: Style) -> str:
    low, high = (rows.loc[at] for at in (rows["value"].idxmin(), rows["value"].idxmax()))
    return f"{_value(low, style)} in {low[column]}, but {_value(high, style)} in {high[column]}"


def _value(row: pd.Series, style: Style) -> str:
    """Write a row's value in the digits that its interval supports."""
    reach = (row.get("upper", np.nan) - row.get("lower", np.nan)) / 2
    return style(words.supported(float(row["value"]), reach))
