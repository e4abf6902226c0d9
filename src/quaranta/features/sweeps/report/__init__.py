"""A section for each sweep, which opens with what it found."""

from quaranta.features.scenarios.result import StudyResults
from quaranta.features.scenarios.section import ScenarioKeys
from quaranta.features.sweeps.report.grids import grid_figure, grid_finding
from quaranta.features.sweeps.report.labels import position
from quaranta.features.sweeps.report.points import contour_blocks, daily_figures
from quaranta.features.sweeps.report.samples import METHODS, sample_figure, sample_finding
from quaranta.features.sweeps.result import SweepResult, SweepResults
from quaranta.features.sweeps.section import UNNAMED
from quaranta.report.page import Block, Bullets, Chapter, Figure, Row, Text
from quaranta.report.part import Part, Parts, Rank

MOST_CHARTED = 8


def parts(results: SweepResults) -> Parts:
    rank = Rank.ANSWER if results.leading else Rank.ANALYSIS
    return [(rank, _part(result, results)) for result in results.each]


def _part(result: SweepResult, results: SweepResults) -> Part:
    """`quaranta sweep` writes its first sweep as sweep.csv, and any others under their names."""
    sweep, warnings = result.sweep, []
    suffix = "" if results.leading and result is results.each[0] else f"-{sweep.name}"
    tables = {f"sweep{suffix}.csv": result.table}
    if not result.sensitivity.empty:
        tables[f"sensitivity{suffix}.csv"] = result.sensitivity
    if result.contour:
        tables[f"contour{suffix}.csv"] = result.contour.by_area()
    elif sweep.section.contour:
        warnings = [f"The sweep {sweep.name} has no contour at that level of {sweep.figures[0]}."]
    title = "" if results.leading and len(results.each) == 1 else f"{_title(result)}: "
    findings = [title + finding for finding in _findings(result)[:1]]
    return Part([_section(result, results.scenarios)], findings, warnings, tables=tables)


def _title(result: SweepResult) -> str:
    sweep = result.sweep
    return sweep.section.title or ("The sweep" if sweep.name == UNNAMED else sweep.name)


def _findings(result: SweepResult) -> list[str]:
    tell = grid_finding if result.sweep.section.design == "grid" else sample_finding
    return [tell(result, *output) for output in result.outputs[:MOST_CHARTED]]


def _section(result: SweepResult, scenarios: StudyResults) -> Chapter:
    sweep, points = result.sweep, result.points
    draw = grid_figure if sweep.section.design == "grid" else sample_figure
    figures = [f for output in result.outputs[:MOST_CHARTED] if (f := draw(result, *output))]
    has_panels = sweep.section.design == "grid" and len(sweep.axes) > 2
    blocks: list[Block] = [
        Bullets(_findings(result) or ["None of the figures applies at any point."]),
        Text(_method(result, scenarios)),
        *(figures if has_panels else _in_pairs(figures)),
    ]
    if sweep.curves:
        names = [position(point, sweep.axes) for point in points.to_dict("records")]
        blocks += daily_figures(result, names, sweep.areas)
    if result.contour:
        blocks += contour_blocks(result.contour)
    return Chapter(_title(result), blocks)


def _in_pairs(figures: list[Figure]) -> list[Block]:
    pairs = (figures[first : first + 2] for first in range(0, len(figures), 2))
    return [Row(pair) if pair[1:] else pair[0] for pair in pairs]


def _method(result: SweepResult, scenarios: StudyResults) -> str:
    section = result.sweep.section
    designs = {"grid": "A grid", "latin": "A Latin hypercube", "sobol": "A Sobol sample"}
    sentences = [
        section.description,
        f"{designs[section.design]} of {len(result.points):,} points around {section.scenario}.",
        METHODS.get(section.design, ""),
    ]
    if scenarios.study.keys(ScenarioKeys).chance:
        sentences.append("Its runs are at the study file's values, and leave chance out.")
    elif any(result.draws for result in scenarios.results.values()):
        sentences.append("It starts from the study file's values, not from the fitted ones.")
    if len(result.outputs) > MOST_CHARTED:
        sentences.append(f"Its table has {len(result.outputs) - MOST_CHARTED:,} more figures.")
    return " ".join(filter(None, sentences))
