"""This module checks which series are kept of every draw."""

from quaranta.errors import InputError, unknown
from quaranta.features.every_draw.section import EveryDrawKeys
from quaranta.study.study import Study


def series_kept(study: Study) -> list[str] | None:
    """Return the series to write, or None if the study does not ask for every draw."""
    asked = study.keys(EveryDrawKeys).every_draw
    models = [scenario.simulation.model for scenario in study.scenarios.values()]
    known = list(dict.fromkeys(name for model in models for name in model.series))
    if isinstance(asked, bool):
        return known if asked else None
    with study.reading():
        for name in sorted(set(asked) - set(known)):
            raise InputError(f"every_draw: {unknown('series', name, known)}")
    return list(dict.fromkeys(asked))


def validate(study: Study) -> None:
    series_kept(study)
