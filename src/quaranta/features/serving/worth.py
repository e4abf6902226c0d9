"""Whether a choice is worth its cost, in a study that has `[cost_effectiveness]`."""

from collections.abc import Sequence

import numpy as np

from quaranta.features.cost_effectiveness.amounts import section_of
from quaranta.features.cost_effectiveness.decision import Decision
from quaranta.features.cost_effectiveness.metrics import COST, HEALTH
from quaranta.features.scenarios.differences import LEVELS
from quaranta.features.serving.control import Changes
from quaranta.features.serving.headlines import Pair
from quaranta.report import words
from quaranta.study.study import Study


def worth(study: Study, pairs: Sequence[Pair]) -> str:
    """Judge a choice against the pinned one as the report does, by its mean net benefit."""
    section = section_of(study)
    found = {pair.own.metric.name: (pair.own, pair.gaps) for pair in pairs}
    if section is None or not {COST, HEALTH[section.unit]} <= set(found):
        return ""
    (cost, added), (_, lost) = found[COST], found[HEALTH[section.unit]]
    if added is None or lost is None or not (added.any() or lost.any()):
        return ""
    none, money = np.zeros(len(added)), cost.metric.unit
    decision = Decision(np.array([none, added]), np.array([none, -lost]))
    benefits = decision.net_benefits(section.threshold)[1]
    ends = np.quantile(benefits, LEVELS[1:])
    choice = "the better choice" if decision.choice(section.threshold) else "the worse choice"
    told = (
        f"At {money.write(section.threshold)} per {section.unit} it is {choice}, with a net "
        f"benefit of {money.in_words(benefits.mean(), *ends)}."
    )
    if len(benefits) < 2:
        return told
    chance = decision.chances_best(section.threshold)[1]
    return f"{told} It is the better one in {words.percent(chance)} of simulations."


def unpriced(study: Study, changes: Changes) -> list[str]:
    """Warn that an added measure looks cheaper than it is."""
    if section_of(study) and any(control.is_new for control, _ in changes):
        return ["A measure that is added here has no price under [cost_effectiveness]."]
    return []
