"""Forecasts of weekly values from what was known on a date, and what to compare them with."""
