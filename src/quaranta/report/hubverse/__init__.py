"""This package writes files for a hubverse hub, from the hub's tasks.json and sample trajectories.

Forecasts and scenarios share it, and nothing in it asks which hub it serves. It works in order:

1. `tasks.py` reads tasks.json into rounds, each with a task for each of its targets.
2. `section.py` declares what a study states because tasks.json does not, such as thresholds.
3. `matching.py` finds the study's areas, ages and scenarios among the hub's labels.
4. `requests.py` decides which rows each target gets, and refuses a file that the hub would.
   All of that needs no trajectories, so a fault is told before the work.
5. `quantities.py` turns weekly trajectories into a target's quantity, such as a rate or a peak.
6. `rows.py` reduces the draws to each output type, and lays out the rows.
7. `files.py` writes them, and `wording.py` describes them for the report.
"""
