"""The cost-effectiveness plane, the acceptability curves and the value of information."""

import pandas as pd

from quaranta.features.cost_effectiveness.report.wording import gained, money, name, per_unit
from quaranta.features.cost_effectiveness.task import Appraisal
from quaranta.report import words
from quaranta.report.charts.curves import curves
from quaranta.report.charts.data import thinned
from quaranta.report.charts.scatter import scatter
from quaranta.report.frames import money_unit
from quaranta.report.page import Figure

MOST_DOTS = 300  # for each option


def plane(appraisal: Appraisal) -> Figure:
    """Draw each option's draws and its mean, with the frontier and the threshold."""
    decision, section, draws = appraisal.decision, appraisal.section, appraisal.plane
    size, currency = money_unit(abs(decision.costs).max(), appraisal.valuation.currency)
    draws = draws[draws["draw"].isin(thinned(decision.costs.shape[1], MOST_DOTS) + 1)]
    dots = pd.DataFrame(
        {
            "series": appraisal.titles(draws),
            "x": draws["health_gained"],
            "y": draws["cost_added"] / size,
        }
    )
    if not appraisal.is_uncertain:  # each dot lies under its named mean, and needs no legend
        dots = dots.rename(columns={"series": "label"})
    titles = [option.label for option in appraisal.options]
    means = pd.DataFrame({"label": titles, "x": decision.gain, "y": decision.cost / size})
    # The threshold's line runs through the origin, as far as the dots reach both ways.
    slope = section.threshold / size
    ends = (dots["y"].agg(["min", "max"]) / slope).clip(dots["x"].min(), dots["x"].max())
    chart = scatter(
        dots,
        x_title=f"{section.unit}s {gained(appraisal)}",
        y_title=f"Cost added ({currency})",
        marked=means,
        lines=[means.loc[decision.frontier], pd.DataFrame({"x": ends, "y": slope * ends})],
    )
    efficient = [name(appraisal, option) for option in decision.frontier]
    title = f"Whatever health is worth, the best choice is {efficient[0]}"
    if efficient[1:]:
        title = f"Which of {words.listing(efficient, 4)} is best depends on what health is worth"
    if len(efficient) == len(appraisal.names):
        title = "Each scenario that costs more also gives more health"
    caption = "Against the baseline. "
    if appraisal.is_uncertain:
        caption += "Dots are simulations, and diamonds their means. "
    if efficient[1:]:
        caption += "The solid line joins the scenarios that can be best. "
    if ends["min"] < ends["max"]:
        caption += f"Below the dashed line, net benefit at {money(appraisal, section.threshold)} "
        caption += f"{per_unit(appraisal)} is above the baseline's."
    return Figure("cost-effectiveness-plane", title, chart, caption.strip())


def acceptability(appraisal: Appraisal) -> Figure:
    """Draw the chance that each option is best, with the frontier that follows the choice."""
    table, decision = appraisal.acceptability, appraisal.decision
    frame = pd.DataFrame(
        {
            "series": appraisal.titles(table),
            "x": table["threshold"],
            "value": 100 * table["chance_best"],
        }
    )
    x_title, y_title = _threshold_title(appraisal), "Chance that it is best (%)"
    frontier = frame[table["is_chosen"]]
    chart = curves(frame, x_title=x_title, y_title=y_title, underlined=frontier)
    threshold = appraisal.section.threshold
    chosen = decision.choice(threshold)
    title = (
        f"At {money(appraisal, threshold)}, the chance that {name(appraisal, chosen)} is best is "
        f"{words.percent(decision.chances_best(threshold)[chosen])}"
    )
    caption = (
        "The grey band is the acceptability frontier: the scenario with the highest mean net "
        "benefit, which need not be the one that is most often best."
    )
    return Figure("acceptability", title, chart, caption)


def information(appraisal: Appraisal) -> Figure:
    """Draw the expected value of perfect information against the threshold."""
    table, threshold = appraisal.acceptability.query("is_chosen"), appraisal.section.threshold
    size, currency = money_unit(table["evpi"].max(), appraisal.valuation.currency)
    frame = pd.DataFrame({"x": table["threshold"], "value": table["evpi"] / size})
    chart = curves(frame, x_title=_threshold_title(appraisal), y_title=f"EVPI ({currency})")
    worth = money(appraisal, appraisal.decision.evpi(threshold))
    title = f"At {money(appraisal, threshold)}, perfect information is worth {worth}"
    caption = (
        "The expected value of perfect information is for this one decision, in all places. "
        "No research that informs only this decision is worth more."
    )
    return Figure("value-of-information", title, chart, caption)


def _threshold_title(appraisal: Appraisal) -> str:
    return f"Threshold ({appraisal.valuation.currency} per {appraisal.section.unit})"
