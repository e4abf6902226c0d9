"""An outcome as a page. A part that has nothing to say returns an empty `Part`."""

from quaranta.report import words
from quaranta.report.page import Page, Table
from quaranta.report.sections.assumptions import assumptions
from quaranta.report.sections.backtest import backtest
from quaranta.report.sections.chance import chance
from quaranta.report.sections.costs import costs
from quaranta.report.sections.course import course
from quaranta.report.sections.delays import delays
from quaranta.report.sections.fit import fit
from quaranta.report.sections.fit_estimates import fit_estimates
from quaranta.report.sections.fit_refits import fit_refits
from quaranta.report.sections.isolation import isolation
from quaranta.report.sections.network import network
from quaranta.report.sections.plan import plan
from quaranta.report.sections.scenarios import scenarios
from quaranta.report.sections.sweeps import further_sweeps, leading_sweeps
from quaranta.report.sections.switches import switches
from quaranta.report.sections.tracking import tracking
from quaranta.report.sections.variants import variants
from quaranta.report.sections.workers import workers
from quaranta.study.results.outcome import Outcome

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


def compose(outcome: Outcome) -> tuple[Page, Table | None]:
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
