"""The key that says whether a fitted baseline is set beside the forecast."""

from quaranta.schema import Section


class OutlookKeys(Section):
    beside_forecast: bool = True
    """Whether `fit`, and `run` over a fit, set the baseline's next weeks beside the forecast."""
