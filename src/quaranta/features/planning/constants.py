"""The tuned constants of planning, grouped by the module that uses them.

Each group says where its numbers came from. "By hand" means that no derivation and no comparison
with other values is recorded. The studies named are those on which the search was developed.
"""

import numpy as np

# What counts as within the limits. These are conventions, chosen by hand, and the manual states
# them. Unlike the rest, they define the problem and not only the search.
INITIAL_OVERLOAD_SLACK = 1.05
"""An area that starts over capacity may have this multiple of its load under full closure."""
TOLERATED_OVERLOAD = 1.1
"""Where even full closure exceeds capacity, the limit rises to this multiple of it."""
DRIFT_HALF_LIFE = 28.0
"""A sampled drift in transmission halves in this many days. It is an assumption."""
SAFETY_TEST_LEVEL = 0.05
"""The binomial test of a plan's overflows has this conventional significance level."""
TRANSMISSION_FACTORS = (0.8, 0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15, 1.2)
"""The stress test also multiplies the central transmission by each of these."""
FEWEST_TIER_STEPS = 4
"""A study that names no tiers gets at least this many even steps from closed to open."""

# Limits on the work done. Their origin is unrecorded.
MOST_CONTROLS = 20_000
"""A problem may have this many weeks times areas."""
MOST_HELD_OUT_DRAWS = 200
"""This many posterior draws are used beyond those of the search for a fixed plan."""

# `augmented_lagrangian` and `fixed_search`: by hand, on `reopening`.
CONSTRAINT_MARGIN = 1e-3
"""The search aims this far inside each limit, in logarithms, so that it ends within them."""
PENALTIES = 8.0 * 1.6 ** np.arange(12)
"""The penalty μ takes these values, one for each update of the multipliers."""
PENALTIES_WITH_DRAWS = (PENALTIES[:4], PENALTIES[3:7], PENALTIES[6:])
"""With draws the limits are tightened anew before each stage. To save time, μ rises only once."""
LBFGS_OPTIONS = {"maxfun": 50, "maxcor": 20, "ftol": 1e-10, "gtol": 1e-6}
"""L-BFGS-B runs with these options between two updates of the multipliers."""
PATIENCE, LEAST_GAIN = 10, 1e-4
"""In a search by area, it stops once so many iterations gain less than this share of the strictest
plan's cost, deaths apart. These two were checked on `first-wave` as well."""
CAPACITY_WEIGHT, REPRODUCTION_WEIGHT, CHANGE_WEIGHT = 1 / 7, 30.0, 1.0
"""A day of capacity counts for a seventh of a week, and Rt answers less to openness than loads."""
SMALLEST_AREA_WEIGHT = 0.01
"""No area weighs less than this share of the mean area, whatever its income."""
REPAIR_STEPS = 0.002 * 1.25 ** np.arange(24)
"""An area past a limit moves by these shares of the way to the strictest plan, in turn."""
REPAIR_BISECTIONS = 10
"""If that fails, the whole plan is bisected with the strictest this many times."""
FIXED_PRICE_RANGE = (0.1, 3.0)
"""The frontier's prices span these multiples of what the strictest plan pays for a life saved."""

# `level_ranking`: by hand.
DAYS_OF_TRIAL = 56
"""Levels are compared over this many days, which is long enough for a ramp to reach the wards."""
EVEN_SPACING = 0.1
"""This share of the ladder is spaced evenly, so that levels of equal cost stand apart."""

# `tier_rounding`: by hand, on `reopening`.
TIER_TOLERANCE = 0.02
"""Openness this little below a tier is taken to be at it."""
MOST_TIER_TRIALS = 300
"""The local search runs at most this many neighbours."""
FURTHEST_SWAP = 8
"""Two weeks that trade a tier are at most this many weeks apart."""
LAG_WEEKS = 2
"""Closing fewer weeks than this before an overflow does little to prevent it."""

# `rule_families`: by hand, on `reopening`, as was the shape of the graded table itself.
TABLE_ROWS = 10
"""A review's table has this many bands of load."""
GROWTH_BANDS = (-0.25, -0.1, 0.0, 0.1, 0.25, 0.5)
"""Its columns begin at these rates of weekly growth."""
LOAD_EDGE_RANGE = (0.001, 0.8)
"""Its rows begin between these shares of capacity."""
MIDPOINT_RANGE = (0.001, 1.0)
"""The steady load that is halfway through the tiers lies between these shares of capacity."""
WIDTH_RANGE = (0.3, 8.0)
"""The strictest tier and the loosest are this far apart, in logarithms of load."""
LONGEST_LOOKAHEAD = 8.0
"""Growth is projected for at most this many weeks."""
LOOSEST_TIER_STRETCH = 1.2
"""A coordinate is stretched by this and cut at one, so that fully open is easily found."""
DEAD_BAND_STRETCH = 2.5
"""The dead band is this multiple of its coordinate, less one, so 40 % of tables have none."""
ON_OFF_TIGHTEN_RANGE, ON_OFF_EASE_RANGE = (0.003, 1.0), (0.1, 0.9)
"""An on-off table tightens at such a share of capacity, and eases at such a share of that."""

# `policy_search` and its callers, and `rollouts`: by hand, on `reopening` and `first-wave`.
BATCH = 8
"""A race compares costs after each batch of this many trajectories, and Adam steps on one."""
WORST_CASES = 2
"""The training set has this many trajectories at the worst error, which must all hold."""
TRAINING_TRAJECTORIES = 6 * BATCH - WORST_CASES
"""The rest of the training set has this many sampled trajectories."""
INITIAL_CANDIDATES = 32
"""A search for a table starts from this many Sobol points."""
GENERATIONS, GENERATIONS_AT_OTHER_PRICES = 12, 4
"""The evolution strategy runs this long at the study's price, and at each other price."""
PARENTS, CHILDREN, PROPOSALS_PER_CHILD = 3, 8, 10
"""These are its μ and λ. Many mutations give a known table, so more are proposed than kept."""
MUTATION_WIDTHS = (0.2, 0.04)
"""A mutation's standard deviation falls from the first to the second over the generations."""
RACE_MARGIN = 0.5
"""A table drops out once it trails the best by this many standard errors."""
RACERS = 2
"""This many tables meet a further batch at a time."""
FEEDBACK_PRICE_RANGE = (0.2, 20.0)
"""Other prices span these multiples of what the safest table pays for a life saved."""

# `robust_schedules` and the penalty in `rollouts`: by hand, on the same two studies. Adam's own
# defaults are 0.9, 0.999 and 1e-8; the reason for leaving them is unrecorded.
LEARNING_RATES = np.geomspace(0.08, 0.005, 80)
"""Adam takes one step at each of these rates."""
ADAM_OPTIONS = {"b1": 0.8, "b2": 0.95, "eps": 1e-12}
"""These are the decay rates of its two moments, and its guard against division by zero."""
SCHEDULE_MARGIN = 0.02
"""A schedule aims this far inside each limit, in logarithms."""
SCHEDULE_PENALTY = 30.0
"""A unit of excess in all areas costs this many weeks of the strictest plan."""
SCHEDULE_SCALES = (1.1, 1.05, 1.0, 0.95, 0.9, 0.8, 0.7, 0.5, 0.25, 0.0)
"""The schedule that Adam finds is tried at these multiples, for the cheapest that is safe."""
