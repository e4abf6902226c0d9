"""Race the effects of europe/study.toml against the same model written plainly in NumPyro.

    python benchmarks/europe_race.py gradient [--areas N]
    python benchmarks/europe_race.py fit [--areas 1] [--draws 150]

The model is the one "like the paper" of docs/methods/europe.md. `--areas` keeps the N largest areas
of each of the seven countries. `gradient` shows that the two log densities differ by a constant,
and times a gradient of each. `fit` times whole fits, each in a new process with an empty cache.
NumPyro's chains are given Quaranta's mode to start from, for nothing.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from contestants.effects_quaranta import effects_in, fitter_of
from contestants.serve import seconds
from nuts_race import disagreement
from timing import SHARED_DATA, Row, afresh, shown

POINTS, MOST_GAP = 8, 1e-3


def areas_of(count):
    places = pd.read_csv(SHARED_DATA / "europe-second-wave" / "places.csv")
    kept = places.sort_values("population").groupby("country").tail(count or len(places))
    names, is_english = kept["place"].to_numpy(str), kept["country"] == "England"
    return {"english": names[is_english], "others": names[~is_english]}


def job_for_numpyro(density, points):
    """Returns the study's tables as arrays, and points [point, size] in NumPyro's own terms."""
    simulation, at = density.simulation, density.space.estimates(points)
    geography, countries = simulation.geography, simulation.geography.grouping("region")
    extents = simulation.measures[0].extents(simulation.dates, geography)
    job = {
        "people": geography.residents,
        "in_force": np.stack(list(extents.values()), axis=-1)[:-1],
        "at.effects": effects_in(at),
        "at.mean": at["R0.mean"],
        "at.spread": at["R0.spread"],
        "at.size": at["drift.local"],
        "at.shared": at["drift.overall.steps"] / at["drift.overall"],
        "at.r0": at["R0"],
        "at.seeds": at["initial.E"],
        "at.walk": at["drift.local.steps"].cumsum(axis=1).swapaxes(1, 2),
    }
    for each in density.observed:
        name, key = each.source.name, each.source.key
        places = np.concatenate([column.places for column in each.columns])
        shares = at[f"{key}.reported"].reshape(len(points), -1)
        job |= {
            name: each.counts,
            f"{name}.ends": each.t,
            f"{name}.places": places,
            f"{name}.groups": shares.shape[1],
            f"{name}.group": countries.index[places] if each.source.share.by else 0 * places,
            f"at.{name}.reported": shares,
            f"at.{name}.k": at[f"{key}.k"],
        }
    return job


def at_some_points(density):
    """Returns the data, points z about the start, and the log density of the estimates there."""
    space, data = density.space, density.data(density.observed, density.simulation.dates[-1], {})
    points = space.start() + np.random.default_rng(0).normal(0, 0.1, (POINTS, space.size))
    points[:, space.positions["drift.overall.steps"]] *= 0.01  # to within their narrow prior
    jacobians = sum(
        space.sites[name].prior.log_jacobian(part).reshape(POINTS, -1).sum(axis=1)
        for name, part in space.split(points).items()
    )
    return data, points, -density.evaluate(points, data).potential - jacobians


def gradient(areas):
    density = fitter_of(areas).density
    data, points, own = at_some_points(density)
    job = job_for_numpyro(density, points)
    *_, found = afresh(job, sys.executable, "effects_numpyro.py", "gradient")
    cpu = seconds(lambda: density.value_and_grad(points[0], data), 100, time.process_time)
    gap = np.ptp(own - found["log_densities"])
    what = f"Europe: the log density of {density.space.size:,} estimates at {POINTS} points"
    yield Row(what, f"it ranges over {np.ptp(own):,.0f}, and its gap to NumPyro's over {gap:.0e}")
    if not gap < MOST_GAP:
        raise SystemExit("The two models differ.")
    yield Row("Europe: a gradient in Quaranta, CPU", shown(cpu), None, "1")
    yield Row(
        "Europe: a gradient in NumPyro, CPU", shown(found["cpu"]), None, f"{found['cpu'] / cpu:.2f}"
    )


def fit(areas, draws):
    own = afresh(areas, sys.executable, "effects_quaranta.py", "nuts")
    reference = logarithms(own[-1])
    yield scored("Quaranta's `nuts`", own, own)
    wall, cpu, quick = afresh(areas, sys.executable, "effects_quaranta.py", "map")
    told = f"{wall:.0f} s, {cpu:.0f} s of CPU; {agreement(logarithms(quick), reference)}"
    yield Row("Europe: Quaranta's `map`", told)
    job = job_for_numpyro(fitter_of(areas).density, own[-1]["mode"][None])
    theirs = afresh(job | {"draws": draws}, sys.executable, "effects_numpyro.py", "nuts")
    row, others = scored("NumPyro's NUTS", theirs, own), logarithms(theirs[-1])
    yield row._replace(
        measured=f"{row.measured}; {theirs[-1]['steps']:.0f} steps a draw; "
        f"means within {disagreement(others, reference):.1f} standard errors of `nuts`; "
        f"{agreement(others, reference)}"
    )


def logarithms(found):
    """Returns the draws of the effects' logarithms, as [effect, chain, draw]."""
    return np.log(found["effects"]).transpose(2, 0, 1)


def scored(name, result, own):
    """Scores a sampler by its CPU time for each effective draw of its worst effect."""
    (wall, cpu, found), (_, own_cpu, own_found) = result, own
    least, own_least = (array_stats.ess(logarithms(each)).min() for each in (found, own_found))
    told = (
        f"{least:,.0f} effective draws in {wall:.0f} s, {cpu:.0f} s of CPU; "
        f"R-hat {array_stats.rhat(logarithms(found)).max():.3f}"
    )
    return Row(f"Europe: {name}", told, None, f"{cpu / least / (own_cpu / own_least):.1f}")


def agreement(draws, reference):
    """Says how far the ends of the 95 % intervals lie from the reference's, in its sds."""
    ends, right = (np.quantile(each, [0.025, 0.975], axis=(1, 2)) for each in (draws, reference))
    gaps = np.abs(ends - right) / reference.std(axis=(1, 2))
    return f"intervals' ends off by {np.median(gaps):.2f} sd, and at most {gaps.max():.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["gradient", "fit"])
    parser.add_argument("--areas", type=int, help="by default all for a gradient, and 1 for a fit")
    parser.add_argument("--draws", type=int, default=150, help="NumPyro's a chain, and its warm-up")
    options = parser.parse_args()
    if options.part == "gradient":
        rows = gradient(areas_of(options.areas))
    else:
        rows = fit(areas_of(options.areas or 1), options.draws)
    print("| job | measured | error | ratio |\n|---|---|---|---|")
    for row in rows:
        print(row, flush=True)


if __name__ == "__main__":
    main()
