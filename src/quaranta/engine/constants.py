"""The engine's chosen numbers, each with its reason and its origin."""

NOBODY = 1e-6  # of a person: less than this is rounding. Chosen by hand.

# Accuracy. Each is the most that a rate times the length of a step may be. All were chosen by hand,
# and the tests against SciPy's solutions hold them to their purpose.
GROWTH_PER_STEP = 0.2  # errors of growth add up: this keeps them near 1e-5 for each e-fold
EXIT_PER_STEP = 0.6  # a step then misses the exact decay by about 6e-4, which is 0.6⁵ / 5!
TRANSMISSION_PER_STEP = 2.0  # keeps a step stable, should nearly everyone be infectious
OUTFLOW_PER_STEP = 1.0  # with travel; past this, a compartment can turn negative
STABLE_OUTFLOW = 2.5  # for a user's own step: the classical Runge-Kutta method is stable to 2.785
FINER_IF_STOCHASTIC = 3  # stochastic steps are of the second order, not the fourth

# Bounds and tolerances, all chosen by hand.
MOST_PASSAGES = 100  # by one person in one stochastic step, round a cycle of compartments
WEEKS_OF_ERRORS = 104  # a review's reporting errors then repeat, so any length shares one program
SAME_R0 = 1e-3  # two readings of a stated R0 that agree this closely need not be told apart
ROUNDED = 1.01  # the factor by which one number may differ from a population, and still be it
OTHER_CENSUS = 2.0  # the same for a table, which must follow the population in every entry

# An epidemic that is underway. Both were chosen by hand.
POWER_ITERATIONS = 10  # generations, after which the ages of the infected have all but settled
LEAST_TURNOVER = 0.2  # however fast the fall, a compartment holds at most 5 times its steady load

# Speed. These change no result beyond rounding. They were chosen by hand for XLA on a CPU, and the
# timings behind the exact values are unrecorded; `benchmarks/speed.py` shows a change's effect.
LARGEST_STATE_IN_A_BATCH = 512  # numbers; more leave the processor's cache, and are faster alone
LARGEST_BATCH = 64  # runs
BYTES_IN_A_BATCH = 30e6  # of recorded series that one worker holds at a time
FEWEST_CHUNKS = 32  # of runs that are stepped singly, so that many workers can share them
MOST_COMPARTMENTS_UNROLLED = 4  # in larger models XLA repeats work between unrolled slopes
MOST_COMPARTMENTS_APART = 24  # more are stepped as one array, which is far quicker to compile
FEW_COLUMNS = 4  # up to here, XLA's call to its library of products costs more than it saves
MOST_DENSE_PLACES = 200  # a matrix between more places is kept sparse
MOST_MEMBERSHIPS = MOST_DENSE_PLACES**2  # likewise for a table of groups by places
DENSE_FROM = 0.15  # the share of non-zero entries at which a dense product wins anyway

# A GPU's batches. Both were chosen by hand; `benchmarks/devices.py` shows a change's effect.
WIDER = 16  # one holds so many times the runs and the bytes of a CPU's
FEEDING_THREADS = 2  # one prepares a batch while another waits for the card; more only take memory

# What it takes to trace and to compile a job's metrics, in draws whose time that saves. Both were
# chosen by hand from timings of `first-wave`. A job is always traced, but alike ones compile once.
DRAWS_TO_TRACE = 40
DRAWS_TO_COMPILE = 150
MOST_VARIED = 200  # arrays in which draws differ; a list by place has one for each. Chosen by hand.

LONGEST_REVIEWED_RAMP = 63
"""A calendar's review remembers its orders for this many days, which bounds the levels' ramps."""
