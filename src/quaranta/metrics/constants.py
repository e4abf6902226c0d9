"""The chosen numbers of the metrics. All were chosen by hand."""

MEAN_DECIMALS = 9  # so that the mean of equal whole numbers is whole
ROUGH_DIGITS = 2  # significant digits of an amount that is written without its interval
MOST_SHARED = 4_096  # a few results for each of the 1,000 draws that a scenario can have
