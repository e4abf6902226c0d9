"""Fitting a study to its observations, and running its scenarios over the posterior."""
