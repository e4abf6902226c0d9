"""The estimated errors of the counted series, laid on a run so that it joins the counts.

A fit with a drift expects each count to be the model's series times an autocorrelated error (see
`observation_errors.py`). The model's own series may thus stand well off the last counts. A
projection is multiplied by the same errors, which go on after the last count as they were fitted.

The error of a series reaches the compartments or events that it sums, and from those every other
series, bed and cost that is made of them. Rules read it too, but it has no part in transmission.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from quaranta.arrays import Array, ByDatePlaceAge, namespace, safe_divide
from quaranta.engine.results import Run
from quaranta.inference.observation_errors import Counted, ObservationErrors
from quaranta.models.expression import Expression, evaluate, names_in
from quaranta.models.model import Model
from quaranta.models.sums import Tables, scaled, summands


@dataclass(frozen=True, eq=False)
class ErrorPath:
    """A path holds one draw of the errors of one set of counts.

    Attributes:
        logs: [step, column], the logarithm of the factor on the series.
        rows: [step], the row of the run on which each step ends.
        today: the step of the last count.
    """

    counted: Counted
    logs: NDArray[np.float64]
    rows: NDArray[np.intp]
    today: int

    def daily(self, model: Model, n_dates: int) -> ByDatePlaceAge:
        """Returns the logarithm of the factor, in a line from step to step. It is 0 if uncounted.

        A total so far takes its last error on all dates, since a changing one could make it fall.
        """
        series, columns = self.counted.series, self.counted.columns
        steps = np.arange(len(self.rows))
        if self.counted.running_total or _accumulates(model, summands(model, series)):
            position = np.full(n_dates, float(self.today))
        elif model.is_incidence(series) and len(steps) > 1:
            # Events err throughout a step, so each level stands at its middle.
            middles = self.rows - (self.rows[1] - self.rows[0] - 1) / 2
            rows = np.insert(middles, self.today + 1, self.rows[self.today])
            position = np.interp(range(n_dates), rows, np.insert(steps, self.today, self.today))
        else:
            position = np.interp(range(n_dates), self.rows, steps)
        weights = np.maximum(1 - np.abs(position[:, None] - steps), 0)
        return (weights @ self.logs)[:, columns] * (columns >= 0)


@dataclass(frozen=True, eq=False)
class DrawnErrors:
    """These are one draw's errors in all the counted series. They are a `SeriesErrors`.

    Attributes:
        last: the day of the last count.
        fitted_rules: the names of the rules that the fit had, which read the model's own series.
        only_for_rules: whether the results are left without them, for an observation model to add.
    """

    paths: Sequence[ErrorPath]
    last: int
    fitted_rules: Collection[str] = ()
    only_for_rules: bool = False

    def seen_from(self, rule: str, first_day: float) -> int:
        """Keeps a fitted rule from the errors until the last count, or it would change the past."""
        return self.last if rule in self.fitted_rules and first_day < self.last else 0

    def added_to(self, run: Run) -> Tables:
        """Returns the run's series with the errors. JAX can trace it."""
        if self.only_for_rules:
            return dict(run.series)
        model, is_stochastic = run.simulation.model, run.simulation.chance is not None
        changed, derived = scaled(model, run.series, self.factors(model, len(run.simulation.dates)))
        if is_stochastic:
            changed = {name: _in_whole_people(model, name, x) for name, x in changed.items()}
        tallies = dict(_tallies(model, run.series, changed))
        if is_stochastic:
            tallies = {name: _in_whole_people(model, name, x) for name, x in tallies.items()}
        changed = tallies | changed
        return {**run.series, **changed, **_made_of(changed, run), **derived}

    def factors(self, model: Model, n_dates: int) -> Tables:
        """Returns each series' factor, with the geometric mean of sets that count the same."""
        factors = {}
        for series in dict.fromkeys(path.counted.series for path in self.paths):
            if series in model.series:
                own = [path for path in self.paths if path.counted.series == series]
                sets = np.maximum(sum(path.counted.columns >= 0 for path in own), 1)
                logs = sum(path.daily(model, n_dates) for path in own)
                factors[series] = namespace(logs).exp(logs / sets)
        return factors


def series_errors(
    errors: ObservationErrors,
    estimates: Mapping[str, Array],
    last: int,
    end: int,
    seed: tuple[int, ...] | None,
) -> DrawnErrors:
    """Returns the errors that were fitted up to the day `last`, continued past the day `end`."""
    paths = []
    for key, counted in errors.counted.items():
        today = len(errors.by_step(key, estimates)) - 1
        logs = errors.by_step(key, errors.continued(key, estimates, end + 2 * errors.days, seed))
        rows = last + counted.shift + errors.days * (np.arange(len(logs)) - today)
        paths.append(ErrorPath(counted, logs, rows, today))
    return DrawnErrors(paths, last)


def _accumulates(model: Model, names: Mapping[str, float] | Sequence[str]) -> bool:
    """Says whether these are compartments that nobody leaves, as those of the dead are."""
    exits = (step.target for step in model.transitions if step.source in names)
    return bool(names) and {*names} <= {*model.compartments} and all(to in names for to in exits)


def _in_whole_people(model: Model, name: str, table: ByDatePlaceAge) -> ByDatePlaceAge:
    """Rounds a stochastic run's series, so that no event is lost and no compartment is emptied."""
    if name in model.continuous:
        return table
    if name in model.events:  # the small amount keeps a total that is whole already
        return np.diff(np.ceil(table.cumsum(axis=0) - 1e-6), axis=0, prepend=0.0) + 0.0
    return np.maximum(table.round(), table > 0)


def _tallies(
    model: Model, own: Mapping[str, Array], changed: Tables
) -> Iterator[tuple[str, Array]]:
    """Keeps events, such as deaths, in step with the compartments that only tally them."""
    for event, positions in model.named_transitions.items():
        targets = sorted({str(model.transitions[at].target) for at in positions})
        entering = {at for at, step in enumerate(model.transitions) if step.target in targets}
        if entering != {*positions} or not _accumulates(model, targets):
            continue
        if event in changed:
            factor = safe_divide(changed[event], own[event])
            for name in targets:
                gains = namespace(own[name]).diff(own[name], axis=0, prepend=own[name][:1])
                yield name, own[name] + (gains * (factor - 1) * (own[event] > 0)).cumsum(axis=0)
        elif changed.keys() >= {*targets}:
            now, before = (sum(tables[name] for name in targets) for tables in (changed, own))
            yield event, own[event] * safe_divide(now, before)


def _made_of(changed: Tables, run: Run) -> Tables:
    """Works out again the sums, the derived series and the parts of shares that read these."""
    simulation = run.simulation
    formulas: dict[str, Expression] = dict(simulation.model.formulas)
    for share in filter(None, map(simulation.share, simulation.model.derived)):
        formulas.update(share.parts)
    formulas = {n: f for n, f in formulas.items() if changed.keys() & {*names_in(f)}}
    values = {**run.series, **changed}
    if not values.keys() >= {*names_in(*formulas.values())}:
        values = run.values_with_state() | values
    return {name: evaluate(formula, values) for name, formula in formulas.items()}
