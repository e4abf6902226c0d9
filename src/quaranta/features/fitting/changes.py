"""What has changed since an earlier fit, and why: an edited study, revised counts or new counts.

The way from the earlier fit to the present one is taken in up to three steps, and the mode is found
again after each: the present study on the counts as they stood, then on those counts as revised,
and then on all counts. Each cause gets the move of its own step, so the parts add up to the whole.
A cause that is absent needs no search.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from quaranta.arrays import safe_divide
from quaranta.engine.batch import run_many
from quaranta.features.fitting.staleness import edits_since
from quaranta.geography.geography import ALL
from quaranta.inference.posterior import Posterior
from quaranta.observations.declaration import earliest
from quaranta.observations.observed import Observed
from quaranta.observations.reading import read
from quaranta.study.build import BASELINE
from quaranta.study.study import Study
from quaranta.tables.ledger import unrecorded
from quaranta.time_units import ONE_DAY

SEEN, ANSWER = "seen", "answer"  # keys of a posterior's `about`
EDITED, REVISED, NEW = CAUSES = ("edited_study", "revised_counts", "new_counts")
KEYS = ["scenario", "name", "place"]
CELLS = ("counts", "widths", "tested", "spans")
RT, AVERTED = "Rt", "averted"

Curves = Mapping[str, Mapping[str, Sequence[float]]]
"""By scenario and series, the totals over all places on each date from the run's start."""
Refit = Callable[[Sequence[Observed]], Posterior]


@dataclass(frozen=True, eq=False)
class Changes:
    """The moves since an earlier fit.

    Attributes:
        since: the last date that the earlier fit saw.
        until: the last date of the runs that are compared.
        table: the rows of changes.csv. An estimate has no scenario.
        edits: the edits that bear on the fitted days, in words.
        revised: the number of earlier counts that differ now, or None if that is not known.
        new: the number of later counts.
    """

    since: np.datetime64
    until: np.datetime64
    table: pd.DataFrame
    edits: Sequence[str]
    revised: int | None
    new: int


def record_for_later(study: Study, posterior: Posterior) -> dict[str, Any]:
    """Returns what a posterior keeps so that the next fit can tell what changed."""
    seen = {
        each.source.name: {name: getattr(each, name).tolist() for name in CELLS}
        | {"dates": each.dates.astype(str).tolist(), "areas": list(each.areas)}
        | {"latest": None if each.latest is None else str(each.latest)}
        | {"complete": list(each.complete)}
        for each in _fitted(study)
    }
    return {SEEN: seen, ANSWER: _curves(study, posterior)}


def changes_since(earlier: Posterior, study: Study, posterior: Posterior, refit: Refit) -> Changes:
    """Sets a posterior against an earlier one. `refit` fits the present study to other counts."""
    since, observed, edits = earlier.last_observed, _fitted(study), edits_since(study, earlier)
    if not edits and {*earlier.keys} != {*posterior.keys}:  # as when a default has changed
        edits = [f"{key} is newly estimated" for key in posterior.keys if key not in earlier.keys]
    new = sum(int(np.isfinite(each.counts[each.dates > since]).sum()) for each in observed)
    then, now = earlier.about.get(ANSWER, {}), posterior.about[ANSWER]
    days = min(len(each[BASELINE][RT]) for each in (then, now) if each)
    until = study.baseline.simulation.dates[0] + ONE_DAY * (days - 1)

    def figures(fit: Posterior, curves: Curves) -> pd.Series:
        answers = _answers(study, curves, posterior.last_observed, days)
        estimates = _at_its_mode(fit).parameters.itertuples()
        return pd.Series(dict(answers) | {("", e.name, e.place): e.value for e in estimates})

    steps, revised = {"before": figures(earlier, then)}, None
    if SEEN in earlier.about:
        records = [earlier.about[SEEN].get(each.source.name) for each in observed]
        as_revised = [_cut(*pair, since, study) for pair in zip(observed, records, strict=True)]
        as_seen = [_as_seen(*pair) for pair in zip(as_revised, records, strict=True)]
        revised = sum(map(_differing, as_seen, as_revised))
        is_longer = any(
            not np.array_equal(a.dates, b.dates) for a, b in zip(as_revised, observed, strict=True)
        )
        fits = {EDITED: earlier, REVISED: posterior}
        if not (revised or is_longer):
            fits[EDITED] = posterior
        elif edits:
            fits[EDITED] = refit(as_seen)
        if is_longer:
            fits[REVISED] = refit(as_revised) if revised else fits[EDITED]
        curves = {fit: _curves(study, fit) for fit in set(fits.values()) - {posterior}}
        steps |= {cause: figures(fit, curves.get(fit, now)) for cause, fit in fits.items()}
    steps["now"] = figures(posterior, now)
    return Changes(since, until, _table(steps, earlier), edits, revised, new)


def _table(steps: Mapping[str, pd.Series], earlier: Posterior) -> pd.DataFrame:
    """Tabulates the figures that both fits have, with the move of each step."""
    values = pd.DataFrame({name: each.reindex(steps["now"].index) for name, each in steps.items()})
    values = values.dropna(subset=["before", "now"])
    moves = values.ffill(axis=1).diff(axis=1).rename(columns={"now": NEW})
    table = values[["before", "now"]].assign(change=values["now"] - values["before"])
    table[list(CAUSES)] = moves[list(CAUSES)] if EDITED in steps else np.nan
    ends = earlier.parameters.assign(scenario="").set_index(KEYS)[["lower", "upper"]]
    return table.rename_axis(KEYS).join(ends.add_suffix("_before")).reset_index()


def _fitted(study: Study) -> list[Observed]:
    return [each for each in study.observed if each.source.fit]


def _at_its_mode(posterior: Posterior) -> Posterior:
    return replace(posterior, point_estimate="mode")


def _curves(study: Study, posterior: Posterior) -> Curves:
    """Runs each scenario at the mode, and keeps its leading series, its deaths and Rt.

    A stochastic posterior keeps only Rt, since a run without its luck does not follow the counts.
    """
    found = {}
    for scenario in study.of_variant():
        simulation = posterior.prepare(scenario.simulation)
        values = _at_its_mode(posterior).projection(until=simulation.dates[-1])
        simulation = simulation.with_values(study.applicable(scenario, values))
        (run,) = run_many([simulation], (*simulation.model.series, RT))
        model = simulation.model
        deaths = filter(model.is_incidence, [model.deaths])
        leading = () if posterior.is_stochastic else (*model.leading[:2], *deaths)
        totals = {name: run.summed(name, lambda table: table.sum(axis=(1, 2))) for name in leading}
        totals[RT] = safe_divide(*(term.sum(axis=1) for term in run.rt_terms))
        found[scenario.name] = {name: np.asarray(own).tolist() for name, own in totals.items()}
    return found


def _answers(
    study: Study, curves: Curves, as_of: np.datetime64, days: int
) -> Iterator[tuple[tuple[str, str, str], float]]:
    """Yields the figures of the days after `as_of`, or of all `days` if none comes after it."""
    simulation = study.baseline.simulation
    today = simulation.day_of(as_of)
    ahead = slice(today + 1 if today + 1 < days else 0, days)
    for scenario, own in curves.items():
        for name, curve in own.items():
            if name == RT and scenario == BASELINE and today < days:
                yield (scenario, RT, ALL), curve[today]
            elif name in simulation.model.series and len(curve) >= days:
                is_flow = simulation.model.is_incidence(name)
                kind, reduced = ("total", sum) if is_flow else ("peak", max)
                yield (scenario, f"{kind}_{name}", ALL), reduced(curve[ahead])
                if is_flow and scenario != BASELINE and name in curves[BASELINE]:
                    averted = sum(curves[BASELINE][name][ahead]) - sum(curve[ahead])
                    yield (scenario, f"{AVERTED}_{name}", ALL), averted


def _cut(
    observed: Observed, record: Mapping[str, Any] | None, since: np.datetime64, study: Study
) -> Observed:
    """Returns a set's counts as they now stand, up to the last that the earlier fit saw."""
    last = np.datetime64(record["dates"][-1]) if record else since
    if not (observed.source.weekly and observed.dates[0] <= last < observed.dates[-1]):
        return observed.until(last)
    with unrecorded():  # its weeks end on its last date, and so are summed again
        source = observed.source.changed(end=earliest(last, observed.source.end))
        weeks = read(source, study.baseline.simulation)
    return weeks.on(slice(-len(observed.dates), None))


def _as_seen(observed: Observed, record: Mapping[str, Any] | None) -> Observed:
    """Returns a set with the earlier fit's counts in its cells.

    A set that is new, or that is now read in other periods, keeps its own: that is an edit.
    """
    if not record or not len(observed.dates) or np.max(record["spans"]) != observed.spans.max():
        return observed
    dates = np.array(record["dates"], dtype="datetime64[D]")

    def cells(name: str) -> Any:
        table = pd.DataFrame(record[name], dates, record["areas"], dtype=float)
        return table.reindex(index=observed.dates, columns=list(observed.areas)).to_numpy()

    tables = {name: np.nan_to_num(cells(name)) for name in ("widths", "tested")}
    return replace(
        observed,
        counts=cells("counts"),
        spans=np.nan_to_num(cells("spans"), nan=1).astype(np.intp),
        latest=record["latest"] and np.datetime64(record["latest"]),
        complete=record["complete"] if len(record["complete"]) <= len(observed.complete) else (),
        **tables,
    )


def _differing(one: Observed, other: Observed) -> int:
    is_same = np.isclose(one.counts, other.counts, rtol=1e-9, atol=0, equal_nan=True)
    return int((~is_same | np.isfinite(one.counts) & (one.tested != other.tested)).sum())
