"""Diagnostics of a fit, and the plain sentences that say what is wrong and what to try.

R-hat and the bulk effective sample size are rank-normalised, as in Vehtari et al. (2021).
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from quaranta.arrays import Array
from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.inference import tuning
from quaranta.inference.approximation.mode import Mode
from quaranta.inference.parameters import ParameterSpace
from quaranta.inference.posterior import Posterior
from quaranta.tables.wording import some


def chain_diagnostics(draws: xr.Dataset) -> xr.Dataset:
    """Returns each estimate's R-hat and effective sample size, along the axis `diagnostic`."""
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        both = [
            xr.apply_ufunc(measure, draws, input_core_dims=[["chain", "draw"]])
            for measure in (array_stats.rhat, array_stats.ess)
        ]
    return xr.concat(both, xr.Variable("diagnostic", np.array(["r_hat", "ess"], dtype=object)))


def wants_more_draws(diagnostics: xr.Dataset) -> bool:
    """Says whether any R-hat is too high, or any effective sample size too low."""
    return any(_shortfalls(diagnostics))


def too_thin(diagnostics: xr.Dataset, times: float) -> bool:
    """Says whether so many times the draws would still have too low an effective sample size."""
    return bool(_shortfalls(diagnostics, times)[1])


def _shortfalls(
    diagnostics: xr.Dataset, times: float = 1
) -> tuple[dict[str, float], dict[str, float]]:
    """Returns, by name, the R-hats that are too high and the sample sizes that are too low."""
    unmixed, thin = {}, {}
    for name, table in diagnostics.items():
        if not table.size:
            continue  # a drift that has taken no step by the last count
        r_hat, ess = np.max(table.to_numpy()[0]), np.min(table.to_numpy()[1])
        most, least = tuning.SHARED_LIMITS if table.ndim == 1 else tuning.LOCAL_LIMITS
        if not r_hat <= most:
            unmixed[str(name)] = r_hat
        if not times * ess >= least:
            thin[str(name)] = ess
    return unmixed, thin


def chain_problems(diagnostics: xr.Dataset, stats: xr.Dataset) -> Iterator[str]:
    """Says if the chains disagree, mix too slowly or diverge too often."""
    unmixed, thin = _shortfalls(diagnostics)
    if unmixed:
        yield (
            f"The chains disagree on {some(list(unmixed))}: R-hat is up to "
            f"{max(unmixed.values()):.3f}. Try more `draws` and `warmup`, narrower priors or "
            "fewer unknowns."
        )
    if thin:
        yield (
            f"The draws of {some(list(thin))} are worth as few as {min(thin.values()):.0f} "
            "independent ones. Try more `draws`."
        )
    if (divergent := float(np.mean(stats.get("diverging", 0.0)))) >= tuning.MOST_DIVERGENT:
        yield (
            f"{divergent:.1%} of the draws diverged, so part of the posterior may be missing. "
            "Try `acceptance = 0.95`, or a prior that keeps any spread away from zero."
        )


def mode_problems(mode: Mode) -> Iterator[str]:
    """Says if the search stopped short, or at a point that is no peak."""
    space = mode.space
    if not mode.found:
        yield (
            "The search for the mode stopped short of it. Try starting values nearer the data, "
            "narrower priors or fewer unknowns."
        )
    if mode.downhill is not None:
        yield (
            f"The fit is not at a peak in {some(_leading(space, mode.downhill))}, so the intervals "
            "are guesses. Try other starting values, narrower priors or the method `nuts`."
        )


def impossible_draws(posterior: Posterior, simulation: Simulation) -> Iterator[str]:
    """Says if a simulation refuses the draws with the least or the most of some value."""
    tables = [posterior[key].reshape(len(posterior), -1) for key in posterior.value_maps]
    extremes = {t.min(axis=1).argmin() for t in tables} | {t.max(axis=1).argmax() for t in tables}
    for draw in sorted(extremes):
        try:
            simulation.with_values(posterior.values(int(draw)))
        except InputError as error:
            yield f"Some draws cannot be run: {error.problems[0]} Narrow its prior."
            return


def mode_remarks(mode: Mode) -> Iterator[str]:
    """Names the estimates that sit at a bound, and those that the data leave open."""
    space = mode.space
    widths = space.split(np.linalg.norm(mode.cov_factor, axis=1))
    prior_widths = np.full(space.size, np.inf)
    for name, z in space.split(mode.point).items():
        prior, site = space.sites[name].prior, space.sites[name]
        if name in space.dispersions:
            continue  # counts with little dispersion are no fault
        if not site.coords and name not in space.hyperparameters:
            prior_widths[space.positions[name]] = prior.moments[1]
        is_wide = widths[name] > tuning.WIDTH_AT_A_BOUND
        near = prior.is_bounded & (np.abs(z) > -np.log(tuning.NEAR_A_BOUND)) & is_wide
        for bound, side in zip(prior.bounds, (z < 0, z > 0), strict=True):
            if count := int((near & side).sum()):
                where = f" for {count} of {np.size(z)} areas" if site.coords else ""
                yield f"The estimate of {name} sits at its prior's bound of {bound:g}{where}."
    # Look for combinations of shared estimates that are nearly as wide as under their priors.
    shared = np.isfinite(prior_widths)
    own, singular_values, _ = np.linalg.svd(
        mode.cov_factor[shared] / prior_widths[shared, None], full_matrices=False
    )
    directions = np.eye(space.size)[:, shared] @ own
    if (is_open := singular_values > tuning.UNINFORMED).any():
        names = _leading(space, np.linalg.norm(directions[:, is_open], axis=1))
        told_apart = _levels_told_apart(names, mode, prior_widths)
        if others := [name for name in names if name not in told_apart]:
            yield (
                f"The data leave {some(others)} open, alone or in combination: "
                "the intervals owe much to the priors."
            )
        for calendar in dict.fromkeys(told_apart.values()):
            yield (
                f"The data tell the levels of {calendar} from one another better than from having "
                "none: what the levels share owes much to the priors."
            )


def _levels_told_apart(names: list[str], mode: Mode, prior_widths: Array) -> dict[str, str]:
    """Finds the named levels that have a sharp contrast with another, each with its calendar."""
    levels = {
        name: (site.key[1], site.key[4:], int(mode.space.positions[name]))
        for name, site in mode.space.sites.items()
        if site.key and site.key[2:3] == ("levels",) and not site.coords
    }
    found = {}
    for name, (calendar, effect, at) in levels.items():
        others = [p for *kind, p in levels.values() if kind == [calendar, effect] and p != at]
        widths = np.linalg.norm(mode.cov_factor[others] - mode.cov_factor[at], axis=1)
        # A level that never occurred keeps its own prior's width in every contrast.
        if name in names and (widths < tuning.SHARP_CONTRAST * prior_widths[at]).any():
            found[name] = calendar
    return found


def _leading(space: ParameterSpace, direction: Array) -> list[str]:
    """Names the sites that have a large part in a direction of z."""
    parts = {name: np.linalg.norm(part) for name, part in space.split(direction).items()}
    least = tuning.LEADING_SHARE * max(parts.values())
    return [name for name, part in parts.items() if part > least]
