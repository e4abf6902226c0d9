"""What a posterior predictive check says when it fails or is in doubt, and what to try."""

from collections.abc import Iterator, Sequence

import numpy as np

from quaranta.features.fitting.self_check import FAR, Comparison, Fault, SelfCheck
from quaranta.observations.likelihoods import LIKELIHOODS
from quaranta.report import words

WHERE = {"all": "in total", "region": "by region", "place": "by place"}


def distrust(check: SelfCheck, *, has_drift: bool, is_trial: bool) -> list[str]:
    """Returns one warning if the bands or the median miss the counts, and otherwise none.

    Later counts may follow another scenario than the baseline, so they count only in a trial, which
    is a fit made with `--until`.
    """
    fitted, later = check.faults(held_out=False), check.faults(held_out=True) if is_trial else []
    if not (fitted or later):
        return []
    told = [*_told(fitted, "fitted"), *_told(later, "held-out")]
    mends, what = "; ".join(_mends(fitted, has_drift)), "bands"
    if all(fault.kind == FAR for fault in (*fitted, *later)):
        what = "projection"
        told.append(f"A sound one is so far off {_how_often(later)}.")
    return [f"The {what} cannot be trusted. {' '.join(told)} To mend it: {mends}. See checks.csv."]


def unconfirmed(check: SelfCheck) -> str:
    """Says where held-out weeks miss the bands by much, and how often sound bands would."""
    if not (doubts := check.doubts()):
        return ""
    return f"{' '.join(_told(doubts, 'held-out'))} Sound bands miss as much {_how_often(doubts)}."


def coverage(comparison: Comparison, band: int = 95) -> str:
    """Writes how many counts a band holds, as "7 of 9" or as a share of many."""
    inside, count = comparison.inside(band), len(comparison.table)
    return f"{inside} of {count}" if count < 50 else words.percent(inside / count)


def _how_often(faults: Sequence[Fault]) -> str:
    least = min(each.p_value for each in faults)
    return f"in {words.percent(least)} of trials" if least else "hardly ever"


def _told(faults: Sequence[Fault], weeks: str) -> Iterator[str]:
    """Yields a sentence on the faults of each set of observations."""
    for name in dict.fromkeys(fault.comparison.observed.source.name for fault in faults):
        own = [fault for fault in faults if fault.comparison.observed.source.name == name]
        clauses = []
        for band in (95, 50):
            poor = [fault.comparison for fault in own if fault.kind == str(band)]
            if held := words.listing(f"{coverage(c, band)} {WHERE[c.level]}" for c in poor):
                clauses.append(f"the {band} % bands hold {held}")
        if streaks := [WHERE[fault.comparison.level] for fault in own if fault.kind == "streaks"]:
            clauses.append(f"misses run in streaks {words.listing(streaks)}")
        for far in (fault.comparison for fault in own if fault.kind == FAR):
            factor = np.exp(far.distances(len(far.replicates))[0])
            clauses.append(f"the median misses the total by a factor of {factor:.1f} on average")
        yield f"Of the {weeks} weeks of {name}, {'; '.join(clauses)}."


def _mends(faults: Sequence[Fault], has_drift: bool) -> Iterator[str]:
    """Yields the changes to the study that are most likely to mend these faults."""
    if not has_drift:
        yield "add a [drift], which lets transmission depart from the stated measures"
    elif not faults:
        yield "state what changed after the fit as a measure, or widen the priors in [drift]"
    else:
        yield "estimate what the counts depend on, such as seeds, `reported` or a `delay`, by area"
    sources = {fault.comparison.observed.source: None for fault in faults}
    for source in sources:
        if not LIKELIHOODS[source.likelihood].dispersion_name:
            wider = "beta-binomial" if source.is_survey else "nb2"
            yield f'give {source.key} likelihood = "{wider}", which estimates the noise'
        elif isinstance(source.noise, int | float):
            yield f"remove {source.key}.noise, so that it is estimated"
