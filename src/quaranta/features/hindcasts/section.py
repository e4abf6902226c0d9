"""The key that names the calendars which were known in advance."""

from quaranta.schema import Names, Section


class HindcastKeys(Section):
    known_ahead: Names = []
    """The calendars whose later orders `fit --until` and `backtest` are told. Both then score the
    baseline beside the same fit with those orders frozen."""
