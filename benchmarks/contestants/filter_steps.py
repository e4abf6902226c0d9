"""The stochastic SEIR model of filter_race.py for the peers, on arrays [place, particle].

`xp` is NumPy or JAX's, and `binomial(n, p)` is the peer's own sampler. A state is S, E, I and the
infections since the last count.
"""


def infect(job, xp, binomial, state, length):
    s, e, i, infections = state
    force = float(job["beta"]) * (job["mixing"] / job["people"]) @ i
    caught = binomial(s, -xp.expm1(-force * length))
    return s - caught, e + caught, i, infections + caught


def euler_step(job, xp, binomial, state):
    """Takes the usual Euler-multinomial step, which is right to first order in its length."""
    length = 1 / int(job["steps"])
    ill = binomial(state[1], -xp.expm1(-float(job["sigma"]) * length))
    well = binomial(state[2], -xp.expm1(-float(job["gamma"]) * length))
    s, e, i, infections = infect(job, xp, binomial, state, length)
    return s, e - ill, i + ill - well, infections


def split_step(job, xp, binomial, state):
    """Takes the second-order step of docs/methods/simulation.md, and so has Quaranta's law."""
    length = 1 / int(job["steps"])
    s, e, i, infections = infect(job, xp, binomial, state, length / 2)
    ill = binomial(e, -xp.expm1(-float(job["sigma"]) * length))
    recovery = float(job["gamma"]) * length
    well = binomial(i, -xp.expm1(-recovery)) + binomial(ill, 1 + xp.expm1(-recovery) / recovery)
    return infect(job, xp, binomial, (s, e - ill, i + ill - well, infections), length / 2)


STEPS = {"the same steps": split_step, "Euler-multinomial steps": euler_step}
