"""The thresholds and sizes of the checks on estimated effects, each with its reason."""

MOSTLY_PRIOR = 0.5  # of the prior's variance that is left: the prior then outweighs the counts
LEAST_WITHIN_DATES = 0.05  # below this, comparing places would widen an interval over fourfold
MOST_WITH_DRIFT = 0.5  # of an estimate's variance that the shared drift may explain
LEAST_PERSON_DAYS = 0.1  # of all, under a level that others are set against on all of their days
PRIOR_DRAWS = 1000  # as many as a posterior has by default

LEAD_DAYS = 14  # two reviews of weekly orders, and more than a generation of most infections
RECENT_DAYS = 14  # of counts, so that a weekly table has two and no weekday stands out
SHUFFLES = 12  # their root mean square is then known to a fifth
PLACEBO_WIDTH = 1.0  # the sd of the prior on a placebo's log factor, far wider than any order's
MOST_SCORE = 2.4  # standard errors: 5 % shared among three checks, by Bonferroni's rule
MOST_SHUFFLED_SCORE = 2.0  # its root mean square is one if the intervals are as wide as they should
MOST_SHIFT = 1.0  # posterior sds: at this bias a 95 % interval holds the truth 83 times in 100

RUNS_IN_ALL = 1000  # of one calendar's counterfactuals, so that many measures take no longer
FEWEST_DRAWS = 40  # one beyond each end of a 95 % interval
