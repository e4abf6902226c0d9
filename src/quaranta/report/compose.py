"""An outcome as a page. A part that has nothing to say returns an empty `Part`."""

from quaranta.features.arrival.report import delays
from quaranta.features.fitting.report.data import fit
from quaranta.features.fitting.report.estimates import fit_estimates
from quaranta.features.fitting.report.refits import fit_refits
from quaranta.features.forecasting.report import backtest
from quaranta.features.isolation.report import isolation
from quaranta.features.planning.report import plan
from quaranta.features.scenarios.report import variants
from quaranta.features.scenarios.report.comparison import scenarios
from quaranta.features.scenarios.report.costs import costs
from quaranta.features.scenarios.report.curves import course
from quaranta.features.scenarios.report.stochastic import chance
from quaranta.features.scenarios.report.switches import switches
from quaranta.features.scenarios.report.workforce import workers
from quaranta.features.scenarios.result import StudyResults
from quaranta.features.sweeps.report import further_sweeps, leading_sweeps
from quaranta.features.tracking.report import tracking
from quaranta.features.trips.report import network
from quaranta.report import words
from quaranta.report.assumptions import assumptions
from quaranta.report.page import Page, TextTable

# In reading order.
PARTS = (
    backtest,
    tracking,
    plan,
    leading_sweeps,
    scenarios,
    chance,
    fit,
    fit_estimates,
    course,
    switches,
    costs,
    workers,
    isolation,
    fit_refits,
    variants,
    delays,
    further_sweeps,
    network,
    assumptions,
)


def compose(outcome: StudyResults) -> tuple[Page, TextTable | None]:
    """The page, and the table that the terminal shows."""
    parts = [part(outcome) for part in PARTS]
    simulation = outcome.study.baseline.simulation
    places = len(simulation.geography.ids)
    page = Page(
        title=outcome.study.title,
        subtitle=(
            f"{words.day(simulation.dates[0])} to {words.day(simulation.dates[-1])}; "
            f"{words.people(simulation.geography.residents.sum())} people"
            f"{f' in {places:,} places' if places > 1 else ''}. "
            + ("" if outcome.backtest else "Scenarios under stated assumptions, not predictions.")
        ),
        findings=[finding for part in parts for finding in part.findings],
        warnings=[*outcome.warnings, *(warning for part in parts for warning in part.warnings)],
        sections=[section for part in parts for section in part.sections],
    )
    return page, next((part.headline for part in parts if part.headline), None)
