"""How scenarios are run and judged: stochastically, over priors, and against capacities."""

from typing import Annotated

from pydantic import Field

from quaranta.limits import RUNS
from quaranta.schema import Number, Section, WholeNumber


class ChanceSection(Section):
    """Makes many stochastic runs of the study's own scenarios, in whole people."""

    runs: Annotated[WholeNumber, Field(ge=1, le=RUNS)]
    """The number of stochastic runs of each scenario. `--runs` overrides it."""
    major_share: Annotated[Number, Field(gt=0, le=1)] = 0.1
    """An outbreak that infects more of a place than this has run its course, and not died out."""
    sizes: dict[str, list[Annotated[WholeNumber, Field(ge=0)]]] = {}
    """Sizes whose chance of being passed is wanted, by series, as in { infections = [50, 500] }.
    Events count by their total, and people by their peak."""
    particles: Annotated[WholeNumber, Field(ge=0, le=RUNS)] | None = None
    """The particles by which runs follow the study's counts, for each draw of the parameters. By
    default 16 to 5,000, by the size of the study. With 0, runs ignore the counts."""


class ScenarioKeys(Section):
    chance: ChanceSection | None = None
    draws: Annotated[WholeNumber, Field(ge=2, le=RUNS)] = 200
    """From priors that no data inform. Over a posterior, `fit.runs` holds instead."""
    limits: dict[str, str] = {}
    """For an entry of [capacities], the series, or `ward` or `intensive_care`, that it limits."""
