"""A study's scenarios beside the counts that have come in since its fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from quaranta.arrays import Array
from quaranta.geography.geography import Level
from quaranta.inference.observations import WEEK, Observed
from quaranta.inference.posterior import Posterior
from quaranta.inference.predictive import predict
from quaranta.inference.tracking import compare
from quaranta.inference.weekly import in_weeks
from quaranta.jobs.progress import step
from quaranta.study.fitting.observing import whole_table
from quaranta.study.results.outcome import Outcome
from quaranta.study.running.scenarios import applicable
from quaranta.study.study import Study

RUNS = 200  # behind each band, unless the study says otherwise


def add_tracking(outcome: Outcome, posterior: Posterior) -> None:
    """Adds tracking.csv, if the first fitted observations go on for a week after the fit."""
    study = outcome.study
    observed = _counts(study, posterior)
    if observed is None:
        return
    events = study.baseline.simulation.model.is_flow(observed.source.series)
    later = observed.dates[observed.dates >= posterior.last_observed + WEEK]
    if not len(later):
        return
    in_step = later[(later - posterior.last_observed).astype(int) % WEEK == 0]
    last = (in_step if len(in_step) else later)[-1]
    weekly = in_weeks(observed, last, events=events)
    # The noise is that of the counts as they were fitted: by day, or by week.
    fitted = weekly if observed.source.weekly or observed.source.running_total else observed
    draws, runs = {}, study.file.fit.runs or RUNS
    with step("Comparing the scenarios with later counts"):
        for name, simulation in study.simulations.items():
            keys = applicable(study, study.cases[name], posterior.values())
            (prediction,) = predict(posterior, simulation, [fitted], runs, keys)
            side_by_side = replace(fitted, counts=np.hstack(prediction.replicas))
            weeks = in_weeks(side_by_side, last, events=events).counts
            draws[name] = weeks.reshape(len(weeks), -1, len(fitted.areas)).swapaxes(0, 1)
    is_new = weekly.dates >= posterior.last_observed + WEEK
    weekly = replace(weekly, counts=np.where(is_new[:, None], weekly.counts, np.nan))
    rows = pd.concat(_by_level(weekly, draws, level) for level in _levels(weekly))
    if len(rows):
        rows.insert(3, "series", observed.source.series)
        outcome.tables["tracking.csv"] = rows


def _counts(study: Study, posterior: Posterior) -> Observed | None:
    dataset = study.file.geography.dataset
    for section in study.file.observations:
        if section.fit and not study.sources.is_unmeasured(section.table, dataset):
            with study.reading():
                source = whole_table(section, study.sources, dataset)
                if source.noise_key in posterior.estimates():
                    observed = source.read(study.baseline.simulation)
                    return replace(
                        observed, source=replace(source, fit=True, weekly=section.weekly)
                    )
    return None


def _levels(weekly: Observed) -> list[Level]:
    """The total, and the regions, or the places where there are none."""
    parts: Level = "region" if len(set(weekly.geography.regions)) > 1 else "place"
    return ["all", parts] if len(weekly.areas) > 1 and weekly.columns_in(parts) else ["all"]


def _by_level(weekly: Observed, draws: dict[str, Array], level: Level) -> pd.DataFrame:
    columns = weekly.columns_in(level).values()
    sums = {
        name: np.stack([counts[..., own].sum(axis=-1) for own in columns], axis=-1)
        for name, counts in draws.items()
    }
    return compare(weekly.summed(level), sums)
