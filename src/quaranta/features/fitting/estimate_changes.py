"""Changes to a study that show against a posterior's own estimates, which would replace them."""

from collections.abc import Iterator

import numpy as np

from quaranta.arrays import Array, safe_divide
from quaranta.distributions import Prior
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.inference.posterior import Posterior
from quaranta.inference.value_maps import ValueMap, value_map_of
from quaranta.keys import BETA, R0, R0_FOR, Key, label_of, name_of, parameter_key
from quaranta.observations.data import Observations
from quaranta.policy.values import Timeline
from quaranta.study.study import Study
from quaranta.time_units import ONE_DAY

Change = tuple[Key, str]
HELD = "held"
ROUNDING = 3e-4  # of a ratio of two numbers of fitted.toml, which have five digits


def changed_estimates(study: Study, posterior: Posterior) -> Iterator[Change]:
    """Yields the values beside priors that were edited, in their level or their proportions."""
    simulation = study.baseline.simulation
    if simulation.caution is False and posterior.has_caution:  # a drift's is in no study's facts
        yield Key(("caution",)), "caution was estimated, and is now false"
    for unknown in study.baseline.unknowns:
        key = unknown.path
        then, value = posterior.value_maps.get(str(key)), key.find(simulation)
        if then is None or value is None or isinstance(value, str):
            continue
        now, own = value_map_of(unknown, simulation)
        if now.labels != then.labels:
            yield key, f"{key} is estimated for other areas"
        elif not _is_in_proportion(then, now, key, simulation, posterior.last_observed):
            yield key, f"{key} has other proportions among places, ages or dates"
        elif now.dates is None and not _is_as_fitted(own, key, posterior):
            edited = f"was edited to {own[0]:.5g}" if own.size == 1 else "was edited"
            yield key, f"the value of {key} {edited}, which its estimate would replace"


def held_parameters(study: Study, posterior: Posterior) -> dict[str, float]:
    """Returns the mean of each of the baseline's parameters, once the estimates are in."""
    values = study.applicable(study.baseline, posterior.values())
    fitted = posterior.prepare(study.baseline.simulation).with_values(values)
    return {name: float(table.mean()) for name, table in fitted.parameter_tables.items()}


def settings_that_keep_beta(study: Study, posterior: Posterior) -> dict[str, float]:
    """Returns the settings that make a stated R0 hold at the values that the fit had.

    A setting is a what-if, which must leave `beta` as it was fitted.
    """
    baseline, held = study.baseline, posterior.about.get(HELD, {})
    simulation = baseline.simulation
    if not simulation.states_r0 or simulation.r0_for.each_scenario:
        return {}
    tables = simulation.parameter_tables
    known = {*simulation.r0_for.held(simulation.model), *map(label_of, posterior.value_maps)}
    return {
        f"{R0_FOR}.{key}": held[name]
        for key in baseline.interventions
        if (name := key.parameter)
        and name in held.keys() - known
        and not (name in tables and np.isclose(tables[name].mean(), held[name]))
    }


def require_the_fitted_beta(study: Study, posterior: Posterior) -> None:
    """Refuses a setting that would move `beta` all the same.

    A posterior keeps only the mean of a parameter, which may not do for one that varies.
    """
    then, now = (
        each.get(BETA) for each in (posterior.about[HELD], held_parameters(study, posterior))
    )
    if then is not None and now is not None and not np.isclose(then, now, rtol=1e-4):
        raise InputError(
            "--set: it replaces a parameter that differed by place, age or date in the fit, and "
            "so would change the beta that R0 gives. Make this change in a scenario."
        )


def changed_since_old(study: Study, posterior: Posterior) -> Iterator[Change]:
    """Yields the changes that show against an older posterior, which has no `past`."""
    simulation = study.baseline.simulation
    priors = {each.key for each in study.baseline.unknowns}
    taken = study.applicable(study.baseline, posterior.value_maps)
    if fixed := [text for text in taken if text not in priors]:
        for text in fixed:
            yield Key.parse(text, simulation), f"{text} was estimated, and now has no prior"
        return
    tables, held = simulation.parameter_tables, posterior.about.get(HELD, {})
    for name, now in held_parameters(study, posterior).items():
        is_solved = name == BETA and R0 in simulation.parameters
        is_dated = len(tables.get(name, ())) > 1  # its mean moves with the run's end
        if is_dated or (is_solved and study.baseline.overrides):  # a setting may move beta
            continue
        if not np.isclose(now, held.get(name, now), rtol=1e-6, atol=0):
            text = f"parameters.{name} was {held[name]:.7g}, and is now {now:.7g}"
            yield parameter_key(name), text + (", as R0 and the rates give it" if is_solved else "")
    for section in (each for each in study.file.observations if each.fit):
        is_share = bool(study.baseline.simulation.share(section.series))
        source = Observations(**dict(section)).for_series(is_share=is_share)
        for text, amount in source.amounts.items():
            then = posterior.known.get(text, amount)
            if not isinstance(amount, Prior) and then != amount:
                key = Key(("observations", name_of(section)))
                yield key, f"{text} was {then:.7g}, and is now {amount:.7g}"


def _is_as_fitted(own: Array, key: Key, posterior: Posterior) -> bool:
    """Says whether a value is the fit's starting value, or lies among its draws."""
    if posterior.past is None or str(key) not in posterior.past.stated:
        return True
    best = np.ravel(posterior.estimates()[key.label])
    found = np.vstack([posterior[key.label].reshape(len(posterior), -1), best])
    slack = ROUNDING * np.abs(best) + (1e-3 if posterior.value_maps[str(key)].is_date else 0)
    is_found = (found.min(axis=0) - slack <= own) & (own <= found.max(axis=0) + slack)
    return bool((is_found | np.isclose(own, posterior.past.stated[str(key)], atol=0)).all())


def _is_in_proportion(
    then: ValueMap, now: ValueMap, key: Key, simulation: Simulation, last: np.datetime64
) -> bool:
    """Says whether two maps have the same proportions among places, ages and fitted dates."""
    geography, days = simulation.geography, np.arange(simulation.dates[0], last + ONE_DAY)
    aim = Key(key[:2]).find(simulation).mask(geography) if key[0] == "measures" else 1.0
    is_aimed = geography.population * aim > 0

    def shape(value_map: ValueMap) -> Array:
        if value_map.dates is None:
            return (value_map.weights * np.ones(is_aimed.shape))[is_aimed]
        table = Timeline(value_map.dates, value_map.weights, value_map.steps).on(days)
        table = (table * np.ones(is_aimed.shape))[:, is_aimed]
        return safe_divide(table, table.mean(axis=0))  # later rows move the mean of all

    return bool(np.allclose(shape(then), shape(now), rtol=ROUNDING, atol=1e-12))
