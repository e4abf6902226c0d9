"""Fitting a study to its observations, and using what was found."""
