"""Grids and samples over any values of a study, and sensitivity analysis."""
