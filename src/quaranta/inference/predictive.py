"""The posterior predictive distribution: counts y ~ p(y | expected(θ)), for draws θ of a fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any

import numpy as np

from quaranta.arrays import Array, safe_divide
from quaranta.engine.reductions import Reduction, draw_by_draw, reduce_draws, repays_tracing
from quaranta.engine.simulation import Simulation
from quaranta.engine.system import Chance
from quaranta.geography.geography import Level
from quaranta.inference.particles import Draw, draw_pasts, informative
from quaranta.inference.posterior import Posterior
from quaranta.jobs.workers import Workers
from quaranta.observations.constants import LEAST_EXPECTED
from quaranta.observations.data import Observed
from quaranta.observations.model import ObservationModel
from quaranta.time_units import ONE_DAY, WEEK

LEAST_DRAWS = 400  # behind each band; a run is used again, with new counts drawn about it
BYTES_OF_DRAWS = 200e6


@dataclass(frozen=True, eq=False)
class Prediction:
    """The counts that each draw of a posterior expects for one set of observations."""

    observed: Observed
    expected: Array  # [draw, date, area]
    models: Sequence[ObservationModel]  # [draw]
    seed: int

    def totals(self, level: Level) -> tuple[list[str], Array, Array]:
        """Returns the areas of a level, with the observed and the expected counts [date, area].

        Both leave out the places that have a gap on the date.
        """
        labels, observed = self._summed(self.observed.counts, level)
        return labels, observed, np.median(self._summed(self.expected, level)[1], axis=0)

    def bands(self, level: Level, quantiles: Sequence[float]) -> Array:
        """Returns quantiles [quantile, date, area] of the counts, with their observation noise."""
        return np.quantile(self._summed(self.predictive_draws, level)[1], quantiles, axis=0)

    @property
    def predictive_draws(self) -> Array:
        """Counts [draw, date, area] that might have been observed."""
        if not self.observed.source.fit:
            return self.expected
        rng = np.random.default_rng(self.seed)
        likelihood = self.models[0].likelihood.among(self.observed.rows.tested)
        means = np.maximum(self.expected, LEAST_EXPECTED)
        dispersions = np.array([model.dispersion for model in self.models])[:, None, None]
        rounds = range(-(-LEAST_DRAWS // len(means)) if means.size < 1e6 else 1)
        return np.concatenate([likelihood.sample(rng, means, dispersions) for _ in rounds])

    def by_week(self, level: Level, last: np.datetime64) -> tuple[Observed, Array]:
        """Returns the weekly counts up to `last` by area, and draws of them [draw, week, area]."""
        weeks = self.observed.in_weeks(last)
        draws = self.observed.by_week(self.predictive_draws, weeks.dates)
        sums = [weeks.joined(draws, own) for own in weeks.columns_in(level).values()]
        return weeks.summed(level), np.stack(sums, axis=-1)

    @property
    def error(self) -> float:
        """The mean absolute error of the total over all places, as a share of the mean count."""
        _, observed, expected = self.totals("all")
        reach = self._summed(self.observed.widths, "all")[1] / 2
        observed = np.clip(expected, observed - reach, observed + reach)  # a range is not missed
        return float(
            safe_divide(np.nansum(np.abs(expected - observed)), np.nansum(np.abs(observed)))
        )

    def _summed(self, tables: Array, level: Level) -> tuple[list[str], Array]:
        columns, seen = self.observed.columns_in(level), np.isfinite(self.observed.counts)
        sums = [
            np.where(seen[:, own].any(axis=1), self.observed.joined(tables, own, seen), np.nan)
            for own in columns.values()
        ]
        return list(columns), np.stack(sums, axis=-1)


def rows_ahead(fitted: Observed, last: np.datetime64, weeks: int) -> Observed:
    """Returns complete, blank rows for the weeks after a date, daily or weekly as were the fitted.

    The fitted dispersion holds only for counts that cover as many days as the fitted ones.
    """
    is_weekly = fitted.source.weekly or fitted.source.running_total or fitted.days > 1
    days = WEEK if is_weekly else 1
    dates = last + ONE_DAY * np.arange(days, WEEK * weeks + 1, days)
    zeros = np.zeros((len(dates), len(fitted.columns)))
    return replace(
        fitted,
        source=fitted.source.changed(running_total=False, incomplete=None),
        dates=dates,
        spans=np.full(zeros.shape, days if fitted.of_events else 1),
        latest=None,
        complete=(),
        counts=zeros,
        widths=zeros,
        tested=zeros,
    )


def predict(
    posterior: Posterior,
    simulation: Simulation,
    observed: Sequence[Observed],
    draws: int,
    applicable: Callable[[Mapping[str, Any]], Mapping[str, Any]] = dict,
    counted: Sequence[Observed] | None = None,
) -> list[Prediction]:
    """Runs the draws, and predicts each set. `applicable` picks a scenario's values.

    A stochastic fit's runs follow the `counted` sets. Give them if `observed` has blank rows.
    """
    size = 8 * sum(each.counts.size for each in observed)
    chosen = posterior.chosen(int(np.clip(BYTES_OF_DRAWS / size, 2, draws)))
    simulation, end = posterior.prepare(simulation), simulation.dates[-1]
    wanted = (*simulation.model.series, "Rt")  # as for a study's scenarios, so compiled already
    models = [[posterior.observation_model(o, d) for d in chosen] for o in observed]

    def values(draw: int) -> Mapping[str, Any]:
        if simulation.rules:
            return applicable(posterior.projection(draw, until=end, only_for_rules=True))
        return applicable(posterior.values(draw, until=end))

    drawn = [values(draw) for draw in chosen]
    if posterior.is_stochastic:
        pairs = zip(chosen, drawn, strict=True)
        each = {draw: Draw(own, posterior.estimates(draw)) for draw, own in pairs}
        luck = _luck(posterior, simulation, observed if counted is None else counted, each)
        drawn = [{**own, **luck.get(draw, {})} for draw, own in zip(chosen, drawn, strict=True)]

    def expected(position: int, series: Mapping[str, Array]) -> list[Array]:
        factors = [posterior.error_factor(each, chosen[position]) for each in observed]
        return [f * m[position].expected(series) for f, m in zip(factors, models, strict=True)]

    kept, compiled = [Reduction(lambda run, _: run.series)], repays_tracing(len(drawn))
    blocks = reduce_draws(
        simulation, drawn, kept, series=wanted, compiled=compiled, label="Predicting"
    )
    by_draw = starmap(expected, enumerate(draw_by_draw(blocks)))
    return [
        Prediction(each, np.stack(tables), own, posterior.seed)
        for each, own, *tables in zip(observed, models, *by_draw, strict=True)
    ]


def _luck(
    posterior: Posterior,
    simulation: Simulation,
    observed: Sequence[Observed],
    by_number: Mapping[int, Draw],
) -> dict[int, dict[str, Chance]]:
    """Returns, by draw, a stochastic run that follows the fitted counts and no later ones."""
    fitted = informative([each.until(posterior.last_observed) for each in observed])
    if not fitted:
        return {}
    draws = list(by_number.values())
    pasts = draw_pasts(simulation, fitted, draws, range(len(draws)), posterior.seed, Workers())
    return {
        draw: {"chance": Chance(posterior.seed, draw, keys)}
        for draw, keys in zip(by_number, pasts.keys, strict=True)
    }
