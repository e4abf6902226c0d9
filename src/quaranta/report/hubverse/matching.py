"""This module finds a study's areas, ages and scenarios among a hub's labels."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from quaranta.errors import InputError, unknown
from quaranta.geography.ages import locate_ages
from quaranta.geography.bands import OLDEST, Band, is_band, parse_band
from quaranta.geography.geography import ALL, Geography

WHOLE = ""  # the label on an axis for which the hub has no column
WORDS_FOR_ALL_AGES = ("all", "all ages", "overall", "total")


def match_locations(
    labels: Sequence[str], areas: Collection[str], geography: Geography, stated: Mapping[str, str]
) -> dict[str, str]:
    """Return the area for each of the hub's locations that has one, by its id or its name.

    The total stands for a last location, if the places are exactly all the others.
    """
    for area in sorted(set(stated.values()) - set(areas)):
        raise InputError(f"locations: {unknown('area', area, areas)}")
    names = dict(zip(geography.ids, geography.names, strict=True))
    by_name = {names[area].casefold(): area for area in areas if area in names}
    spellings = by_name | {_plain(area): area for area in areas}
    found = {label: stated.get(label) or spellings.get(_plain(label), "") for label in labels}
    left = [label for label, area in found.items() if not area]
    found = {label: area for label, area in found.items() if area}
    smallest = (set(areas) & set(geography.ids)) or set(areas) - {ALL}
    if len(left) == 1 and ALL in set(areas) - set(found.values()):
        # One more code among codes, as 06 among 01 or SE among DK, is a missing area.
        codes = {_pattern(label) for label in found if label.isdecimal() or label.isupper()}
        if smallest <= set(found.values()) and _pattern(left[0]) not in codes:
            found[left[0]] = ALL
    return found


def _pattern(label: str) -> str:
    return re.sub(r"\d+", "0", re.sub("[A-Z]", "A", label))


def _plain(label: str) -> str:
    return label.lstrip("0").casefold()


def is_all_ages(label: str) -> bool:
    is_every_year = is_band(label) and _opened(label) == Band(0, math.inf)
    return is_every_year or label.casefold() in WORDS_FOR_ALL_AGES


def match_ages(labels: Sequence[str], geography: Geography) -> dict[str, NDArray[np.intp]]:
    """Return the study's bands for each of the hub's age groups that is made of whole ones."""
    found = {}
    for label in labels:
        with suppress(InputError):
            found[label] = locate_ages(
                geography, ALL if is_all_ages(label) else str(_opened(label))
            )
    return found


def _opened(label: str) -> Band:
    """Hubs write an open band with an age that nobody reaches, as in 65-130."""
    band = parse_band(label)
    return Band(band.first, math.inf) if band.last >= OLDEST else band


def match_scenarios(
    labels: Sequence[str], scenarios: Collection[str], stated: Mapping[str, str]
) -> dict[str, str]:
    """Return the scenario for each of the hub's ids. `A` stands for `A-2025-07-29` too."""
    for label, name in stated.items():
        if label not in labels:
            raise InputError(f"scenarios: {unknown('scenario_id', label, labels)}")
        if name not in scenarios:
            raise InputError(f"scenarios.{label}: {unknown('scenario', name, scenarios)}")
    stems = [label.partition("-")[0] for label in labels]
    found = {}
    for label, stem in zip(labels, stems, strict=True):
        names = [stated.get(label), label, stem if stems.count(stem) == 1 else None]
        if name := next((each for each in names if each and each in scenarios), ""):
            found[label] = name
    return found
