"""The check that refuses a posterior whose study has changed in what shaped the fitted past.

The study's facts are worked out as they were at the fit, and compared by key. What `--set` gives is
a what-if, as a scenario is, and no change.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from quaranta.engine.simulation import Simulation
from quaranta.errors import InputError
from quaranta.features.fitting.check import unknowns_of
from quaranta.features.fitting.estimate_changes import Change, changed_estimates, changed_since_old
from quaranta.inference.facts import OVERRIDES, Fact, Facts
from quaranta.inference.hindsight import rows_until, timelines
from quaranta.inference.past import (
    COUNTS,
    FittedPast,
    Reading,
    count_facts,
    declared_facts,
    fitted_past,
)
from quaranta.inference.posterior import Posterior
from quaranta.inference.priors import DRIFT, Drift
from quaranta.keys import PARAMETERS, R0, R0_FOR, Key, name_of
from quaranta.observations.data import Observations, Observed
from quaranta.observations.section import ObservationsSection
from quaranta.study.named_dates import keys_that_follow
from quaranta.study.overlay import NAMED_LISTS
from quaranta.study.study import Study
from quaranta.tables.ledger import unrecorded
from quaranta.time_units import ONE_DAY, ONE_WEEK

MOST_TOLD = 8
OBSERVATIONS = "observations"
OF_THE_FIT = (OBSERVATIONS, DRIFT)
AIM = (
    "start",
    "until",
    "earliest",
    "date",
    "places",
    "ages",
    "replace",
    "shift",
    "then",
    "calendar",
)
MEND = (
    "Fit again (--from starts at this fit), or undo the change. To ask what if, make the change "
    "in a scenario or with --set."
)


def past_of(study: Study, observed: Sequence[Observed]) -> FittedPast:
    """Returns the record that a fit of the study to these counts has to keep."""
    past = fitted_past(study.baseline.simulation, unknowns_of(study), observed)
    return replace(past, settings=_settings(study))


def refuse_if_stale(study: Study, posterior: Posterior) -> None:
    """Raises an error that names each change since the fit, if there is any."""
    posterior.check(study.baseline.simulation)
    settings, found = _settings(study), _changes(study, posterior)
    unasked = (text for key, text in found.items() if not any(_sets(own, key) for own in settings))
    if told := list(dict.fromkeys(unasked)):
        more = [f"and {len(told) - MOST_TOLD:,} more"] if len(told) > MOST_TOLD else []
        raise InputError(
            f"the posterior was fitted to another past, up to {posterior.last_observed}: "
            f"{'; '.join(told[:MOST_TOLD] + more)}. {MEND}"
        )


def edits_since(study: Study, posterior: Posterior) -> list[str]:
    """Names each change to what shaped a fit, other than to its counts."""
    found = _changes(study, posterior)
    return list(dict.fromkeys(text for key, text in found.items() if key[2:] != (COUNTS,)))


def _changes(study: Study, posterior: Posterior) -> dict[Key, str]:
    past = posterior.past
    found = dict(
        _changed_since(past, study, posterior) if past else changed_since_old(study, posterior)
    )
    for key, text in changed_estimates(study, posterior):
        found.setdefault(key, text)
    return found


def _settings(study: Study) -> list[Key]:
    tree = dict(study.baseline.setup) | {OBSERVATIONS: study.file.observations}
    keys = [Key.parse(text, tree) for text in study.settings]
    names = [key[-1] for key in keys if key[0] == "dates"]
    return [*keys, *keys_that_follow(study.baseline.setup, names)]


def _sets(setting: Key, key: Key) -> bool:
    """Says whether a setting bears on a fact, however the two are spelt."""
    if setting[0] == OBSERVATIONS:  # any key of a set may change its counts, but for their end
        is_end = setting[2:] in [("end",), ("as_of",)]
        return Key(setting[:2]).overlaps(key) and not is_end
    if setting[:2] == ("initial", "table") or setting[0] in (DRIFT, "model"):
        return key[0] == setting[0]
    if key[:2] == (R0_FOR, PARAMETERS) and setting.overlaps(Key(key[1:])):
        return True  # setting a parameter may keep it out of R0
    if key[2:] == (OVERRIDES,):
        return setting[0] == key[0]
    if setting[0] in NAMED_LISTS:  # its dates and places decide which of its values count
        is_aim = setting[2:3] in [(part,) for part in AIM]
        return (Key(setting[:2]) if is_aim else setting).overlaps(key)
    return setting.overlaps(key) or setting.overlaps(key.scaled)


def _changed_since(past: FittedPast, study: Study, posterior: Posterior) -> Iterator[Change]:
    """Yields each difference between the stored facts and those of the study now."""
    sections = {name_of(each): each for each in study.file.observations if each.fit}
    kept = [section for name, section in sections.items() if name in past.readings]
    now = _facts_now(past, study, kept, posterior.last_observed)
    # A study that is only run may leave out its counts, and what serves to fit them.
    then = {k: fact for k, fact in past.facts.items() if sections or k[0] not in OF_THE_FIT}
    for key in filter(_is_only_read, then.keys() ^ now.keys()):
        if not (then.get(key) or now[key]).is_estimated:
            then.pop(key, None)
            now.pop(key, None)
    for section in kept:
        own = Key((OBSERVATIONS, name_of(section)))
        if study.sources.is_unmeasured(section.table, study.file.geography.dataset):
            now |= {
                key: then[key] for key in (own / COUNTS, own / "reported" / "value") if key in then
            }
        else:
            now |= _counts_now(study, section, past.readings[name_of(section)], then)
    for key, text in _differences(*_without_renamed(then, now)):
        # The posterior brings its own priors, and so does without the settings that gave them.
        is_brought = key[0] in OF_THE_FIT or (key in then and then[key].is_estimated)
        if not (is_brought and any(_sets(own, key) for own in past.settings)):
            yield key, text
    for name, section in sections.items():
        if name not in past.readings and _was_known(study, section, posterior.last_observed):
            yield Key((OBSERVATIONS, name)), f"{OBSERVATIONS}.{name} is new"


def _is_only_read(key: Key) -> bool:
    """Says whether a fact comes and goes with what reads it, whose change is the one to tell."""
    return key[0] in (PARAMETERS, "capacities", "model") and key.parameter != R0


def _facts_now(
    past: FittedPast, study: Study, sections: Sequence[ObservationsSection], last: np.datetime64
) -> Facts:
    """Returns the study's present facts about the fitted days, apart from its counts."""
    sources = [Observations(**dict(section)) for section in sections]
    whole, unknowns = study.baseline.simulation, unknowns_of(study)
    # A prior that the fit did not have gives no draws, so the value beside it is what counts.
    unknowns = [
        each
        for each in unknowns
        if isinstance(each, Drift) or each.resolved(whole).path in past.facts
    ]
    now = declared_facts(whole, unknowns, sources, last, past.end)
    # A later row of a dated table tilts the line from the row before it. That is let pass over the
    # last week, or no weekly table could be kept up to date, and wherever the fit itself cut it.
    changed = {key for key in now if now[key] != past.facts.get(key)}
    cuts = {key: rows_until(last, own) for key, own in timelines(whole) if key in changed}
    cuts = {key: cut for key, cut in cuts.items() if len(cut.dates)}
    cuts = {key: cut for key, cut in cuts.items() if past.is_cut or cut.dates[-1] > last - ONE_WEEK}
    if cuts:
        now = declared_facts(whole.with_values(cuts), unknowns, sources, last, past.end)
    return now


def _counts_now(study: Study, section: ObservationsSection, reading: Reading, then: Facts) -> Facts:
    """Returns the facts of the counts, if need be without the rows and versions added since."""
    facts: Facts = {}
    for each in (each for each in study.observed if each.source.name == name_of(section)):
        facts = count_facts(each, reading)
        if all(key in then and then[key].digest == fact.digest for key, fact in facts.items()):
            return facts
    with suppress(InputError), unrecorded():  # nothing had been counted by then
        source = study.observations(section)
        end = reading.end if section.end is None else min(reading.end, np.datetime64(section.end))
        source = source.changed(end=end).known_on(reading.as_of)
        facts = count_facts(source.read(_baseline_until(study, reading.as_of)), reading)
    return facts


def _was_known(study: Study, section: ObservationsSection, date: np.datetime64) -> bool:
    """Says whether a set had any count by a date."""
    with suppress(InputError), unrecorded():
        study.observations(section).known_on(date).read(_baseline_until(study, date))
        return True
    return False


def _baseline_until(study: Study, date: np.datetime64) -> Simulation:
    """Returns the baseline, run for long enough to hold all the counts up to a date."""
    simulation = study.baseline.simulation
    return (
        simulation
        if simulation.dates[-1] > date
        else simulation.with_values({"end": date + ONE_DAY})
    )


def _without_renamed(then: Facts, now: Facts) -> tuple[Facts, Facts]:
    """Leaves out the measures, moves and imports that both have, under whatever name."""

    def items(facts: Facts) -> dict[tuple[str, ...], frozenset[object]]:
        found: dict[tuple[str, ...], set[object]] = {}
        for key, fact in facts.items():
            if key[0] in NAMED_LISTS:  # an estimate goes by its item's name
                own = key if fact.is_estimated else (key[0], *key[2:])
                found.setdefault(key[:2], set()).add((own, fact.digest))
        return {name: frozenset(own) for name, own in found.items()}

    old, new, paired_old, paired_new = items(then), items(now), set(), set()
    pairs = [(one, other) for one in old for other in new if old[one] == new[other]]
    for one, other in sorted(pairs, key=lambda pair: pair[0] != pair[1]):
        if one not in paired_old and other not in paired_new:
            paired_old.add(one)
            paired_new.add(other)
    return (
        {key: fact for key, fact in then.items() if key[:2] not in paired_old},
        {key: fact for key, fact in now.items() if key[:2] not in paired_new},
    )


def _differences(then: Facts, now: Facts) -> Iterator[Change]:
    """Yields the changed facts. An item that has come or gone is told of once, as a whole."""
    had, has = ({_item(key) for key in facts} for facts in (then, now))
    for key in sorted(then | now):
        old, new, item = then.get(key), now.get(key), _item(key)
        is_part = item != key or key[0] == DRIFT
        if is_part and item not in had:
            yield key, f"{item} is new in those days"
        elif is_part and item not in has:
            yield key, f"{item} is gone from those days"
        elif old is None or new is None or old.digest != new.digest:
            yield key, _told(key, old, new)


def _item(key: Key) -> Key:
    if key[0] == DRIFT:
        return Key(key[:1])
    return Key(key[:2]) if key[0] in (*NAMED_LISTS, OBSERVATIONS) else key


def _told(key: Key, old: Fact | None, new: Fact | None) -> str:
    before, after = ("absent" if fact is None else fact.text for fact in (old, new))
    if not before or not after or before == after:
        return f"{key} has changed"
    is_fixed = old and new and old.is_estimated and not new.is_estimated
    return f"{key} was {before}, and is now {'fixed at ' if is_fixed else ''}{after}"
