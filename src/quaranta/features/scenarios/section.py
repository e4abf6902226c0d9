"""The `[chance]` section of a study file: stochastic simulation."""

from typing import Annotated

from pydantic import Field

from quaranta import limits
from quaranta.schema import Number, Section, WholeNumber


class ChanceSection(Section):
    """Runs the study's own scenarios many times by chance, in whole people."""

    runs: Annotated[WholeNumber, Field(ge=1, le=limits.RUNS)]
    major_share: Annotated[Number, Field(gt=0, le=1)] = 0.1
    """An outbreak that infects more of a place than this has run its course, and not died out."""


class ScenarioKeys(Section):
    chance: ChanceSection | None = None


KEYS = ScenarioKeys
