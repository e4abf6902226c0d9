"""Priors, the log posterior, and the methods that explore it."""
