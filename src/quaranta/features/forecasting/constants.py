"""This module holds every tuned constant of the forecast, with what is known of its origin.

The values were chosen by their scores on past epidemics, or by hand. Two groups of data recur:

- The two development sets are Belgium's COVID-19 admissions in 2020 and US influenza admissions in
  2022-23.
- The seven training sets are those two; Belgium from January 2022; US states' COVID-19 deaths in
  2020; influenza in southern Germany, 2002 to 2008; campylobacteriosis in Germany; and Boston's
  emergency visits for influenza-like illness, 2018 to 2026 without 2020-21 and 2023-24.

A backtest on any of them flatters the method. Leaving one set out of the fit of the growth
regression's priors raised the score of its total by 2 to 15 %. The manual's other backtests chose
no value, but they are not unseen: each was scored at least three times as the method changed. US
influenza in 2023-24 was scored at least five times, and its score prompted the present growth
regression, whose values were fixed before it was scored again.

Each heading gives the origin of the values below it. A change to any of them changes forecasts:
measure it with benchmarks/forecasts.py and benchmarks/flusight.py.
"""

# The extent of a forecast. Origin: four weeks is the forecast hubs' horizon. The numbers of draws
# bound time and memory, and were set by hand.

WEEKS_AHEAD = 4
NOWCAST_WEEKS = 4  # the latest weeks, which are given as they will finally stand
MOST_DRAWS, FEWEST_DRAWS = 600, 200
DRAWS_IN_ALL_AREAS = 300_000  # between those limits, draws × areas is held to this
DAYS_BETWEEN_PAST_FORECASTS = 14
TRACK_RECORD_DATES = 8  # past forecasts that the report scores

# The nowcast. Origin unrecorded: no search over these values is documented.

REVISION_LAGS = range(2, 10)  # weeks back to the versions that are compared with today's
LEAST_COMPLETENESS = 0.05  # so that no count is multiplied by more than 20
REVISION_PRIOR_VERSIONS = 4  # unrevised versions of an area's usual size, added to its history
REVISION_PRIOR_COUNT = 30  # an unrevised count, added likewise
REVISION_POWER = 0.75  # a revision grows faster than Poisson noise (0.5), slower than the count (1)
LATE_REPORTS_PRIOR_COUNT = 0.5  # lets late reports follow a count of zero

# The ensemble's weights. Origin: chosen on the seven training sets and on invented outbreaks.

MECHANISTIC_PRIOR_WEIGHT, REGRESSION_PRIOR_WEIGHT = 2.0, 3.0
WEIGHTING_DATES = 4  # past forecasts whose scores move the weights
WEIGHTING_PRIOR_DATES = 4  # imagined dates on which all members scored alike
WEIGHTING_POWER = 2  # after many dates, a weight is divided by the member's score to this power

# Origin: set equal to the mechanistic member's, and never backtested.

POSTERIOR_PRIOR_WEIGHT = MECHANISTIC_PRIOR_WEIGHT

# The mechanistic member's dynamics and priors. Origin: chosen on the two development sets, among
# five settings; which values those varied is unrecorded. The reversion of Rt and the feedback were
# first chosen on Belgium in 2020 alone, among some fifteen settings.

FITTED_WEEKS = 8
RT_STEP_PRIOR = "halfnormal(0.2)"  # unless [drift] states another; it stands for measures too
RT_HALF_LIFE = 14.0  # days, in which log Rt goes halfway back to zero
LOCAL_RT_HALF_LIFE = 10.0  # days, for a group's departure from the shared log Rt
INITIAL_LOG_RT_PRIOR = "normal(0, 0.5)"
INITIAL_SIZE_PRIOR = "lognormal(1, 2)"  # a factor on the infected that the first counts imply
GROUP_SIZE_PRIOR = "lognormal(1, 1)"  # a further factor for each group
SUPPORTING_SHARE_PRIOR = "lognormal(1, 1)"  # a factor on the share that a supporting set counts
FEEDBACK_PRIOR = "normal(0.16, 0.06)"  # the weekly fall in the growth rate, at the highest counts
LOCAL_FEEDBACK_PRIOR = "normal(0.08, 0.06)"  # the same, for a group's excess over the others
NEUTRAL_SHARE_OF_PEAK = 0.1  # lower counts tend to rise; the growth regression uses this too
WINDOW_LIKELIHOOD = "nb2"  # negative binomial, with variance mean + mean² / k

# The mechanistic member's safeguards and costs. Origin: set by hand, for the reasons given.

MOST_GROUPS = 60  # with an Rt of their own, which bounds the size of the fit
MOST_GROUPS_WITH_ERRORS = 30  # observation errors for more would double the cost
OPTIMISER_ROUNDS = 6  # more would move the mode by far less than the bands are wide
FEEDBACK_ROUNDS = 2  # of the fixed-point iteration between future counts and their feedback
MOST_SHARE_OF_PEAK = 3.0  # counts further above their peak add no feedback
PEAK_OFFSET = 10  # a count added to the peak, so that a handful of cases gives little feedback
MOST_PREVALENCE = 1e-4  # at the window's highest count, so that the susceptible are not depleted
INITIAL_COUNT_OFFSET = 0.3  # added to the first counts, so that a wave can begin in any area
LEAD_IN_WEEKS = 2  # for which Rt may vary before the first count of a short series
BURN_IN_WEEKS = 6  # by which the infected compartments have reached their stable proportions
LOG_RT_STEP = 0.1  # the finite difference from which the generation time is measured
GENERATION_TIME_LIMITS = (0.2, 3.0)  # weeks
RT_LIMITS = (0.01, 100)  # on the model's own Rt, so that its logarithm is finite

# What the statistical members assume of all counts. Origin: in place when the seven training sets
# chose the priors below. Whether these were varied too is unrecorded.

LOG_OFFSET = 2.0  # added to a count before its logarithm is taken
GAP_LOG_OFFSET = 0.5  # the same, where a gap is filled
COUNT_DISPERSION = 2.0  # the variance of a count over its mean
STUDENT_DEGREES = 5  # of freedom, of the errors
RECENCY_HALF_LIFE = 104  # weeks, of a count's weight in a regression
REGRESSION_ROUNDS, VARIANCE_ROUNDS = 8, 6  # of iterative reweighting

# The growth regression's priors, as (mean, sd). Origin: the terms were chosen among some ten sets
# of terms, and the priors fitted, by the least score of the total on the seven training sets.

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

# The shapes of the growth regression's terms and errors. Origin: chosen together with those terms.
# Which of these were fitted and which set by hand is unrecorded.

LEAD_PRIOR = (0.15, 0.25)  # on how much faster a supporting set has grown
LARGEST_LEAD, LEAD_DECAY = 1.0, 0.5  # in weekly log growth; the factor on it for each week ahead
GROWTH_ERROR_SD, GROWTH_ERROR_PRIOR_WEEKS = 0.155, 6  # a guess at the errors, and its weight
GROWTH_SATURATION = 1.3  # weekly log growth far above this does not carry over
VOLATILITY_SLOPE, TYPICAL_GROWTH = 0.8, 0.2  # errors scale by exp(slope × (|growth| - typical))
FASTEST_GROWTH = 0.7  # that counts toward a wave's speed, a season's growth or the errors
GROWTH_SMOOTHING = 0.29  # the last week's weight in the mean growth: a half-life of two weeks
WAVE_WEEKS, SPEED_WEEKS = 10, 3  # a wave's speed is its fastest three weeks in the last ten
MOST_HEIGHT = 2  # the largest ratio of a forecast count to the peak that slows growth
GROWTH_PERSISTENCE = 0.7  # from week to week; the rest of a week's growth is its innovation
LARGEST_INNOVATION, LARGEST_SEASONAL_GAP = 0.5, 1.5  # in logarithms
SEASON_BANDWIDTH = 4.0  # weeks: the sd of the kernel that smooths earlier years

# The areas' shares of the total. Origin: a first version was chosen on the two development sets,
# among some twenty settings of the regression. No search is recorded for the later changes.

SHARE_PRIOR_SD = 0.15  # of every coefficient; its mean is zero but for the following
SHARE_PRIOR_MEANS = {"noise in the last change": -0.5, "noise in the change before": -0.25}
SHARE_REVERSION_PRIOR = -0.03  # the mean of the coefficient on the excess, for each week ahead
SHARE_STEP_SD, SHARE_STEP_PRIOR_ROWS = 0.15, 10  # a guess at a week's step, and its weight
NOISY_COUNT = 30  # the count at which noise and true change are about equal
EXCESS_HALF_LIFE, BURDEN_HALF_LIFE = 6, 8  # weeks, of the two moving averages
LARGEST_TOTAL_GROWTH = 1.0  # in logarithms, over two weeks

# The local linear trend and the steadiness. Origin: chosen on the seven training sets and on
# invented outbreaks. Each pair is the sd of growth's weekly step and that of its acceleration.

TREND_FITTED_WEEKS = 16
STEADY_SDS = [(0.005, 0), (0.01, 0), (0.02, 0)]
UNSTEADY_SDS = [(step, 0.03) for step in (0.01, 0.02, 0.04, 0.08, 0.16, 0.32)]
SCATTER_SDS = [0.02, 0.04, 0.08, 0.16, 0.32]  # of a log count about the trend, beside its noise
INITIAL_TREND_SDS = (10, 0.3)  # of the level and of growth
STEADINESS_POWER = 3  # on the odds that growth is steady
SUSTAINABLE_GROWTH, SUSTAINABILITY_POWER = 0.3, 4  # faster weekly growth is not believed to last
SEASONALITY_WEEKS = 8  # over which growth is compared with that of a year before

# The baselines, which are scored but never pooled. Origin unrecorded.

FLAT_BASELINE_DRAWS = 10_000
TREND_BASELINE_WEEKS = 3
TREND_BASELINE_FIRST_SD = 0.3  # in logarithms, a week ahead, until there are past errors to go by
