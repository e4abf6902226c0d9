"""A section for each sweep, which opens with what it found."""

from quaranta.features.scenarios.result import StudyResults
from quaranta.features.sweeps.report.grids import grid_figure, grid_finding
from quaranta.features.sweeps.report.labels import position
from quaranta.features.sweeps.report.points import contour_blocks, daily_figures
from quaranta.features.sweeps.report.samples import METHODS, sample_figure, sample_finding
from quaranta.features.sweeps.result import SweepResult
from quaranta.features.sweeps.section import UNNAMED
from quaranta.report.page import Block, Bullets, Chapter, Figure, Part, Row, Text

MOST_CHARTED = 8


def leading_sweeps(outcome: StudyResults) -> Part:
    """They come first in the report of `quaranta sweep`."""
    if outcome.command != "sweep":
        return Part()
    return _sweeps(outcome, titled=len(outcome.sweeps) > 1)


def further_sweeps(outcome: StudyResults) -> Part:
    return Part() if outcome.command == "sweep" else _sweeps(outcome, titled=True)


def _sweeps(outcome: StudyResults, *, titled: bool) -> Part:
    findings = [
        f"{_title(swept)}: {finding}" if titled else finding
        for swept in outcome.sweeps
        for finding in _findings(swept)[:1]
    ]
    return Part([_section(swept, outcome) for swept in outcome.sweeps], findings)


def _title(swept: SweepResult) -> str:
    plan = swept.plan
    return plan.section.title or ("The sweep" if plan.name == UNNAMED else plan.name)


def _findings(swept: SweepResult) -> list[str]:
    tell = grid_finding if swept.plan.section.design == "grid" else sample_finding
    return [tell(swept, *output) for output in swept.outputs[:MOST_CHARTED]]


def _section(swept: SweepResult, outcome: StudyResults) -> Chapter:
    plan, points = swept.plan, swept.points
    draw = grid_figure if plan.section.design == "grid" else sample_figure
    figures = [f for output in swept.outputs[:MOST_CHARTED] if (f := draw(swept, *output))]
    has_panels = plan.section.design == "grid" and len(plan.axes) > 2
    blocks: list[Block] = [
        Bullets(_findings(swept) or ["None of the figures applies at any point."]),
        Text(_method(swept, outcome)),
        *(figures if has_panels else _in_pairs(figures)),
    ]
    if plan.curves:
        names = [position(point, plan.axes) for point in points.to_dict("records")]
        blocks += daily_figures(swept, names, plan.areas)
    if swept.contour:
        blocks += contour_blocks(swept.contour)
    return Chapter(_title(swept), blocks)


def _in_pairs(figures: list[Figure]) -> list[Block]:
    pairs = (figures[first : first + 2] for first in range(0, len(figures), 2))
    return [Row(pair) if pair[1:] else pair[0] for pair in pairs]


def _method(swept: SweepResult, outcome: StudyResults) -> str:
    section = swept.plan.section
    designs = {"grid": "A grid", "latin": "A Latin hypercube", "sobol": "A Sobol sample"}
    sentences = [
        section.description,
        f"{designs[section.design]} of {len(swept.points):,} points around {section.scenario}.",
        METHODS.get(section.design, ""),
    ]
    if outcome.study.file.chance:
        sentences.append("Its runs are at the study file's values, and leave chance out.")
    elif any(result.draws for result in outcome.results.values()):
        sentences.append("It starts from the study file's values, not from the fitted ones.")
    if len(swept.outputs) > MOST_CHARTED:
        sentences.append(f"Its table has {len(swept.outputs) - MOST_CHARTED:,} more figures.")
    return " ".join(filter(None, sentences))
