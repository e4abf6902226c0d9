"""This package holds the `regression` member, which is fitted to the user's own past counts.

`total.py` forecasts the total over all areas, and `shares.py` divides it among them. Both use the
regression in `robust.py`, and `forecaster.py` joins the two.
"""
