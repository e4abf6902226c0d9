"""A study's forecasts from past dates."""
