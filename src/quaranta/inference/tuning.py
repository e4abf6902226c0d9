"""The tuned constants of inference, each with where it came from.

None of them changes the posterior that is sought. They set how fast it is found, how closely `map`
approximates it, and when a fit is said to have failed. "By hand" means that a value was chosen by
trial on the bundled studies (`reopening`, `exodus`, `first-wave`) and the Belgian tutorial, so it
may suit other studies less well. Steps of finite differences stand beside their code, and the
defaults of priors beside their models.
"""

# The start of the search for the mode. Origin unrecorded.
PRIOR_GUESSES = 24  # draws from the priors that compete with the study's own values
SHORT_DESCENT = 25  # iterations of L-BFGS from a guess, or after more counts are added
PROGRESSIVE_FIT_DAYS = 28  # of counts that a fit with a drift takes in at a time

# The search for the mode. Origin unrecorded; the rule for its end was set by hand.
MOST_ROUNDS = 25
MOST_STEP_REFINEMENTS = 4  # searches, each with more solver steps a day than the last
DAMPING = 0.3  # added to the Hessian's diagonal, so that no step leaves the prior far behind
NEAR_THE_MODE = 5  # a round's fall in potential for each estimate, under which scales may move
NEGLIGIBLE_DISTANCE = 0.5  # standard deviations from the mode, in all
NEGLIGIBLE_DISTANCE_EACH = 0.05  # and further, in each direction
FINE_TOLERANCE = 0.003  # standard deviations from the mode in any direction, when a descent ends
ROUGH_TOLERANCE = 0.25  # the same, in a round that cannot be the last
LONGEST_FIRST_STEP = 4.0  # standard deviations, of a descent that starts far from the mode
MOST_FOR_EXACT_HESSIAN = 60  # estimates; it costs a gradient for each
LEAST_CURVATURE = 0.01  # priors are about 1 wide in z, so nothing should be flatter than this
DENSE_COLUMN = 0.03  # the share of nonzero entries from which a Jacobian's column is held dense

# The search for the hyperparameters' marginal mode, in units of z. Origin unrecorded.
FURTHEST_HYPERPARAMETER_MOVE = 2.0  # before the model is linearised again
USUAL_HYPERPARAMETER_WIDTH = 0.4  # the first guess at a posterior standard deviation
MOST_BFGS_STEPS = 12
HYPERPARAMETER_TOLERANCE = 0.05  # standard deviations from their mode, in any direction
LEAST_HYPERPARAMETER_CURVATURE = 0.3

# The search for the shared estimates' marginal mode. By hand, on invented tiered epidemics.
MOST_SHARED_ROUNDS = 3  # each followed by a move of the hyperparameters
MOST_SHARED_STEPS = 6  # of BFGS in a round, each with a linearisation
SHARED_TOLERANCE = 0.25  # standard deviations from the marginal mode, in any direction
SMALL_SHARED_GAIN = 1.0  # a round's fall in potential, under which no other follows
PROFILE_TOLERANCE = 0.02  # standard deviations from the best x, in any direction
PROBES = 64  # at most, in the estimate of the log determinant's gradient

# The skew of the Laplace approximation. Origin unrecorded.
SKEWED_FROM = 0.45  # the posterior standard deviation of an estimate's logarithm
MOST_SKEWED = 24  # estimates; each costs about ten runs
SKEW_RADIUS = 2.0  # standard deviations from the mode, at which the skew is fitted
PROFILE_STEPS = 15  # of L-BFGS, in which the other estimates make up for one that is skewed
MOST_SKEW = 0.8  # at one, the map would stop rising

# The check and correction of `map`'s draws.
MOST_PARETO_K = 0.7  # Vehtari et al. (2024). The origin of the rest is unrecorded.
LEAST_EFFECTIVE_SHARE = 0.25  # of the draws, for importance weights to be used
MOST_RISE = 2  # times that of a normal density, at `SKEW_RADIUS` along the map, for the same
MOST_RIDGE_STEPS = 8
RIDGE_TOLERANCE = 0.02  # a draw's squared distance from the ridge, in variances for each estimate
MOST_MISFIT = 0.5  # see `CheckedDraws.misfit`
FEW_UNKNOWNS = 15  # importance weights should cope with this many
LEAST_EFFECTIVE_SHARE_OF_FEW = 0.02

# Anderson's acceleration of the moves to the ridge. First guesses, tried on Belgium in 2020.
SECANT_DAMPING = 1e-3  # the share by which the diagonal is raised, since steps may be parallel
MOST_SECANT_GROWTH = 3  # of the residual; a step that does worse tells nothing of the slope nearby

# Convergence, as the most R-hat and the least effective sample size.
SHARED_LIMITS = (1.01, 400)  # Vehtari et al. (2021)
LOCAL_LIMITS = (1.05, 100)  # looser, for the many estimates by place or step; origin unrecorded
MOST_DIVERGENT = 0.01  # of the draws; origin unrecorded

# Remarks on estimates. Origin unrecorded.
NEAR_A_BOUND = 0.03  # of the prior's range
WIDTH_AT_A_BOUND = 0.8  # in z; a posterior that presses on a bound is exponential, and 1 wide
UNINFORMED = 0.7  # a posterior's width, over its prior's
SHARP_CONTRAST = 0.5  # the width of two levels' contrast, over the prior's of one
LEADING_SHARE = 0.3  # of the largest part of a direction, from which an estimate is named

# How long NUTS runs. By hand.
WARMUP = 150
ACCEPTANCE = 0.8  # as in NumPyro
DRAW_EXTENSIONS = (1.2, 1.6, 2, 2.4, 2.8, 3.2, 3.6, 4, 4.8, 5.6, 6.4, 7.2, 8)  # times the draws
GIVE_UP_FROM = 4  # the extension from which chains may stop unconverged,
GIVE_UP_AT = 3  # if this many times their effective draws would still be too few

# The steps and trajectories of NUTS, in time, where a standard normal has the period 2π. By hand.
DEEPEST_TREE = 8  # doublings of a trajectory
LONGEST_STEP = 1.0  # near π, every gradient would be taken at the same phase
SHORT_TRAJECTORY = 1.8  # past which a trajectory is not doubled, unless some estimate mixes slowly
SLOW_MIXING = 0.5  # the lag-one autocorrelation that lifts that limit; by hand on the tutorial
BEFORE_U_TURN, AFTER_U_TURN = 2.8, 3.25  # no trajectory may end between; by hand on `first-wave`
STEP_TUNING_DRAWS = 30  # at the end of warm-up
STEP_TUNING_GAIN, STEP_TUNING_DECAY = 2, 0.7  # of the Robbins-Monro recursion

# What NUTS does about divergences. By hand, first on `exodus`.
DRAWS_PER_BLOCK = 100  # of each chain, between two looks at them
TOLERATED_DIVERGENT = 0.0075  # the share of draws past which steps are shortened
STEP_SHORTENING = 0.7  # the new step size, over the old
MOST_SHORTENINGS = 4

# The sampler's changes of variables. By hand, mostly on `first-wave`.
BEND_WIDTH = 1.0  # standard deviations, over which a factor's logarithm bends to its upper bound
LEAST_WIDTH_CHANGE = 0.02  # of a direction's log width, for a unit change in an error's log scale
MOST_OWN_SHARE = 0.5  # of the counts that a seed feeds; past it, they follow its logarithm
LEAST_SEED_SLOPE = 1.05
