"""What each special part of the sampler is worth, on two studies that did not choose them.

    python benchmarks/transforms.py STUDY [VARIANT ...] [--seeds N] [--draws N] [--warmup N]

The studies are invented: SEIR in linked towns for ten weeks, with initial infections by place and
a lockdown whose effect is pooled over places. `drift` has six towns, and a drift with
autocorrelated observation errors. `towns` has forty, and neither. NUTS is run with every part
(`all`), and then without each in turn. Without its `kernel`, it is NumPyro's NUTS with its
defaults, in the same coordinates.

The score is the least bulk effective sample size (ESS) over all estimates, for each 1,000 gradients
and for each second of processor time. Both include warm-up, and neither includes compiling or the
search for the mode.
"""

import argparse
import time
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from numpyro.infer import NUTS

import quaranta as q
from quaranta.engine.compiling import ON_ONE_THREAD, jax
from quaranta.inference import diagnostics, tuning
from quaranta.inference.approximation.mode import find_mode
from quaranta.inference.approximation.noncentring import Noncentring
from quaranta.inference.approximation.starting import first_guess
from quaranta.inference.sampler import coordinates, kernel
from quaranta.inference.sampler.chains import CHAINS, Chains
from quaranta.inference.sampler.seeds import LinearSeeds
from quaranta.policy.values import Timeline

WEEKS = 10
DATES = np.datetime64("2021-09-06") + np.timedelta64(7, "D") * np.arange(WEEKS + 1)
# By study, each town's population and its true initial infections.
TOWNS = {
    "drift": ([600_000, 250_000, 180_000, 90_000, 60_000, 30_000], [120, 30, 8, 15, 2, 1]),
    "towns": (600_000 // np.arange(1, 41), np.random.default_rng(1).lognormal(2, 1.5, 40)),
}
LOCKDOWN = "measures.lockdown.scale.transmission"
UNKNOWNS = [
    q.Unknown("parameters.beta", "lognormal(0.4, 0.5)"),
    q.Unknown("initial.E", "lognormal(20, 1.5)", by="place"),
    q.Unknown(LOCKDOWN, "uniform(0, 1)", by="place", spread="halfnormal(0.2)"),
]


def invented_study(study):
    """Returns the simulation to fit, its unknowns, and weekly counts drawn from other values."""
    rng, (populations, exposed) = np.random.default_rng(0), TOWNS[study]
    people = {f"town {number}": size for number, size in enumerate(populations)}
    flows = pd.DataFrame(
        [
            (home, work, 0.3 * people[home] * people[work] / sum(people.values()))
            for home in people
            for work in people
            if home != work
        ],
        columns=["origin", "destination", "flow"],
    )
    simulation = q.Simulation(
        q.builtin_model("seir"),
        q.read_geography(people, flows=flows),
        start=DATES[0],
        end=DATES[-1],
        parameters={"beta": 0.45, "sigma": 0.3, "gamma": 0.2},
        initial={"E": dict.fromkeys(people, 20)},
        measures=[q.Measure("lockdown", start=DATES[5], scale={"transmission": 0.4})],
        substeps=1,
    )
    truth = {
        "initial.E": dict(zip(people, exposed, strict=True)),
        LOCKDOWN: dict(zip(people, rng.normal(0.4, 0.05, len(people)), strict=True)),
    }

    def autoregression(step, persistence, columns):
        levels = [np.zeros(columns)]
        while len(levels) < WEEKS:
            levels.append(rng.normal(persistence * levels[-1], step))
        return np.array(levels)

    drift = autoregression(0.08, 0.85, 1) + autoregression(0.04, 0.85, len(people))
    errors = autoregression(0.05, 0.5, 1) + autoregression(0.1, 0.9, len(people))
    unknowns = [*UNKNOWNS, q.Drift()]
    if study != "drift":
        unknowns, drift, errors = UNKNOWNS, np.zeros_like(drift), 0
    factor = Timeline(DATES[:-1], np.exp(drift), steps=True)
    drifting = simulation.with_values(truth).adding(q.Measure("x", scale={"transmission": factor}))
    run = q.simulate(drifting)
    weekly = run["infections"].to_numpy()[1:].reshape(WEEKS, 7, -1).sum(axis=1)
    counts = rng.negative_binomial(100, 100 / (100 + weekly * np.exp(errors)))
    table = pd.DataFrame(counts, pd.Index(DATES[1:], name="date"), pd.Index(people, name="place"))
    rows = table.stack().rename("infections").reset_index()
    observations = q.Observations("infections", rows, period="week ending", likelihood="nb2")
    return simulation, unknowns, observations


def leapfrog(gradient_at, position, momentum, gradient, size):
    momentum = momentum - size / 2 * gradient
    position = position + size * momentum
    (potential, point), gradient = gradient_at(position)
    return (position, point), momentum - size / 2 * gradient, potential, gradient


def nothing(*_, **__):
    return None


VARIANTS = {
    "all": nullcontext(),
    "seeds": patch.object(LinearSeeds, "of", nothing),
    "log-factors": patch.object(coordinates.LogFactors, "__call__", lambda _, z: (z, 0.0)),
    "integrator": patch.object(kernel, "split_step", leapfrog),
    "non-centring": patch.object(Noncentring, "of", nothing),
    "conditional-errors": patch.object(coordinates, "conditional_errors", lambda _: [None]),
    "skew": patch.object(tuning, "SKEWED_FROM", np.inf),
    "kernel": nullcontext(),
}


def own_sampler(whitened, density, data, warmup, draws):
    """Returns a function from a seed to the draws, their record and the number of gradients."""
    compiled, run = kernel.NutsKernel(density, data), kernel.NutsKernel.__call__
    compiled(kernel.Segment((0,), None, whitened, 0.1, 1, None, 0.1))

    def sample(seed):
        gradients = []

        def counting(self, segment):
            trace = run(self, segment)
            gradients.append(trace.stats["n_steps"].sum())
            return trace

        chains = Chains(density, data, whitened, seed, tuning.ACCEPTANCE, q.Workers(1))
        chains.kernel = compiled
        with patch.object(kernel.NutsKernel, "__call__", counting):
            chains.warm_up(warmup)
            return *chains.draw(draws), sum(gradients)

    return sample


def numpyros_sampler(whitened, density, data, warmup, draws):
    """Returns the same for NumPyro's NUTS with its defaults, in the same coordinates."""
    potential = partial(jax.device_put(whitened).potential, density=density, data=data)
    nuts = NUTS(potential_fn=lambda normals: potential(normals)[0])

    def chain(key):
        start, key = jax.random.split(key)
        first = nuts.init(key, warmup, 0.5 * jax.random.normal(start, (whitened.size,)), (), {})

        def draw(state, _):
            state = nuts.sample(state, (), {})
            return state, (state.z, state.num_steps, state.diverging)

        normals, *record = jax.lax.scan(draw, first, length=warmup + draws // CHAINS)[1]
        return jax.lax.map(potential, normals[warmup:])[1], *record

    compiled = jax.jit(chain, compiler_options=ON_ONE_THREAD).lower(jax.random.key(0)).compile()

    def sample(seed):
        chains = map(compiled, jax.random.split(jax.random.key(seed), CHAINS))
        points, steps, diverging = map(np.array, zip(*chains, strict=True))
        record = {"n_steps": steps[:, warmup:], "diverging": diverging[:, warmup:]}
        return points, record, steps.sum()

    return sample


def measured(mode, sampler, options):
    """Yields a row for each seed. All the seeds share one compilation."""
    density, data = mode.linearised.density, mode.linearised.data
    sample = sampler(coordinates.Whitened.at(mode), density, data, options.warmup, options.draws)
    for seed in range(options.seeds):
        began = time.process_time()
        points, stats, gradients = sample(seed)
        seconds = time.process_time() - began
        checks = diagnostics.chain_diagnostics(density.space.labelled(points, ("chain", "draw")))
        ess = min(float(table[1].min()) for table in checks.values())
        yield {
            "least ESS": ess,
            "steps a draw": stats["n_steps"].mean(),
            "ESS a 1,000 gradients": 1000 * ess / gradients,
            "ESS a second": ess / seconds,
            "divergent": stats["diverging"].sum(),
        }


def mode_of(simulation, unknowns, observations):
    density = q.Fitter(simulation, unknowns, observations).density
    data = density.data(density.observed, max(o.dates[-1] for o in density.observed), {})
    return find_mode(density, data, first_guess(density, data))


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("study", choices=TOWNS)
    parser.add_argument("variants", nargs="*", help=", ".join(VARIANTS))
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--warmup", type=int, default=tuning.WARMUP)
    options = parser.parse_args()
    mode = mode_of(*invented_study(options.study))
    print(f"{mode.linearised.data.active.sum()} estimates")
    for name in options.variants or VARIANTS:
        with VARIANTS[name]:
            sampler = numpyros_sampler if name == "kernel" else own_sampler
            rows = pd.DataFrame(measured(mode, sampler, options))
        print(name if name == "all" else f"without {name}", rows.round(1), sep="\n", flush=True)


if __name__ == "__main__":
    main()
