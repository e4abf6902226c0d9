"""What scenarios add to a report. A new chapter is a function here and a line below."""

from quaranta.features.scenarios.report.assumptions import assumptions
from quaranta.features.scenarios.report.brief import brief
from quaranta.features.scenarios.report.comparison import compared, comparison, overview, sentence
from quaranta.features.scenarios.report.curves import by_panel, epidemic_curves, overall_curves
from quaranta.features.scenarios.report.differences import (
    against_the_baseline,
    against_the_capacities,
)
from quaranta.features.scenarios.report.economy import costs, workforce
from quaranta.features.scenarios.report.files import files
from quaranta.features.scenarios.report.lives import lives
from quaranta.features.scenarios.report.production import production
from quaranta.features.scenarios.report.stochastic import stochastic
from quaranta.features.scenarios.report.switches import measures_in_force, timelines
from quaranta.features.scenarios.report.uncertainty import about_the_intervals
from quaranta.features.scenarios.result import StudyResults
from quaranta.report.page import Bullets, Chapter, Part, Parts, Rank


def parts(results: StudyResults) -> Parts:
    """List what the scenarios add to the report, each with its rank."""
    return [
        (Rank.SUMMARY, brief(results)),
        (Rank.SUMMARY, compared(results)),
        (Rank.SUMMARY, against_the_baseline(results)),
        (Rank.SUMMARY, against_the_capacities(results)),
        (Rank.SUMMARY, Part(findings=[] if results.is_aside else about_the_intervals(results))),
        (Rank.SUMMARY, stochastic(results)),
        (Rank.OVER_TIME, epidemic_curves(results)),
        (Rank.OVER_TIME, measures_in_force(results)),
        (Rank.OVER_TIME, costs(results.comparable())),
        (Rank.OVER_TIME, production(results)),
        (Rank.OVER_TIME, lives(results.comparable())),
        (Rank.OVER_TIME, workforce(results.comparable())),
        (Rank.ANALYSIS, variants(results)),
        (Rank.METHOD, assumptions(results.study, results.results)),
        (Rank.METHOD, files(results)),
    ]


def variants(scenarios: StudyResults) -> Part:
    """Write a chapter for each variant of the study."""
    chapters, findings = [], []
    for name, variant in scenarios.study.file.variants.items():
        if results := scenarios.of_variant(name):
            told = Bullets([sentence(result, results[0]) for result in results])
            charts = (draw(results, f"{name}-") for draw in (overall_curves, by_panel, timelines))
            blocks = [told, comparison(results), *(block for drawn in charts for block in drawn)]
            title = variant.title or name
            chapters.append(Chapter(title, blocks))
            findings.append(f"{title}: {overview(results)}")
    return Part(chapters, findings)
