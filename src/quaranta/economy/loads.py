"""Loads on a capacity: a kind of bed as the economy counts it, any series, or several."""

from collections.abc import Mapping, Sequence

import numpy as np

from quaranta.arrays import Array, ByDatePlace, of_all_ages
from quaranta.economy.economy import Economy
from quaranta.engine.results import Run
from quaranta.models.model import Model
from quaranta.models.sums import shares_in

BEDS = ("ward", "intensive_care")


def kinds_of_bed(economy: Economy | None) -> list[str]:
    """The kinds for which the economy says who is in them."""
    return [kind for kind in BEDS if economy and getattr(economy, kind)]


def name_of(loads: Sequence[str]) -> str:
    """Name the loads that share a capacity, for tables and charts."""
    return "+".join(loads)


def shares_of(loads: Sequence[str], model: Model, economy: Economy | None) -> dict[str, Array]:
    """The share of each series that these loads put on the capacity which they share.

    They add up, but nobody takes more than one bed where a load holds another, as `H` holds a
    ward that is part of it.
    """
    beds = kinds_of_bed(economy)
    each = [getattr(economy, load) if load in beds else {load: np.ones((1, 1))} for load in loads]
    if len(each) == 1:
        return dict(each[0])
    terms: dict[str, list[Array]] = {}
    for shares in each:
        for series, share in shares.items():
            for part, factor in (shares_in(model, series) or {series: 1.0}).items():
                terms.setdefault(part, []).append(factor * share)
    return {
        part: np.minimum(sum(own), np.maximum(1.0, np.maximum.reduce(np.broadcast_arrays(*own))))
        for part, own in terms.items()
    }


def load_in(run: Run, shares: Mapping[str, Array]) -> ByDatePlace:
    return sum(of_all_ages(share * run.series[name]) for name, share in shares.items())
