"""Bayesian inference for a simulation's unknown values, from observed counts.

A fit goes one way. `priors.py` declares the unknowns. `sites.py` names their arrays of estimates,
`parameters.py` lays those out as one unconstrained vector z, and `problem.py` compiles the log
posterior of z. `fit.py` hands that to one of the `methods`, and wraps its draws as a `Posterior`.
The built-in methods rest on `approximation`, which finds the mode, and on `sampler`, which is NUTS.
`tuning.py` holds their tuned constants. `fingerprint.py`, `facts.py` and `past.py` record what a
posterior was fitted on, so that it is never applied to a study that has changed.
"""
