"""Observations, priors, likelihoods, fitting and scoring."""
