"""A study as the command line names and amends it."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from quaranta.datasets.catalogue import load_dataset
from quaranta.errors import Problems
from quaranta.features.fitting.section import FittingKeys
from quaranta.jobs.progress import step
from quaranta.keys import Key
from quaranta.pipeline import load_study
from quaranta.study import document
from quaranta.study.study import Study

if TYPE_CHECKING:
    from quaranta.inference.posterior import Posterior


def open_study(
    name: str,
    settings: list[str] | None,
    dataset: str | None,
    seed: int | None = None,
    added: Mapping[str, Any] | None = None,
) -> Study:
    changes = {**(added or {}), **({} if seed is None else {"seed": seed})}
    with Problems() as problems:
        for text in settings or ():
            with problems.at():
                changes.update([document.parse_setting(text)])
    with step("Reading the study"):
        return load_study(name, changes, dataset=dataset)


def measured_dataset(name: str) -> str | None:
    """For a bundled study, the measured dataset that stands in for its offline one."""
    path = document.find(name)
    if path.parent != document.BUNDLED:
        return None
    offline = Key.parse("geography.dataset").find(document.read(path))
    return load_dataset(offline).measured if offline else None


def open_posterior(
    folder: Path | None, study: str, dataset: str | None
) -> "tuple[Posterior | None, str | None]":
    """A stored fit, and the dataset to use: for a bundled study, by default that of the fit."""
    if folder is None:
        return None, dataset
    from quaranta.inference.posterior import Posterior

    stored = Posterior.load(folder)
    is_bundled = document.find(study).parent == document.BUNDLED
    return stored, dataset or (stored.about.get("dataset") if is_bundled else None)


def named_posterior(study: Study) -> "Posterior | None":
    """That of `fit.stored`. A study without one need not wait for the imports."""
    if not study.keys(FittingKeys).fit.stored:
        return None
    from quaranta.features.fitting.stored import stored_posterior

    return stored_posterior(study)
