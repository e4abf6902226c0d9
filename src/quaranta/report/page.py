"""A report as plain values, and as one HTML page that needs no network.

Every string is text, never markup.
"""

import calendar
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto
from importlib.resources import files
from typing import Any, Literal, Self

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from quaranta.report.charts.spec import Chart, specification
from quaranta.report.folder import Writer, file_names
from quaranta.report.vega import vega_bundle
from quaranta.report.words import LARGE
from quaranta.version import __version__

WARNINGS_SHOWN = 3  # on the first screen


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Notice:
    """A paragraph that the reader must not miss."""

    text: str


@dataclass(frozen=True, eq=False)
class TextTable:
    """A frame of strings without its index; the first column heads the rows.

    A cell's later lines, and an interval in brackets, are set smaller. A folded table shows only
    its caption until the reader opens it. `glosses` explain the rows, where there is room for them.
    """

    frame: pd.DataFrame
    caption: str = ""
    folded: bool = False
    glosses: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Figure:
    """A chart in a report. `name` names its file, and `title` states its finding."""

    name: str
    title: str
    chart: Chart
    caption: str = ""
    titles: Sequence[str] = ()  # one for each series that the chart's selector can show

    @classmethod
    def of_several(cls, name: str, titles: Sequence[str], chart: Chart, caption: str = "") -> Self:
        """Make a figure whose title follows the series that the reader selects."""
        return cls(name, titles[0], chart, caption, titles)


@dataclass(frozen=True)
class Row:
    """Figures side by side where there is room, and one under another where there is not."""

    figures: Sequence[Figure]


Block = Text | Bullets | Notice | TextTable | Figure | Row


@dataclass(frozen=True)
class Chapter:
    """A chapter without blocks is left out of the page."""

    title: str
    blocks: Sequence[Block]
    is_appendix: bool = False
    is_printed: bool = False  # even if the reader has not opened it

    @property
    def figures(self) -> list[Figure]:
        return [figure for block in self.blocks for figure in _figures(block)]


@dataclass(frozen=True)
class Brief:
    """The first screen. Its answer is one plain sentence, which `detail` may qualify."""

    question: str = ""
    answer: str = ""
    table: TextTable | None = None
    figure: Figure | None = None  # it may be a chapter's too
    detail: str = ""


@dataclass(frozen=True)
class Trust:
    """A statement of how far the results can be relied on."""

    verdict: str
    reason: str
    level: Literal["sound", "unchecked", "unsound"]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str = ""
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()
    sections: Sequence[Chapter] = ()
    brief: Brief = Brief()
    trust: Trust | None = None
    news: Sequence[Brief] = ()  # each is one line under the answer, and unfolds to the rest

    def figures(self) -> dict[str, Figure]:
        """Every figure in reading order, under a safe file name of its own."""
        listed = [self.brief.figure, *(f for each in self.sections for f in each.figures)]
        found = list(dict.fromkeys(filter(None, listed)))
        return dict(zip(file_names(figure.name for figure in found), found, strict=True))


def render(page: Page) -> str:
    """The page as HTML, with its styles, scripts and data inside it."""
    datasets: dict[str, str] = {}
    charts: list[dict[str, Any]] = []
    figures = page.figures()
    for name, figure in figures.items():
        spec = specification(figure.chart)
        # Datasets are named by their hash, so what charts share is stored once.
        own = spec.pop("datasets", {})
        datasets |= own
        charts.append(
            {"name": name, "spec": spec, "datasets": list(own), "titles": list(figure.titles)}
        )
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["unbroken"] = _unbroken
    environment.filters["signed"] = _signed
    environment.filters["tone"] = _tone
    environment.filters["lead"] = _lead
    environment.filters["opening"] = _opening
    environment.filters["position"] = list(figures.values()).index
    environment.filters["numeric_columns"] = _numeric_columns
    return environment.from_string(asset("page.html")).render(
        page=page,
        warnings_shown=WARNINGS_SHOWN,
        sections=[section for section in page.sections if section.blocks],
        content={"charts": charts, "datasets": datasets},
        style=asset("base.css") + asset("page.css"),
        script="\n".join(map(asset, ["charts.js", "saving.js", "page.js"])),
        vega=vega_bundle() if charts else "",
        version=__version__,
    )


def _figures(block: Block) -> Iterator[Figure]:
    if isinstance(block, Figure):
        yield block
    elif isinstance(block, Row):
        yield from block.figures


def _unbroken(text: str) -> Markup:
    """No line ends between a number and its sign or unit, or a day and its month."""
    units = "|".join(["%", *LARGE, *calendar.month_name[1:]])
    return _signed(re.sub(rf"(?<=\d) (?={units})", "\N{NO-BREAK SPACE}", text))


def _signed(text: str) -> Markup:
    """Keep a sign with an amount of money, since a browser may end a line between the two."""
    safe = str(escape(text))
    return Markup(re.sub(r"[−+][€$£][\d.,]+", r'<span class="whole">\g<0></span>', safe))


def _tone(line: str) -> str:
    """Tell a rise from a fall, in a line of a cell that states a change."""
    found = re.match(r"[+−]|[€$£]?\d[^(]* (more|less|fewer)(?= \(|$)", line)
    if not found:
        return ""
    return "worse" if (found[1] or found[0]) in ("+", "more") else "better"


def _lead(finding: str) -> tuple[str, str]:
    """The name that a finding starts with, if any, and the rest."""
    found = re.match(r"[^.:]{1,70}:(?= [A-Z])", finding)
    return (found[0], finding[found.end() :]) if found else ("", finding)


def _opening(text: str) -> tuple[str, str]:
    """Split a text into its first sentence and the rest."""
    first, *rest = re.split(r"(?<=[.?]) (?=[A-Z])", text, maxsplit=1)
    return first, "".join(rest)


def _numeric_columns(frame: pd.DataFrame) -> list[bool]:
    """Find the columns that hold mostly numbers, and so read best aligned to the right."""
    figure = r"(under |over |about )?[−+-]?[€$£]?\d.{0,44}($|\n)|n/a$|$"
    return [cells.astype(str).str.match(figure).mean() > 0.6 for _, cells in frame.items()]


def asset(name: str) -> str:
    return (files("quaranta.report") / "assets" / name).read_text(encoding="utf-8")


class Rank(IntEnum):
    """The order of a report. Parts of one rank keep the order in which they are given."""

    ALERT = auto()
    ANSWER = auto()  # to what the command asked
    SUMMARY = auto()
    OVER_TIME = auto()
    ANALYSIS = auto()
    EVIDENCE = auto()  # from here on, the appendix
    METHOD = auto()


@dataclass(frozen=True)
class Part:
    chapters: Sequence[Chapter] = ()
    findings: Sequence[str] = ()  # for the page's first section
    warnings: Sequence[str] = ()  # for that, the terminal and run.json
    headline: TextTable | None = None  # for the first screen, if no part has a brief
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # CSV files, by name
    files: Mapping[str, Writer] = field(default_factory=dict)  # any others
    brief: Brief | None = None  # the page shows the first that a report has
    trust: Trust | None = None  # likewise
    news: Brief | None = None  # a line that joins the first screen, whoever wrote its brief


Parts = Sequence[tuple[Rank, Part]]


def in_reading_order(parts: Parts) -> list[Part]:
    return [
        replace(
            part, chapters=[replace(c, is_appendix=rank >= Rank.EVIDENCE) for c in part.chapters]
        )
        for rank, part in sorted(parts, key=lambda pair: pair[0])
    ]
