"""The `[serve]` section of a study file: what the live page shows."""

from typing import Annotated

from pydantic import AfterValidator

from quaranta.schema import Names, Number, Section


def _ends(ends: list[float]) -> list[float]:
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError("give the lowest value and the highest, as [1, 4]")
    return ends


class ServeSection(Section):
    """The live page of `quaranta serve`."""

    scenario: str | None = None
    """The scenario that the page opens on. By default, the first with a decision to move."""
    controls: Names | None = None
    """Dotted keys to offer, such as "measures.lockdown" or "parameters.R0". By default, all."""
    ranges: dict[str, Annotated[list[Number], AfterValidator(_ends)]] = {}
    """By dotted key, the two ends of a number's slider."""
    figures: Names = []
    """Further metrics to show above the charts, by their names in summary.csv."""
    new_measures: bool = True
    """Whether measures may be added on the page."""


class ServingKeys(Section):
    serve: ServeSection = ServeSection()
