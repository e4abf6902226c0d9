"""This package forecasts weekly counts four weeks ahead, and scores forecasts from past dates.

A forecast is a weighted ensemble of three members. Only the first uses the study's model. It holds
each value that has a prior at that prior's middle, and uses no stored fit. None of the three sees
the scenarios, or a measure that begins after the date. `quaranta forecast` works in this order:

1. `check.py` chooses the counts to forecast (the target), any supporting counts, and the date.
2. `vintages.py` reads the study again as it stood on that date, so that nothing later leaks in.
   It does the same for up to twelve earlier dates a fortnight apart, on which the members are also
   run: eight for the track record, and four before those for their weights.
3. `nowcast.py` corrects the latest weeks for reports that have yet to arrive.
4. Each `Forecaster` (see `protocol.py`) draws sample paths [draw, week ahead, area]:

   - `mechanistic` fits the study's model to the last eight weeks, with an Rt that changes weekly,
     and runs it on while Rt reverts to one and high counts lower it (`members/mechanistic/`).
   - `regression` predicts the total's growth from its recent growth, the height of the wave, the
     season and the supporting counts, and then divides it among areas (`members/statistical/`).
   - `steady` extrapolates the total's growth by a local linear trend (`members/statistical/`).
   - `posterior`, a fourth member that takes part only with `--posterior`, runs that fit's draws
     with the study's later measures (`members/posterior.py`).

5. `ensemble.py` averages the members' quantiles. The weight of `steady` is the steadiness, a number
   from 0 to 1 that says how constant growth has been. The other members share the rest, at first
   as 2 (mechanistic) to 3 (regression), and then by their scores on the four earlier dates.
6. `prediction.py` holds the pooled paths and adds their total. `result.py` turns them into tables,
   and scores the eight earlier forecasts beside the `baselines.py`: that is the track record.
7. `report/` writes the page and the files, and `hub.py` and `hub_files.py` those for a hub.

`feature.py` holds the commands, and `task.py` runs steps 2 to 6. `quaranta backtest` runs them from
each of many past dates, and scores the forecasts against the counts as they stand today.
`constants.py` holds every tuned number, with the data that chose it.
"""
