"""What cost-effectiveness adds to a report: the choice, its tables and charts, and three files."""

from quaranta.features.cost_effectiveness.report import charts, tables, wording
from quaranta.features.cost_effectiveness.task import Appraisal
from quaranta.features.scenarios.unfitted import unfitted_effects
from quaranta.report.page import Block, Brief, Bullets, Chapter, Part, Parts, Rank, Row, Text

QUESTION = "Which scenario is worth its cost?"


def parts(appraisal: Appraisal) -> Parts:
    """Write the chapter and the files and, unless another answer comes first, the first screen."""
    told = [wording.choice(appraisal), *wording.reasons(appraisal), *wording.doubt(appraisal)]
    plane, scenarios = charts.plane(appraisal), appraisal.scenarios
    blocks: list[Block] = [Text(told[0]), Bullets(told[1:]), tables.incremental(appraisal), plane]
    if appraisal.is_uncertain:
        blocks.append(Row([charts.acceptability(appraisal), charts.information(appraisal)]))
    blocks += [tables.averted(appraisal), tables.parts(appraisal)]
    blocks.append(Bullets(list(wording.method(appraisal))))
    study, brief = scenarios.study, None
    awaits_a_fit = scenarios.baseline.informed is None and unfitted_effects(study, study.baseline)
    if not (scenarios.is_aside or awaits_a_fit):
        answer = wording.answer(appraisal)
        brief = Brief(study.file.question or QUESTION, answer, tables.in_brief(appraisal), plane)
    part = Part(
        [Chapter("Cost-effectiveness", blocks)],
        findings=[] if awaits_a_fit else [" ".join(told)],
        warnings=list(wording.warnings(appraisal)),
        tables={
            "cost_effectiveness.csv": appraisal.table,
            "cost_effectiveness_plane.csv": appraisal.plane,
            "acceptability.csv": appraisal.acceptability,
        },
        brief=brief,
    )
    return [(Rank.SUMMARY, part)]
