"""What is kept of each run: its summary metrics and its curves by area."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from quaranta.analysis.reproduction import effective_numbers
from quaranta.arrays import Array, safe_divide
from quaranta.economy.losses import Accounts
from quaranta.engine.results import Run
from quaranta.features.scenarios.metrics import Metrics
from quaranta.geography.areas import area_totals, charted_areas
from quaranta.models.sojourn import infectiousness
from quaranta.policy.measure import TRANSMISSION

RunSummary: TypeAlias = dict[tuple[str, str], Array]
"""By (kind, name): a "figure" [area], a "curve" [date, charted area], or a feature's own."""
Extension: TypeAlias = Callable[[Run, bool], RunSummary]
"""What a feature keeps of a run. It does slow work only if its second argument is true."""


@dataclass(frozen=True, eq=False)
class Reducer:
    metrics: Metrics
    extensions: Sequence[Extension] = ()

    def __call__(self, run: Run, *, thorough: bool) -> RunSummary:
        kinds = {
            "figure": self.metrics(run, self.metrics.headline(run.simulation)),
            "curve": self._curves(run),
        }
        summary = {(kind, name): v for kind, values in kinds.items() for name, v in values.items()}
        for extension in self.extensions:
            summary |= extension(run, thorough)
        return summary

    def _curves(self, run: Run) -> dict[str, Array]:
        geography = run.simulation.geography
        by_place = {name: run.known(name).sum(axis=-1) for name in run.series}
        if self.metrics.economy:
            accounts = Accounts(run, self.metrics.economy)
            for part in ("loss", "sickness", "closure", "care"):
                name = part if part == "loss" else f"loss_{part}"
                by_place[name] = np.pad(
                    getattr(accounts, part), ((0, 1), (0, 0)), constant_values=np.nan
                )
        curves = {name: area_totals(geography, table) for name, table in by_place.items()}
        model = run.simulation.model
        people = sum(curves[name] for name in model.compartments)
        curves |= {
            "Rt": effective_numbers(run),
            "susceptible_share": safe_divide(curves[model.susceptible], people),
        }
        count = len(charted_areas(geography))
        return {name: np.array(curve[:, :count]) for name, curve in curves.items()}


def transmission(run: Run) -> Array:
    """[date, place]"""
    values, simulation = run.values(), run.simulation
    rates: Array = sum(infectiousness(simulation.model, values).values()) * values[TRANSMISSION]
    return np.broadcast_to(
        rates.mean(axis=-1), (len(simulation.dates), len(simulation.geography.ids))
    )
