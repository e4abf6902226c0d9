"""The steps that `run` shares with other commands: opening a stored fit, and running scenarios."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from quaranta.features.fitting.feature import FITTING
from quaranta.features.scenarios.feature import SCENARIOS, runner
from quaranta.framework.feature import Event, Feature, Results
from quaranta.framework.invocation import Invocation

if TYPE_CHECKING:
    from quaranta.framework.session import Session
    from quaranta.inference.posterior import Posterior
    from quaranta.study.study import Study


Runs = Annotated[
    int | None, Option(metavar="N", min=1, help="Make N stochastic runs of each scenario.")
]
StoredFit = Annotated[
    Path | None,
    Option("--posterior", metavar="DIR", help="Use the fit stored in this folder."),
]


def open_fitted(
    call: Invocation, folder: Path | None, changes: Mapping[str, Any] | None = None
) -> tuple[Study, Posterior | None]:
    """Opens the study with the fit that is stored in `folder`, or else any fit that it names."""
    from quaranta.features.fitting.section import FittingKeys
    from quaranta.study import document

    posterior = None
    if folder:
        from quaranta.inference.posterior import Posterior

        posterior = Posterior.load(folder)
        if document.find(call.study).parent == document.BUNDLED:
            call = replace(call, dataset=call.dataset or posterior.about.get("dataset"))
    study = call.open_study(changes)
    if not (posterior or study.keys(FittingKeys).fit.stored):
        return study, None  # without a fit, the imports below are not waited for
    from quaranta.features.fitting import estimate_changes, stored

    posterior = posterior or stored.stored_posterior(study)
    if posterior and (more := estimate_changes.settings_that_keep_beta(study, posterior)):
        study = call.open_study({**(changes or {}), **more})
        estimate_changes.require_the_fitted_beta(study, posterior)
    return study, posterior


def stochastic_runs(runs: int | None) -> dict[str, int]:
    """Returns the change that `--runs` makes to a study."""
    return {"chance.runs": runs} if runs else {}


def begin_run(call: Invocation, study: Study, posterior: Posterior | None) -> Session:
    """Begins a session that will run the study's scenarios, if the disk has room for them."""
    from quaranta.features.scenarios.size import require_disk

    session = call.begin(study, posterior.digest if posterior else None)
    require_disk(study, session.folder)
    return session


def run_scenarios(
    session: Session,
    study: Study,
    posterior: Posterior | None,
    *,
    aside: bool = False,
    without: Feature[Any] | None = None,
) -> Results:
    """Runs every scenario, over the posterior if there is one, and then what follows a run.

    Args:
        session: the command's session.
        study: the study whose scenarios are run.
        posterior: a stored fit, or None to run at the study's own values.
        aside: whether the scenarios only illustrate another answer, and so need fewer draws.
        without: a feature that is not to follow, because the command does that work itself.
    """
    follow_up, results = session.follow_up(study, Event.RUN, without=without), Results()
    if posterior:
        from quaranta.features.fitting.posteriors import idle_settings, run_over

        if not aside:
            session.check_draws(study, len(posterior))
        fitted = run_over(study, posterior, runner(session), aside)
        fitted = replace(fitted, warnings=[*fitted.warnings, *idle_settings(study, posterior)])
        results, scenarios = results.adding(FITTING, fitted), fitted.scenarios
    else:
        scenarios = runner(session).study(study)
    return follow_up(results.adding(SCENARIOS, replace(scenarios, is_aside=aside)))
