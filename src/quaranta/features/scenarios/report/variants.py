"""The parts of a study that stand on another geography or model, each in a section of its own."""

from quaranta.features.scenarios.report.comparison import comparison, overview, sentence
from quaranta.features.scenarios.report.curves import by_panel, overall_curves
from quaranta.features.scenarios.report.switches import timelines
from quaranta.features.scenarios.result import StudyResults
from quaranta.report.page import Bullets, Chapter
from quaranta.report.part import Part


def variants(scenarios: StudyResults) -> Part:
    sections, findings = [], []
    for name, variant in scenarios.study.file.variants.items():
        if results := scenarios.of_variant(name):
            told = Bullets([sentence(result, results[0]) for result in results])
            charts = (draw(results, f"{name}-") for draw in (overall_curves, by_panel, timelines))
            blocks = [told, comparison(results), *(block for drawn in charts for block in drawn)]
            title = variant.title or name
            sections.append(Chapter(title, blocks))
            findings.append(f"{title}: {overview(results)}")
    return Part(sections, findings)
