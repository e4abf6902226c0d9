"""This package forecasts weekly counts four weeks ahead, and scores forecasts from past dates.

A forecast is a weighted ensemble of two members that see only counts and, if there is one, a
fit of the study. `quaranta forecast` works in this order:

1. `check.py` chooses the counts to forecast (the target), any supporting counts, and the date.
2. `vintages.py` reads the study again as it stood on that date, so that nothing later leaks in.
   It does the same for up to twelve earlier dates a fortnight apart, on which the members are also
   run: eight for the track record, and four before those for their weights.
3. `nowcast.py` corrects the latest weeks for reports that have yet to arrive.
4. Each `Forecaster` (see `protocol.py`) draws sample paths [draw, week ahead, area]:

   - `learned` is a neural network that was trained on simulated epidemics (`members/learned/`).
   - `regression` is fitted to the past of these counts. It predicts the total's growth, and then
     divides the total among the areas (`members/regression/`).
   - `posterior` is the fit in `--posterior` or `fit.stored`. It runs its draws with the study's
     later measures, and tells the others what those measures will do (`members/posterior.py`).

5. `ensemble.py` leaves out any member that has failed, and averages the others' quantiles. Their
   weights are equal at first, and then follow their scores on the four earlier dates.
6. `prediction.py` holds the pooled paths and adds their total. `result.py` turns them into tables,
   and scores the eight earlier forecasts beside the `baselines.py`: that is the track record.
   `reproduction.py` turns the latest growth into Rt, by the study's model.
7. `report/` writes the page and the files, and `hub.py` and `hub_files.py` those for a hub.

`feature.py` holds the commands, and `task.py` runs steps 2 to 6. `quaranta backtest` runs them from
each of many past dates, and scores the forecasts against the counts as they stand today.
`constants.py` holds every tuned number, with the data that chose it.
"""
