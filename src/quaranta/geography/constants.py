"""The constants of modelled commuting, and the thresholds by which geographies are checked."""

# These two were chosen for Italy's municipalities, against its census of 2011.
COMMUTING_SHARE = 0.485
POPULATION_EXPONENT = 0.8

# `benchmarks/travel.py` fits the first to three censuses, and measures the second in the US's.
DISTANCE_OFFSET_KM = 2.4
FAR_SHARE = 0.005

# Without areas, a place's size follows from the median distance to this many others. Without
# borders, its neighbours are those of the nearest that lie within a multiple of their two radii.
# In a hexagonal grid that multiple takes in the first ring, at 0.95, and not the second, at 1.65.
NEAREST_FOR_SIZE, NEAREST_FOR_BORDERS = 3, 12
CLOSE_FOR_THEIR_SIZE = 1.5

# Outlines this close share a border. It is about a kilometre, for maps that were simplified.
BORDER_GAP_DEGREES = 0.01

# The origin of each threshold below is unrecorded.

# Rounded shares that should add up to 1 may reach this.
ROUNDED = 1.02

# The share of a merged place's people whose rows may stand for all of it.
LEAST_COVERAGE = 0.9

# The fewest people expected in a whole table, or in the usual place if its people are fractions.
FEWEST_PEOPLE = 1000

# The share by which ages may miss a population without a warning.
FARTHEST = 0.1

# The plausible range of one person's contacts in a day.
FEWEST_CONTACTS, MOST_CONTACTS = 0.5, 100

# A hole smaller than this share of its polygon is a seam between merged places.
SLIVER = 1e-3
