"""Sequential fitting, in which each stage takes the estimates of the earlier ones as exact."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import xarray as xr

from quaranta.engine.simulation import Simulation
from quaranta.errors import Problems, unknown
from quaranta.inference.posterior import EFFECTS, Posterior
from quaranta.inference.priors import Drift, Unknown
from quaranta.observations.data import Observed


class FitStage(NamedTuple):
    """The unknowns of one stage, and the observations that they are fitted to."""

    unknowns: list[Unknown]
    observed: list[Observed]


def divide(
    stages: Sequence[tuple[Sequence[str], Sequence[str]]],
    unknowns: Sequence[Unknown | Drift],
    observed: Sequence[Observed],
) -> list[FitStage]:
    """Shares out the unknowns and observations among `stages`, which name their keys and names."""
    by_key = {each.key: each for each in unknowns if isinstance(each, Unknown)}
    by_name = {each.source.name: each for each in observed if each.source.fit}
    with Problems() as problems:
        if len(by_key) < len(unknowns):
            problems.add(
                "fit.stages: a drift cannot be fitted in stages. Remove them, or say drift = false."
            )
        kinds = {"unknown": list(by_key), "observation": list(by_name)}
        for position, (kind, known) in enumerate(kinds.items()):
            named = [name for stage in stages for name in stage[position]]
            for name in named:
                if name not in known:
                    problems.add(f"fit.stages: {unknown(kind, name, known)}")
            for name in known:
                if named.count(name) != 1:
                    problems.add(f"fit.stages: put the {kind} {name!r} in exactly one stage.")
    return [
        FitStage([by_key[k] for k in keys], [by_name[n] for n in names]) for keys, names in stages
    ]


def fit_in_stages(
    simulation: Simulation, stages: Sequence[FitStage], seed: int, **options: Any
) -> Posterior:
    """Fits each stage in turn, and joins their posteriors.

    A later stage's intervals take the earlier estimates as exact, and so are too narrow.
    """
    from quaranta.inference.fit import fit

    found: list[Posterior] = []
    for number, stage in enumerate(stages):
        found.append(fit(simulation, *stage, drift=False, seed=seed + number, **options))
        simulation = found[-1].apply(simulation)
    return reduce(_joined, found)


def _joined(earlier: Posterior, later: Posterior) -> Posterior:
    def merged(part: str) -> xr.Dataset:
        return xr.merge(
            [getattr(earlier, part), getattr(later, part)], join="inner", compat="no_conflicts"
        )

    placebos = [row for each in (earlier, later) for row in each.placebos.to_dict("records")]
    return replace(
        earlier,
        about={EFFECTS: {"placebos": placebos}} if placebos else {},
        draws=merged("draws"),
        mode=merged("mode"),
        diagnostics=merged("diagnostics"),
        sample_stats=xr.Dataset(),  # each stage had a sampler of its own
        log_likelihood=xr.Dataset(),
        value_maps={**earlier.value_maps, **later.value_maps},
        known={**earlier.known, **later.known},
        last_observed=max(earlier.last_observed, later.last_observed),
        problems=(*earlier.problems, *later.problems),
        remarks=(*earlier.remarks, *later.remarks),
    )
