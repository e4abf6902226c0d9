"""These checks read `known_ahead`, and run nothing."""

from quaranta.errors import InputError, Problems, unknown
from quaranta.features.hindcasts.section import HindcastKeys
from quaranta.study.setup import CoreKeys
from quaranta.study.sources import Sources


def prepare(file: CoreKeys, sources: Sources) -> None:
    """Has the named calendars read whole, whatever date the other tables are cut at."""
    assert isinstance(file, HindcastKeys)
    calendars = [measure.name for measure in file.measures if measure.calendar is not None]
    with Problems() as problems, problems.at("known_ahead"):
        for name in (name for name in file.known_ahead if name not in calendars):
            if not calendars:
                raise InputError("no measure of the study has a `calendar`. Remove this key.")
            raise unknown("calendar", name, calendars)
    sources.known_ahead = file.known_ahead
