"""The guesses that `quaranta init` writes into a study, and the thresholds by which it guesses.

All are round assumptions, chosen by hand. None comes from a paper or describes a real disease.
"""

from datetime import timedelta

# The plain disease.
R0 = 1.5
LATENT_DAYS, INFECTIOUS_DAYS, HOSPITAL_DAYS = 3, 5, 8
SEVERE = 0.03  # the share of the infected who are admitted
FATAL = 0.15  # the share of the admitted who die

# By kind of count: the share of infections that it sees, and the days that it lags them.
SEEN = {"cases": (0.25, 7), "admissions": (0.03, 10), "patients": (0.03, 10), "deaths": (0.005, 20)}
TYPICAL_PREVALENCE = 0.005  # the share who are infectious at the median sample of wastewater

AHEAD = timedelta(weeks=12)  # from the last count to the end of the run

# A country's study.
AGE_BANDS = ["0-4", "5-19", "20-64", "65+"]
OUTBREAK_R0, OUTBREAK_SEEDS = 2, 100  # without counts; the seeds are in the most populous place
OUTBREAK_RUN, OUTBREAK_RESPONSE = timedelta(weeks=52), timedelta(weeks=8)  # from the start
CLOSURE = timedelta(weeks=12)  # how long the example's measure lasts
CLOSED_SECTORS = ("Accommodation and food service activities", "Arts, entertainment and recreation")

# Reading a sheet.
SAME_NAME = 0.9  # difflib's ratio, from which two spellings are of one area: a letter in ten
DAYS_FOR_WEEKDAYS = 21  # of daily counts, from which a pattern by weekday is estimated
SPLITS_ROWS = 1.2  # a column that multiplies the distinct rows by this much divides the counts
NEARLY_UNIQUE = 0.7  # of the most labels that a column has, for another to name the places too
