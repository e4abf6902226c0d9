"""Effects of calendars that have only a prior, in a study that is run without a fit.

The middle of such a prior is mostly "no effect", which beside a level's certain cost would read as
a finding. So they are drawn from, and the report says that they are not estimates.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from quaranta.distributions import parse_prior, typical
from quaranta.features.scenarios.constants import NEUTRAL_WITHIN
from quaranta.inference.priors import ResolvedUnknown
from quaranta.report import words
from quaranta.study.build import Scenario
from quaranta.study.study import Study


def unfitted_effects(study: Study, scenario: Scenario) -> list[ResolvedUnknown]:
    """List the effects of calendars that have a prior and no `value`, and so await a fit.

    Without counts to fit, a prior that is centred on some effect is the user's own assumption.
    """
    has_data = any(section.fit for section in study.file.observations)
    calendars = {each.name for each in scenario.setup.measures if each.calendar is not None}

    def awaits(each: ResolvedUnknown) -> bool:
        path = each.path
        if path[0] != "measures" or path[1] not in calendars or path[-2] not in ("scale", "set"):
            return False
        if path.find(scenario.setup).value is not None:
            return False
        return has_data or bool(np.abs(typical(parse_prior(each.prior)) - 1) < NEUTRAL_WITHIN)

    return list(filter(awaits, scenario.unknowns))


def named(effects: Sequence[ResolvedUnknown]) -> str:
    """Name the calendars that these effects belong to."""
    return words.listing(dict.fromkeys(f"“{each.path[1]}”" for each in effects))


def not_estimated(study: Study) -> Iterator[str]:
    """Warn, for a run without a fit, of any effects that await one."""
    if effects := unfitted_effects(study, study.baseline):
        yield (
            f"The effects of {named(effects)} are not estimated, so what they avert here is no "
            "finding. They are drawn from their priors. Run quaranta fit with counts under "
            "[[observations]], and give its folder to --posterior."
        )
