"""Metrics: the numbers by which runs are summarised and compared.

Each is declared once, as a `Metric`. To add one, yield it from a function in `epidemic.py`,
`series.py` or `costs.py`; the docstring of `Metric` has an example. A new function of that kind,
in any module here, takes one line in `catalogue.DECLARATIONS`. A metric that compares a scenario
with its baseline is declared by a feature, under `Feature.metrics`.

A metric of the catalogue is in summary.csv and differences.csv, and a sweep or the live page can
ask for it by name. Those files have its name in the column `figure`, and a study lists it under
`figures`.

The searches of `optimize` minimise the same declarations, which JAX differentiates.
"""
