"""What scenarios add to a report. A new chapter is a function here and a line below."""

from quaranta.features.scenarios.report.assumptions import assumptions
from quaranta.features.scenarios.report.comparison import compared
from quaranta.features.scenarios.report.costs import costs
from quaranta.features.scenarios.report.curves import epidemic_curves
from quaranta.features.scenarios.report.files import files
from quaranta.features.scenarios.report.stochastic import stochastic
from quaranta.features.scenarios.report.switches import measures_in_force
from quaranta.features.scenarios.report.variants import variants
from quaranta.features.scenarios.report.workforce import workforce
from quaranta.features.scenarios.result import StudyResults
from quaranta.report.part import Parts, Rank


def parts(results: StudyResults) -> Parts:
    return [
        (Rank.SUMMARY, compared(results)),
        (Rank.SUMMARY, stochastic(results)),
        (Rank.OVER_TIME, epidemic_curves(results)),
        (Rank.OVER_TIME, measures_in_force(results)),
        (Rank.OVER_TIME, costs(results)),
        (Rank.OVER_TIME, workforce(results)),
        (Rank.ANALYSIS, variants(results)),
        (Rank.METHOD, assumptions(results.study, results.results)),
        (Rank.METHOD, files(results)),
    ]
