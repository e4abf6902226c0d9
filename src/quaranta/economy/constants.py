"""The economy's chosen numbers. All are assumptions, chosen by hand.

The default prices are keys of the study, and stand in section.py.
"""

from quaranta.geography.bands import Band

WORKING_AGES = Band(20, 64)  # those who earn, in `cost_of_sickness`, if `employment` is not given
SCHOOL_AGES = Band(5, 17)  # the pupils, if `pupils` is not given
LIKENESS = 0.8  # difflib's ratio, above which a name is taken for a misspelling of another
MILLION = 1e6  # the unit in which statistical offices publish input-output tables
IMBALANCE = 0.01  # the share of its output by which a sector's accounts may be out, for rounding
