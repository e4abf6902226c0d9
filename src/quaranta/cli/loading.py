"""A study as the command line names and amends it."""

from collections.abc import Mapping
from typing import Any

from quaranta.errors import Problems
from quaranta.jobs.progress import step
from quaranta.study import document
from quaranta.study.study import Study, load_study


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
