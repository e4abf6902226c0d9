"""The units of time: spans to add to NumPy's dates, and lengths in days."""

import numpy as np

WEEK = 7  # days
DAYS_IN_A_YEAR = 365  # for yearly rates and prices, so that a leap year changes neither

ONE_DAY = np.timedelta64(1, "D")
ONE_WEEK = WEEK * ONE_DAY
