"""Sweeps and the search for a reopening plan."""
