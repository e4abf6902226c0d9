"""The `fitting` feature, which owns `quaranta fit`, and the check of priors."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from quaranta.features.scenarios.feature import SCENARIOS, runner
from quaranta.framework.feature import Command, Event, Feature, Reading, Results
from quaranta.framework.invocation import Invocation
from quaranta.inference.methods import METHODS, method_help

if TYPE_CHECKING:
    from quaranta.features.fitting.posteriors import FitResult
    from quaranta.features.fitting.prior_check import PriorCheck
    from quaranta.inference.posterior import Posterior
    from quaranta.report.page import Parts
    from quaranta.study.study import Study


Method = StrEnum("Method", list(METHODS))  # type: ignore[misc]
MethodOption = Annotated[Method | None, Option(help=method_help())]
Earlier = Annotated[
    Path | None, Option("--from", metavar="DIR", help="Start from the fit stored in this folder.")
]
Until = Annotated[
    datetime | None,
    Option(
        formats=["%Y-%m-%d"],
        metavar="DATE",
        help="Fit only what was known on this date, and check against the later counts.",
    ),
]


def fit(
    call: Invocation, method: MethodOption = None, earlier: Earlier = None, until: Until = None
) -> None:
    """Estimate the values that have priors, then run every scenario over the posterior.

    Example: quaranta fit reopening --method map
    """
    from quaranta.features.fitting.section import FittingKeys
    from quaranta.features.scenarios.size import require_disk
    from quaranta.inference.posterior import Posterior
    from quaranta.report.folder import PRECIOUS

    start_from = Posterior.load(earlier) if earlier else None
    changes: dict[str, object] = {}
    if method:
        changes["fit.method"] = method.value
    if until:
        changes["fit.until"] = until.date()
    study = call.open_study(changes, measured=True)
    # Later commands look for a fit under its own name, so it cannot give way to another file.
    session = call.begin(study, start_from.digest if start_from else None, reserved=[PRECIOUS])
    require_disk(study, session.folder)
    if draws := study.keys(FittingKeys).fit.options["draws"]:
        session.check_draws(study, draws)

    from quaranta.features.fitting.task import fit_study

    follow_up = session.follow_up(study, Event.RUN, Event.FIT)
    fitted = fit_study(study, runner(session), start_from)
    with _keeping(fitted.posterior, study):
        results = follow_up(Results().adding(FITTING, fitted).adding(SCENARIOS, fitted.scenarios))
    notes = study.record()["notes"]
    session.publish(study, results, notes=notes, guard=_keeping(fitted.posterior, study))


@contextmanager
def _keeping(posterior: Posterior, study: Study) -> Iterator[None]:
    """Saves the posterior elsewhere if the block fails or is stopped, so that no fit is lost."""
    from quaranta.framework.destination import keep_fit

    try:
        yield
    except BaseException as error:
        if kept := keep_fit(posterior.save, study.name):
            error.add_note(f"The fit is kept. Use it with: --posterior {kept}")
        raise


def _reading() -> Reading:
    from quaranta.features.fitting import check, section

    return Reading(
        keys=section.FittingKeys,
        prepare=check.prepare,
        describe=check.describe,
        warnings=check.warnings,
    )


def _check_priors(study: Study) -> PriorCheck:
    from quaranta.features.fitting.prior_check import check_priors

    return check_priors(study)


def _report(result: FitResult | PriorCheck) -> Parts:
    from quaranta.features.fitting.report import parts

    return parts(result)


FITTING: Feature[FitResult] = Feature(
    name="fitting", reading=_reading, commands=[Command(fit)], report=_report
)
PRIOR_CHECK: Feature[PriorCheck] = Feature(
    name="prior check", check_priors=_check_priors, report=_report
)
