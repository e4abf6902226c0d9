"""This package holds the `learned` member: a neural network, trained on simulated epidemics.

`predictors.py` describes the counts, `network.py` turns that into quantiles for each area and for
their total, and `forecaster.py` joins the quantiles into paths.
"""
