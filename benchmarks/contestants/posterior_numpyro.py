"""The model of nuts_race.py as one would first write it: NumPyro's NUTS on diffrax's Tsit5.

Each chain has its own process, since diffrax's gradient fails under NumPyro's parallel chains.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median

CHAINS, WARMUP = 2, 300

numpyro.enable_x64()


def infections(job, beta, lockdown, seeds):
    people, days, change = job["people"], len(job["counts"]), float(job["lockdown_day"])

    def slope(t, state, _):
        s, e, i = state
        caught = beta * jnp.where(t < change, 1.0, lockdown) * s * (job["mixing"] @ (i / people))
        return jnp.stack([-caught, caught - job["sigma"] * e, job["sigma"] * e - job["gamma"] * i])

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(slope),
        diffrax.Tsit5(),
        t0=0.0,
        t1=days,
        dt0=1.0,
        y0=jnp.stack([people - seeds, seeds, 0 * seeds]),
        saveat=diffrax.SaveAt(ts=jnp.arange(days + 1.0)),
        stepsize_controller=diffrax.PIDController(1e-5, 1e-3, jump_ts=jnp.array([change])),
        max_steps=256,
        throw=False,
    )
    return -jnp.diff(solution.ys[:, 0], axis=0)


def chain(job, dense_mass, seed):
    def model():
        beta = numpyro.sample("beta", dist.LogNormal(np.log(0.5), 0.5))
        lockdown = numpyro.sample("lockdown", dist.Uniform(0, 1))
        seeds = numpyro.sample("seeds", dist.LogNormal(np.log(30), 1).expand(job["people"].shape))
        k = numpyro.sample("k", dist.LogNormal(np.log(20), 2))
        expected = jnp.maximum(infections(job, beta, lockdown, seeds), 1e-9)
        numpyro.sample("counts", dist.NegativeBinomial2(expected, k), obs=job["counts"])

    mcmc = MCMC(
        NUTS(model, dense_mass=dense_mass, init_strategy=init_to_median),
        num_warmup=WARMUP,
        num_samples=int(job["draws"]) // CHAINS,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(seed))
    draws = mcmc.get_samples()
    return np.column_stack([draws[name] for name in ("beta", "lockdown", "seeds", "k")])


if __name__ == "__main__":
    one = partial(chain, dict(np.load("job.npz")), sys.argv[1] == "dense")
    with ProcessPoolExecutor(CHAINS, get_context("spawn")) as pool:
        np.savez("found.npz", draws=list(pool.map(one, range(CHAINS))))
