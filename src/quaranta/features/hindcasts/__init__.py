"""Backtests of scenarios: a fit that is told the later orders, beside one that is not."""
