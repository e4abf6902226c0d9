"""What the report says beside its figures, and the page must say too."""

from collections.abc import Iterator

import numpy as np

from quaranta.engine.results import Run
from quaranta.engine.simulation import Simulation
from quaranta.features.effects.estimates import Basis, effects
from quaranta.features.effects.report.wording import FAILED_A_PLACEBO
from quaranta.features.fitting.posteriors import doubts_about, idle_settings
from quaranta.features.fitting.report.checks import trust
from quaranta.features.scenarios.calendars import calendars_of
from quaranta.features.scenarios.report.brief import FROM_PRIORS, UNFITTED, about_the_deaths
from quaranta.features.scenarios.report.cautions import cautions, dropped_imports, unmet_counts
from quaranta.features.scenarios.result import ScenarioResult
from quaranta.features.scenarios.unfitted import not_estimated
from quaranta.inference.effects.placebos import kept_with
from quaranta.inference.posterior import Posterior
from quaranta.metrics.context import MetricSettings
from quaranta.policy.orders import NONE
from quaranta.report import words
from quaranta.report.frames import capitalised
from quaranta.report.page import Trust
from quaranta.study.build import Scenario
from quaranta.study.study import Study

DOUBTS = {
    Basis.PRIOR_ONLY: "it rests on a prior alone",
    Basis.FAILED: "it failed a placebo check, so do not act on it",
    Basis.TREND: "it cannot be told from a nationwide trend",
    Basis.MOSTLY_PRIOR: "it rests mostly on its prior",
}


def verdict_on(study: Study, posterior: Posterior | None) -> tuple[Trust, list[str]]:
    """Give the verdict that would head the report, and the warnings that go with it."""
    if posterior is None:
        warnings = list(not_estimated(study))
        return FROM_PRIORS if warnings else UNFITTED, warnings
    warnings = [*doubts_about(study, posterior), *idle_settings(study, posterior)]
    verdict = trust(posterior, warnings)
    if verdict.level != "unsound" and not all(each.passed for each in kept_with(posterior) or ()):
        return FAILED_A_PLACEBO, warnings
    return verdict, warnings


def series_behind_warnings(simulation: Simulation) -> list[str]:
    """List the series that a run must record for `warnings_of`."""
    model = simulation.model
    taken = (model.imported_from(model.members(each.compartment)[0]) for each in simulation.imports)
    return [*model.shortfalls, *filter(None, taken)]


def warnings_of(scenario: Scenario, run: Run) -> list[str]:
    """List what is doubtful in one scenario, as it stands after the page's changes."""
    found = [*cautions([scenario]), *dropped_imports(run), *unmet_counts(run), run.too_coarse]
    return list(filter(None, found))


def doubt_about_deaths(baseline: Scenario, settings: MetricSettings, run: Run) -> str:
    """Give the report's warning on deaths that are far from those reported, if it has one."""
    return "".join(about_the_deaths(ScenarioResult(baseline, {}, settings, run, {}, draws=0)))


def estimated_effects(study: Study, posterior: Posterior | None) -> dict[str, list[str]]:
    """Tell by calendar what each level is estimated to do, against the next milder one."""
    calendars = calendars_of(study.baseline.simulation)
    if posterior is None or not calendars:
        return {}
    rows = effects(posterior, study)
    rows = rows[rows["basis"] != Basis.ASSUMED]

    def told(name: str, ranks: list[str]) -> Iterator[str]:
        own = rows[(rows["measure"] == name) & rows["level"].isin(ranks)]
        own = own.iloc[np.argsort([ranks.index(each) for each in own["against"]], kind="stable")]
        for row in own.drop_duplicates(["level", "target"], keep="last").to_dict("records"):
            change = (row["value"] - 1, row["lower"] - 1, row["upper"] - 1)
            amount = words.difference(change, words.percent, ("less", "more"))
            against = "" if row["against"] == NONE else f", against {row['against']}"
            doubt = f"; {DOUBTS[row['basis']]}" if row["basis"] in DOUBTS else ""
            yield f"{capitalised(row['level'])}{against}: {amount} {row['target']}{doubt}."

    return {each.name: list(told(each.name, [NONE, *each.levels])) for each in calendars}
