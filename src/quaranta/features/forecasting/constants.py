"""This module holds every tuned constant of the forecast, with what is known of its origin.

The network has none here: its weights are learned from the simulations in
scripts/simulated_epidemics.py. docs/methods/forecasting.md names the sets of counts that are
mentioned below. A change to any value changes forecasts: measure it with benchmarks/forecasts.py
and benchmarks/flusight.py.
"""

# The extent of a forecast. Origin: four weeks is the forecast hubs' horizon. The numbers of draws
# bound time and memory, and were set by hand.

WEEKS_AHEAD = 4
NOWCAST_WEEKS = 4  # the latest weeks, which are given as they will finally stand
MOST_DRAWS, FEWEST_DRAWS = 600, 200
DRAWS_IN_ALL_AREAS = 300_000  # between those limits, draws × areas is held to this
DAYS_BETWEEN_PAST_FORECASTS = 14
EFFECT_DRAWS = 20  # of a fit, from which the effect of new measures is found
TRACK_RECORD_DATES = 8  # past forecasts that the report scores

# The nowcast. Origin unrecorded: no search over these values is documented.

REVISION_LAGS = range(2, 10)  # weeks back to the versions that are compared with today's
LEAST_COMPLETENESS = 0.05  # so that no count is multiplied by more than 20
REVISION_PRIOR_VERSIONS = 4  # unrevised versions of an area's usual size, added to its history
REVISION_PRIOR_COUNT = 30  # an unrevised count, added likewise
REVISION_POWER = 0.75  # a revision grows faster than Poisson noise (0.5), slower than the count (1)
LATE_REPORTS_PRIOR_COUNT = 0.5  # lets late reports follow a count of zero

# The ensemble's weights. Origin: the dates were chosen on the regression's seven sets. Powers from
# 0 to 8 score alike on the development sets, and this one soon drops a member that is far worse.

WEIGHTING_DATES = 4  # past forecasts whose scores move the weights
WEIGHTING_PRIOR_DATES = 4  # imagined dates on which all members scored alike
WEIGHTING_POWER = 4  # after many dates, a weight is divided by the member's score to this power

# Origin: set by hand, as round figures.

FAILURE_FACTOR = 10  # a member fails where its median or its upper limit is so far off
JOINING_COUNT = 10  # added to the last count and to a fit's, before their ratio scales the fit

# The regression of the total. Origin: the priors, as (mean, sd), were fitted to the seven sets that
# the manual names, and the other values were in place when they were.

GROWTH_PRIORS = {
    "last growth": (0.78, 0.07),
    "change in growth": (0.16, 0.1),
    "noise in growth": (-0.67, 0.15),
    "rise near the peak": (-0.12, 0.06),
    "speed near the peak": (-0.09, 0.04),
    "squared speed near the peak": (-0.24, 0.07),
    "seasonal growth": (0.47, 0.24),
    "holiday effect": (0.59, 0.18),
    "gap to the seasonal level": (0.11, 0.04),
}
LEAD_PRIOR = (0.15, 0.25)  # on how much faster a supporting set has grown
LOG_OFFSET = 2.0  # added to a count before its logarithm is taken
COUNT_DISPERSION = 2.0  # the variance of a count over its mean
STUDENT_DEGREES = 5  # of freedom, of the errors
ERROR_SD, ERROR_PRIOR_ROWS = 0.15, 8  # a guess at a week's error in logarithms, and its weight
FASTEST_GROWTH = 0.7  # that counts toward a wave's speed or a season's growth
WAVE_WEEKS, SPEED_WEEKS = 10, 3  # a wave's speed is its fastest three weeks in the last ten
SEASON_BANDWIDTH = 4.0  # weeks: the sd of the kernel that smooths earlier years

# The regression of the areas' shares. Origin: chosen on Belgium in 2020 and US influenza in
# 2022-23, among some twenty settings.

SHARE_PRIOR_SD = 0.15  # of every coefficient; its mean is zero but for the following
SHARE_PRIOR_MEANS = {"noise in the last change": -0.5, "noise in the change before": -0.25}
NOISY_COUNT = 30  # the count at which noise and true change are about equal
SHARE_HALF_LIFE = 7  # weeks, of the moving averages

# The baselines, which are scored but never pooled. Origin unrecorded.

FLAT_BASELINE_DRAWS = 10_000
TREND_BASELINE_WEEKS = 3
TREND_BASELINE_FIRST_SD = 0.3  # in logarithms, a week ahead, until there are past errors to go by
