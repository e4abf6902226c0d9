"""The model of europe_race.py, written plainly in NumPyro.

With `gradient` it gives the log density at the job's points, and times a gradient. With `nuts` it
samples, with a chain on each core.
"""

import sys
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value
from numpyro.infer.util import log_density, potential_energy, unconstrain_fn
from scipy import stats
from serve import seconds

CHAINS, STEPS, FORTNIGHT = 2, 2, 14
RATE = 1 / 1.61  # of leaving each of the two latent stages, and the infectious one
DELAYS = {"cases": (10.81, 6.0), "deaths": (24.14, 14.4)}  # mean and sd
SETS = [kind + where for where in ("", "_in_england") for kind in DELAYS]


def infections(people, seeds, beta):
    """Returns each day's infections [day, place], by Runge-Kutta steps."""

    def slope(beta, s, first, second, i):
        caught = beta * s * i / people
        return -caught, caught - RATE * first, RATE * (first - second), RATE * (second - i)

    def step(state, beta):
        def after(length, slopes):
            return [x + length / STEPS * k for x, k in zip(state, slopes, strict=True)]

        k1 = slope(beta, *state)
        k2 = slope(beta, *after(1 / 2, k1))
        k3 = slope(beta, *after(1 / 2, k2))
        k4 = slope(beta, *after(1, k3))
        mean = [(a + 2 * b + 2 * c + d) / 6 for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
        return after(1, mean), -mean[0] / STEPS

    start = [people - seeds, seeds, 0 * seeds, 0 * seeds]
    caught = jax.lax.scan(step, start, beta.repeat(STEPS, axis=0))[1]
    return caught.reshape(len(beta), STEPS, -1).sum(axis=1)


def reporting(mean, sd, ends, days):
    """Returns the share [week, day] of a day's infections that is reported in each week."""
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    longest = np.ceil(stats.gamma.ppf(0.999, shape, scale=scale))

    def integral(x):  # of the distribution function, since an infection falls anywhere in its day
        return x * stats.gamma.cdf(x, shape, scale=scale) - mean * stats.gamma.cdf(
            x, shape + 1, scale=scale
        )

    def within(lag):
        return integral(np.minimum(lag, longest) + 1) - integral(np.minimum(lag, longest))

    lags = ends[:, None] - 1 - np.arange(days)
    return (within(lags) - within(lags - 7)) / within(longest)


def model(job):
    days, places, measures = job["in_force"].shape
    fortnights = (days - 1) // FORTNIGHT
    effects = numpyro.sample("effects", dist.LogUniform(0.25, 4.0).expand([measures]))
    mean = numpyro.sample("mean", dist.LogNormal(np.log(1.5), 0.5))
    spread = numpyro.sample("spread", dist.HalfNormal(0.2))
    size = numpyro.sample("size", dist.HalfNormal(0.1))
    shared = numpyro.sample("shared", dist.Normal().expand([fortnights]))
    with numpyro.plate("place", places):
        r0 = numpyro.sample("r0", dist.LogNormal(jnp.log(mean), spread))
        seeds = numpyro.sample("seeds", dist.LogNormal(np.log(100), 2))
        walk = numpyro.sample("walk", dist.GaussianRandomWalk(size, fortnights))
    drift = jnp.pad(walk + 0.001 * shared.cumsum(), ((0, 0), (1, 0))).T
    log_factor = job["in_force"] @ jnp.log(effects) + drift[np.arange(days) // FORTNIGHT]
    daily = infections(job["people"], seeds, RATE * r0 * jnp.exp(log_factor))

    for name in SETS:
        kind, counts, group = name.partition("_")[0], job[name], job[f"{name}.group"]
        prior = dist.Beta(4, 6) if kind == "cases" else dist.LogNormal(np.log(0.007), 0.4)
        share = numpyro.sample(f"{name}.reported", prior.expand([int(job[f"{name}.groups"])]))
        k = numpyro.sample(f"{name}.k", dist.LogNormal(np.log(20), 2))
        weeks = reporting(*DELAYS[kind], job[f"{name}.ends"], days)
        expected = share[group] * (weeks @ daily[:, job[f"{name}.places"]]) + 1e-10
        likelihood = dist.NegativeBinomial2(expected, k).mask(np.isfinite(counts))
        numpyro.sample(name, likelihood, obs=np.nan_to_num(counts))


def points_of(job):
    return {name[3:]: table for name, table in job.items() if name.startswith("at.")}


def log_densities(job):
    each = jax.vmap(lambda point: log_density(model, (job,), {}, point)[0])
    return jax.jit(each)(points_of(job))


def gradient(job):
    given, points = partial(model, job), points_of(job)
    z = jax.jit(partial(unconstrain_fn, given, (), {}))({n: x[0] for n, x in points.items()})
    both = jax.jit(jax.value_and_grad(partial(potential_energy, given, (), {})))
    cpu = seconds(lambda: jax.block_until_ready(both(z)), 100, time.process_time)
    return {"log_densities": log_densities(job), "cpu": cpu}


def nuts(job):
    start = init_to_value(values={name: table[0] for name, table in points_of(job).items()})
    mcmc = MCMC(
        NUTS(partial(model, job), init_strategy=start),
        num_warmup=int(job["draws"]),
        num_samples=int(job["draws"]),
        num_chains=CHAINS,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), extra_fields=["num_steps"])
    steps = mcmc.get_extra_fields()["num_steps"]
    return {"effects": mcmc.get_samples(group_by_chain=True)["effects"], "steps": steps.mean()}


if __name__ == "__main__":
    numpyro.enable_x64()
    numpyro.set_host_device_count(CHAINS)
    task = {"gradient": gradient, "nuts": nuts}[sys.argv[1]]
    np.savez("found.npz", **task(dict(np.load("job.npz"))))
