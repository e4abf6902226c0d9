"""This module holds what both reports say of the scores and the method."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from quaranta.features.forecasting.check import ForecastPlan
from quaranta.features.forecasting.prediction import Prediction
from quaranta.features.forecasting.protocol import DEFAULT_MEMBERS, LEARNED, POSTERIOR, REGRESSION
from quaranta.features.forecasting.report.formats import ratio
from quaranta.features.forecasting.result import FLAT, MODEL, TREND, BacktestResult
from quaranta.observations.declaration import Declaration
from quaranta.report import words
from quaranta.report.page import Bullets, Chapter, TextTable
from quaranta.study.study import Study

NAMES = {MODEL: "The model", FLAT: "Flat", TREND: "Log-linear trend"}
HONEST_COVERAGE = (0.8, 0.97)  # of a 90 % band
SCORE = (
    "The weighted interval score is an error in the unit of the counts: it charges a forecast for "
    "being wide and for missing. Lower is better. The flat forecast repeats the last week; the "
    "trend carries on the growth of the last three."
)
METHOD = [
    "A neural network, which was trained on simulated epidemics, reads each area's recent counts, "
    "the height of the wave, and the same season of earlier years.",
    "A regression learns from all areas and all past weeks of these counts. The two are averaged, "
    "with weights from their scores in the eight weeks before.",
    "Both see only counts, so they know a measure once its effect shows there.",
]
POSTERIOR_METHOD = (
    "The stored fit is averaged in too, by its scores. It applies the study's later measures and "
    "its rules, and the other two are multiplied by the effect that it finds for new measures."
)
MEMBER_LABELS = {LEARNED: "the network", REGRESSION: "the regression", POSTERIOR: "the stored fit"}


def counted_as(study: Study, source: Declaration) -> str:
    """Name what is forecast, such as "weekly reported infections"."""
    model = study.baseline.simulation.model
    label = model.label(source.series)
    if source.reported != 1:
        label = f"reported {label}"
    return f"weekly {label}" if model.is_incidence(source.series) else label


def method(plan: ForecastPlan, members: Sequence[str]) -> Chapter:
    known = "Each forecast reads the study's dated tables as if they ended on its date. "
    if plan.truth.versions:
        known += (
            "It sees the counts as they had been published by then, corrected for late reports. "
            f"For dates before {words.day(plan.truth.versions[0])}, that first version is used."
        )
    else:
        known += "Counts that their publisher revised later are read as revised."
    others = [each.name or each.series for each in plan.supporting]
    using = [f"The counts of {words.listing(others)} inform it too."] if others else []
    added = [
        POSTERIOR_METHOD if name == POSTERIOR else f"“{name}” is averaged in too, by its scores."
        for name in members
        if name not in DEFAULT_MEMBERS
    ]
    return Chapter("How the forecasts were made", [Bullets([known, *using, *METHOD, *added])])


def verdict(result: BacktestResult) -> str:
    """Say how the model stood to a flat forecast. It beat it only if resampled dates agree."""
    lower, upper = result.interval
    error = f"their error was {ratio(result.means()['relative_wis'][MODEL])} times the flat one's"
    if np.isnan(lower):
        return f"are too few to rank against a flat forecast: {error}"
    side = "cannot be told from"
    if upper < 1:
        side = "beat"
    elif lower > 1:
        side = "lost to"
    return f"{side} a flat forecast: {error} (95 % interval {ratio(lower)} to {ratio(upper)})"


def calibration(result: BacktestResult) -> str:
    """Say how often the bands held what happened, and how biased the medians were."""
    own, remark = result.means().loc[MODEL], ""
    if not HONEST_COVERAGE[0] <= own["coverage_90"] <= HONEST_COVERAGE[1]:
        remark = f": they are too {'narrow' if own['coverage_90'] < 0.9 else 'wide'}"
    held = [words.percent(own[f"coverage_{share}"]) for share in (50, 90, 95)]
    text = f"The 50, 90 and 95 % bands held {words.listing(held)} of what happened{remark}."
    if np.isfinite(own["bias"]):
        side = "high" if own["bias"] > 0 else "low"
        text += f" In sum, the medians were {words.percent(abs(own['bias']))} too {side}."
    return text


def scores_table(
    means: pd.DataFrame, heading: str, caption: str, *, folded: bool = False
) -> TextTable:
    columns = {
        heading: means.index,
        "Score": means["wis"].map(words.number),
        "Over flat": means["relative_wis"].map(ratio),
        **{f"In {n} % band": means[f"coverage_{n}"].map(words.percent) for n in (50, 90, 95)},
        "Bias": means["bias"].map(words.percent),
    }
    return TextTable(pd.DataFrame(columns), caption, folded)


def by_horizon(result: BacktestResult, caption: str) -> TextTable:
    means = result.means("horizon").xs(MODEL, level="model_id").sort_index().rename(index=str)
    return scores_table(means, "Weeks ahead", caption)


def failed_members(predictions: Sequence[Prediction]) -> list[str]:
    """Warn of each member that had no weight in any area on some dates."""
    dates = defaultdict(list)
    for each in predictions:
        for name in np.array(each.member_names)[each.weights == 0]:
            dates[MEMBER_LABELS.get(name, f"“{name}”")].append(words.day(each.last))
    return [
        f"From the counts up to {words.listing(own, 3)}, {member} gave no credible forecast, and "
        "was left out. Look for faults in those counts, or in that member."
        for member, own in dates.items()
    ]
