"""The parts of a study that stand on another geography or model, each in a section of its own."""

from quaranta.report.page import Bullets, Section
from quaranta.report.part import Part
from quaranta.report.sections.course import by_panel, overall_curves
from quaranta.report.sections.scenarios import comparison, overview, sentence
from quaranta.report.sections.switches import timelines
from quaranta.study.results.outcome import Outcome


def variants(outcome: Outcome) -> Part:
    sections, findings = [], []
    for name, variant in outcome.study.file.variants.items():
        if results := outcome.of_variant(name):
            told = Bullets([sentence(result, results[0]) for result in results])
            charts = (draw(results, f"{name}-") for draw in (overall_curves, by_panel, timelines))
            blocks = [told, comparison(results), *(block for drawn in charts for block in drawn)]
            title = variant.title or name
            sections.append(Section(title, blocks))
            findings.append(f"{title}: {overview(results)}")
    return Part(sections, findings)
