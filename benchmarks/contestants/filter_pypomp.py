"""pypomp as it advises for a CPU: a step that is vectorised by hand, and its own fast sampler.

It keeps its default of 32-bit numbers.
"""

import itertools

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from filter_steps import STEPS
from jax.scipy.stats import nbinom


def filter_of(job, way):
    places = [f"{place}" for place in range(len(job["people"]))]
    names = [[letter + place for place in places] for letter in "SEIC"]

    def named(state):
        return dict(zip(itertools.chain(*names), itertools.chain(*state), strict=True))

    def rinit(theta_, key, covars, t0):
        people, exposed = 1.0 * job["people"], 1.0 * job["exposed"]
        return named([people - exposed, exposed, 0 * people, 0 * people])

    @pypomp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        keys = (jax.random.fold_in(key, number) for number in itertools.count())

        def binomial(n, p):
            return pypomp.random.fast_binomial(next(keys), n, p)

        state = [jnp.stack([X_[name] for name in row]) for row in names]
        return named(STEPS[way](job, jnp, binomial, state))

    def dmeas(Y_, X_, theta_, covars, t):
        counts, k = jnp.array([Y_[place] for place in places]), theta_["k"]
        expected = theta_["reported"] * jnp.array([X_[name] for name in names[-1]]) + 1e-10
        return nbinom.logpmf(counts, k, k / (k + expected)).sum()

    weeks = range(1, len(job["counts"]) + 1)
    model = pypomp.Pomp(
        ys=pd.DataFrame(job["counts"], [7.0 * week for week in weeks], places, dtype=float),
        theta=pypomp.PompParameters({name: float(job[name]) for name in ("k", "reported")}),
        statenames=list(itertools.chain(*names)),
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=7 * int(job["steps"]),
        accumvars=names[-1],
    )

    def one_pass(seed):
        model.pfilter(int(job["particles"]), key=jax.random.key(seed))
        return model.theta.logLik.item()

    return one_pass
