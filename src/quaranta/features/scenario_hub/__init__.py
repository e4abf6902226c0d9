"""This package writes a study's scenarios for a hub, as paired sample trajectories.

`check.py` sets the study against the hub's round before any work, with a `source.py` for each
target. `weekly.py` turns one run into weekly values, `task.py` gathers them over the draws, and
`report/hubverse` lays out the file.
"""
