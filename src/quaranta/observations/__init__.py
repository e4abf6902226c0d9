"""Counts as they were observed, and how a run is compared with them."""
