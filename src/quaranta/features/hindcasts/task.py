"""Hindcasts fit a study as it stood on past dates, and score its baseline on the later counts.

Each fit is run on twice, with the same draws: `told` follows the later orders of the calendars in
`known_ahead`, and `frozen` keeps the orders of the fit's date. If the estimated effects are of any
use for planning, the first scores better.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError, Problems
from quaranta.features.fitting.check import stages_of, unknowns_of
from quaranta.features.fitting.held_out import at_the_priors
from quaranta.features.fitting.section import FittingKeys
from quaranta.features.fitting.task import checked
from quaranta.geography.geography import ALL
from quaranta.inference.confounders import with_caution_for_a_drift
from quaranta.inference.fit import Fitter
from quaranta.inference.past import fitted_past
from quaranta.inference.posterior import Posterior
from quaranta.inference.scoring import band, quantiles_of, weighted_interval_score
from quaranta.inference.stages import fit_in_stages
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers
from quaranta.study.build import BASELINE, build
from quaranta.study.setup import FiguresSection
from quaranta.study.study import Study
from quaranta.tables.ledger import unrecorded
from quaranta.time_units import WEEK

TOLD, FROZEN = "told", "frozen"
WEEKS_AHEAD = 5  # orders take about two weeks to reach the counts, so a forecast's four are few
MEANS = ["error", "score", "in_50", "in_95"]


@dataclass(frozen=True, eq=False)
class HindcastResult:
    """The result holds the rows of hindcasts.csv, for the calendars that were known ahead."""

    calendars: Collection[str]
    table: pd.DataFrame

    def means(self, *by: str) -> pd.DataFrame:
        """Returns the mean absolute error and score, in logarithms, and each band's coverage."""
        return self.table.groupby([*by, "orders"], sort=False)[MEANS].mean()


def hindcast(
    study: Study, dates: Sequence[np.datetime64], workers: Workers
) -> HindcastResult | None:
    """Fits the study as of each date, and scores each fit."""
    tables = []
    with step("Fitting the past", len(dates)) as advance:
        for then, posterior in fits_as_of(study, dates, workers=workers):
            tables.append(scores(then, posterior))
            advance(1)
    return result_of(study, tables)


def result_of(study: Study, tables: Sequence[pd.DataFrame]) -> HindcastResult | None:
    """Joins the scores of several fits, if any of them has a later count."""
    scored = [table for table in tables if len(table)]
    return HindcastResult(study.sources.known_ahead, pd.concat(scored)) if scored else None


def as_of(study: Study, date: np.datetime64, known_ahead: Collection[str]) -> Study:
    """Returns the study's baseline with its tables as they stood on a date."""
    sources = study.sources.as_of(pd.Timestamp(date).date())
    sources.known_ahead = known_ahead
    # The tables of the economy and the figures may begin after the counts.
    setup = study.baseline.setup.model_copy(update={"economy": None, "figures": FiguresSection()})
    with Problems() as problems, problems.at(f"{study.path.name}, as of {date}"), unrecorded():
        then = replace(study, sources=sources, scenarios={BASELINE: build(setup, sources)})
        if not any(each.source.fit for each in then.observed):
            raise InputError("there is nothing to fit to. Choose a later first date.")
    return then


def fits_as_of(
    study: Study,
    dates: Sequence[np.datetime64],
    earlier: Posterior | None = None,
    workers: Workers | None = None,
) -> Iterator[tuple[Study, Posterior]]:
    """Yields the study as of each date in turn, and its fit, which starts from the one before.

    The method is `map` unless the study states another. The program that is compiled for the last
    date serves each date whose past it shares.
    """
    section = study.keys(FittingKeys).fit
    if "method" not in section.model_fields_set:
        section = section.model_copy(update={"method": "map"})
    options: dict[str, Any] = section.options | {"seed": study.file.seed, "workers": workers}
    known = study.sources.known_ahead
    last = _fitter(as_of(study, dates[-1], known))
    for date in dates:
        then = as_of(study, date, known)
        own = _fitter(then)
        observed = own.density.observed
        if stages := stages_of(then, unknowns_of(then), then.observed):
            earlier = fit_in_stages(_at_the_priors(then), stages, **options)
        else:
            fitter = last if _shares_the_past(last, own) else own
            earlier = fitter.fit(observed, start_from=earlier, placebos=False, **options)
        yield then, earlier


def scores(then: Study, posterior: Posterior) -> pd.DataFrame:
    """Scores a fit of a study that was cut at a date, both told the later orders and not."""
    date = np.datetime64(then.sources.until, "D")
    studies = {TOLD: then, FROZEN: as_of(then, date, ())}
    tables = [
        table.assign(orders=name)
        for name, study in studies.items()
        for table in _later_weeks(study, posterior, date)
    ]
    if not tables:
        return pd.DataFrame()
    first = ["until", "observations", "orders"]
    rows = pd.concat(tables).assign(until=date)
    return rows[[*first, *rows.columns.drop(first)]]


def _at_the_priors(then: Study) -> Simulation:
    return at_the_priors(then.baseline.simulation, then.baseline.unknowns)


def _fitter(then: Study) -> Fitter:
    with then.reading():
        cautious = with_caution_for_a_drift(_at_the_priors(then), unknowns_of(then))
        return Fitter(*cautious, then.observed, drift=False)


def _shares_the_past(later: Fitter, own: Fitter) -> bool:
    """Says whether nothing that the later fitter knows would reach a fit to the earlier counts."""
    observed = own.density.observed
    one, other = (fitted_past(each.simulation, each.unknowns, observed) for each in (later, own))
    # The first counts may be more by then, or revised, and no fact tells of that.
    first = [each.simulation.underway and each.simulation.underway.counted for each in (later, own)]
    is_same = (one.facts, one.stated, first[0]) == (other.facts, other.stated, first[1])
    return is_same and later.density.suits(observed)


def _later_weeks(study: Study, posterior: Posterior, date: np.datetime64) -> Iterator[pd.DataFrame]:
    """Yields each fitted set's later counts with their scores, in total and in its finest areas."""
    comparisons = checked(study, posterior)[1].of_fitted_sets(held_out=True)
    kept = {(each.observed.source.name, each.level == ALL): each for each in comparisons}
    for each in (each for each in kept.values() if not each.observed.source.is_survey):
        observed, quantiles = each.observed, np.maximum(quantiles_of(each.replicates), 0)
        counts, (lower, upper), half = observed.counts, band(quantiles, 0.95), band(quantiles, 0.5)
        median = np.median(each.replicates, axis=0)
        # One is added to a count, which may be zero. A share has its own scale, and needs less.
        least = np.nanmean(counts) / 100 if observed.ratio else 1.0
        logs = np.log(np.maximum(counts, 0) + least)
        rows = observed.frame(
            median=median,
            lower=lower,
            upper=upper,
            error=np.abs(np.log(np.maximum(median, 0) + least) - logs),
            score=weighted_interval_score(np.log(quantiles + least), logs),
            in_50=((half[0] <= counts) & (counts <= half[1])).astype(int),
            in_95=((lower <= counts) & (counts <= upper)).astype(int),
        )
        rows.insert(1, "weeks_ahead", -((date - rows["date"]).dt.days // WEEK))
        rows = rows[rows["weeks_ahead"].between(1, WEEKS_AHEAD) & rows["observed"].notna()]
        columns = rows.loc[:, "date":"in_95"]
        yield columns.assign(observations=observed.source.name)
