"""The chosen numbers by which scenarios are run and compared.

They were chosen by hand, unless a comment says otherwise. The lengths of a report's lists and
tables stand with the chapters that they lay out.
"""

# The draws behind a result.
MOST_SUMMARIES = 1_000  # runs behind each band
MOST_MEASURED = 500_000  # runs times areas behind each mean: about 200 MB of metrics
MOST_EXTENDED = 40  # runs behind what a feature adds to the summary, which may be slow
SORTED_AT_A_TIME = 500  # columns of draws; so many stay in the processor's cache

# What counts as a difference.
ROUND_OFF = 1e-9  # relative: a smaller difference is none
NOTICEABLE = 0.005  # a smaller relative difference from the baseline is called none
NEGLIGIBLE = 0.001  # of a figure: the first table shows no smaller change, or range
MOST_DIGITS = 6  # of the largest figure in a column of the first table
SKEWED = 0.25  # of the larger: a median that is so far from its mean does not stand for the draws
NOBODY = 0.5  # a smaller count rounds to zero, so nothing is said in proportion to it
FAR_FROM_REPORTED = 1.5  # a model with so many times the reported deaths, or the reverse, is off
MANY_DEATHS = 100  # among fewer, chance alone may do that
SAME_R0 = 0.005  # values that are closer read the same to three digits
STEADY_R0 = 1e-3  # relative: an R0 that varies less over the dates is constant
NEUTRAL_WITHIN = 0.05  # of one: the middle of uniform(0, 2) or of lognormal(1, sd) is no effect

# The memory and disk that a run allows itself.
BYTES_HELD = 100e6  # of runs at a time; and of finished runs, past which they wait on disk
BYTES_OF_SERIES = 300e6  # for the runs behind the medians by place
MUCH_DISK = 20 * 2**30

# The estimate of what it needs. These are fitted to the runs of benchmarks/scaling.py.
COPIES_AT_WORK = 5  # of one run: itself, its baseline, the solver's, and what is being written
LIBRARY_BYTES = 370e6  # JAX and a compiled program, which are not loaded yet
METRIC_BYTES = 700  # for each series and area of a scenario: its metrics and their differences
BATCH_BYTES = 400e6  # of the draws under way
CSV_BYTES = 18  # of a number at full precision
LABEL_BYTES = 19  # of a row's scenario, date and place
MOST_SECTORS_CHARTED = 15  # a national table has fifty or more, which would fill two screens
