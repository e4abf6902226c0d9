"""A study's sweeps, from their axes to their tables."""
