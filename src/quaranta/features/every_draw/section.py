"""This module declares the key that asks for every draw."""

from quaranta.schema import Names, Section


class EveryDrawKeys(Section):
    every_draw: bool | Names = False
    """Also write each draw's metrics and series, or only the series that are listed."""
