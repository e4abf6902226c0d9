"""The chosen numbers of the metrics. All were chosen by hand."""

MEAN_DECIMALS = 9  # so that the mean of equal whole numbers is whole
ROUGH_DIGITS = 2  # significant digits of an amount that is written without its interval
