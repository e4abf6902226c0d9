"""Measures, their conditions, moves and imported cases."""
