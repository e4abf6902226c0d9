"""The chosen numbers of the observation model, and of the checks on a table's counts.

All were chosen by hand. None comes from a paper, and the data that suggested them are unrecorded.
"""

# The observation model.
LEAST_EXPECTED = 1e-10  # so that no count is impossible
IMPOSSIBLE = -1e6  # a log density that keeps gradients finite
LONGEST_DELAY = 365  # days
NEARLY_ALL = 0.999  # a delay is cut off on the day by which this share is reported
BLOCK = 32  # dates, which are delayed by one matrix product; this changes only the speed

# The checks in patterns.py. They warn or refuse, and change no count.
MOST_TOLD = 5  # cells or columns that one warning names
LOOK_BACK = 28  # days, for what a backlog or a correction may make up for
USES_OF_A_CODE = 5  # a negative number that stands in so many cells may be a code
NEARLY_COMPLETE = 0.9  # of the fullest column's rows, for a column to count in the totals

# A spike passes all of these, against the second highest of its neighbours.
SPIKE_FACTOR = 2
SPIKE_POISSON_SDS = 5
SPIKE_MARGIN = 20  # counts
SPIKE_SCATTERS = 6  # robust standard deviations of the column's log ratio to its running median
FEWEST_NEIGHBOURS = 4

# A pattern by weekday.
LEAST_DAILY_LEVEL = 5  # counts a day, below which a ratio is left out as noise
WEEKDAY_F_RATIO = 8  # of the variance between weekdays to that within them
WEEKDAY_SPREAD = 1.2  # of the highest weekday to the lowest

# Incomplete last counts.
LEAST_EARLIER_COUNT = 20  # a week before the last, for a fall to be judged at all
INCOMPLETE_SHARE = 0.7  # of its trend: the last count must be below this,
INCOMPLETE_SCATTERS = 4  # and below it by so many standard deviations
COMPLETE_SHARE = 0.9  # the warning lists the last counts that are below this share

# An epidemic that is underway is judged from its first counts. All are round assumptions.
FIRST_WEEKS = 3
FIRST_COUNTS_ERROR = 0.1  # the sd of a count's logarithm, beyond Poisson noise
OVERALL_GROWTH_SD = 0.15  # a day, about none: a few counts cannot show a faster growth or fall
LOCAL_GROWTH_SD = 0.02  # a day, of an area's growth about that of all
MOST_IMMUNE = 0.9  # counts that give more have too small a reported share
