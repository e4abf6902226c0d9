"""What one topic adds to a report."""

from collections.abc import Sequence
from dataclasses import dataclass

from quaranta.report.page import Section, Table


@dataclass(frozen=True)
class Part:
    sections: Sequence[Section] = ()
    findings: Sequence[str] = ()  # for the top of the page, and for the terminal
    warnings: Sequence[str] = ()
    headline: Table | None = None  # the terminal shows the first that a report has
