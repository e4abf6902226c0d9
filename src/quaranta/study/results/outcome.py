"""What a command found: all that its output files and its report are made from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from quaranta.analysis.switches import switches
from quaranta.engine.run import Run
from quaranta.inference.forecast.scored import Scored
from quaranta.inference.observations import Observed
from quaranta.planning.plans import Plans
from quaranta.study.results.figures import Figures
from quaranta.study.results.fitted import Fitted
from quaranta.study.results.readouts import Readout, charted_areas
from quaranta.study.study import Case, Study
from quaranta.study.sweeps.swept import Swept

QUANTILES = {"lower": 0.025, "lower50": 0.25, "value": 0.5, "upper50": 0.75, "upper": 0.975}
LOWER, MEDIAN, UPPER = 0, 2, 4


class Interval(NamedTuple):
    """The ends are NaN where there are no draws."""

    value: float
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Result:
    """One scenario, over all its draws."""

    case: Case
    figures: Figures
    run: Run  # with draws: the median of each series, and the switches at the central values
    quantiles: Readout  # each with a first axis for `QUANTILES`
    draws: int  # zero for a plain run

    def has(self, figure: str) -> bool:
        return ("figure", figure) in self.quantiles and np.isfinite(self.figure(figure).value)

    def figure(self, name: str, area: str = "all") -> Interval:
        position = list(self.run.simulation.geography.areas).index(area)
        return Interval(*self.quantiles["figure", name][[MEDIAN, LOWER, UPPER], position])

    def by_area(self, figure: str) -> pd.DataFrame:
        """`value`, `lower` and `upper`, indexed by area."""
        table = self.quantiles["figure", figure][[MEDIAN, LOWER, UPPER]].T
        return pd.DataFrame(table, list(self.run.simulation.geography.areas), Interval._fields)

    def curve(self, name: str, areas: list[str] | None = None) -> pd.DataFrame:
        """Columns `area` (by default `all`), `x` (the date), `value` and, with draws, bands."""
        simulation, areas = self.run.simulation, areas or ["all"]
        positions = list(map(charted_areas(simulation.geography).index, areas))
        table = self.quantiles["curve", name][:, :, positions]
        columns = {
            key: values.T.ravel()
            for key, values in zip(QUANTILES, table, strict=True)
            if self.draws or key == "value"
        }
        dates = np.tile(simulation.dates, len(areas))
        frame = pd.DataFrame(
            {"area": np.repeat(areas, len(simulation.dates)), "x": dates, **columns}
        )
        return frame.dropna(subset="value")

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The rows of summary.csv."""
        names = [name for kind, name in self.quantiles if kind == "figure"]
        frame = pd.concat(
            map(self.by_area, names), keys=names, names=["figure", "place"]
        ).reset_index()
        frame = frame[np.isfinite(frame["value"])].assign(scenario=self.case.name)
        return frame[["scenario", "place", "figure", *Interval._fields]]

    @cached_property
    def switches(self) -> pd.DataFrame:
        return switches(self.run)


@dataclass(eq=False)
class Outcome:
    study: Study
    command: str
    results: dict[str, Result] = field(default_factory=dict)  # by the name of the case
    observed: list[Observed] = field(default_factory=list)
    sweeps: list[Swept] = field(default_factory=list)
    plans: Plans | None = None
    backtest: Scored | None = None
    fitted: Fitted | None = None
    warnings: list[str] = field(default_factory=list)  # for the terminal and the report's top
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # further CSV files, by name
    files: dict[str, Callable[[Path], object]] = field(default_factory=dict)  # any others

    def of_variant(self, variant: str = "") -> list[Result]:
        """The scenarios of a variant, or of the study itself, the baseline first."""
        return [result for result in self.results.values() if result.case.variant == variant]
