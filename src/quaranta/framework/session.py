"""The `Session` of a command that produces results: its workers, follow-up work and report."""

import shutil
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from quaranta.framework.feature import Event, Feature, Results
from quaranta.framework.headline import print_first_screen
from quaranta.framework.reader import StudyReader
from quaranta.framework.terminal import console
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers
from quaranta.report import words
from quaranta.report.page import Page, Part, in_reading_order
from quaranta.report.publish import REPORT, compose, publish
from quaranta.study.study import Study


@dataclass(frozen=True)
class Session:
    """A session is a command at work. Take one from `Invocation.begin`."""

    features: tuple[Feature[Any], ...]
    command: str
    folder: Path
    workers: Workers
    charts: str | None = None

    def check_draws(self, study: Study, draws: int) -> None:
        """Refuses a fit of so many draws, if a feature that follows the run needs more."""
        for feature in self.features:
            if feature.check_draws:
                feature.check_draws(study, draws)

    def follow_up(
        self, study: Study, *events: Event, without: Feature[Any] | None = None
    ) -> Callable[[Results], Results]:
        """Returns a function that adds the results of the features that follow these events.

        Ask for it before the work, so that a fault in their keys does not wait for the end.
        """
        steps = [
            (feature, feature.follows[event](study))
            for event in events
            for feature in self.features
            if event in feature.follows and feature is not without
        ]

        def follow(results: Results) -> Results:
            for feature, take_step in steps:
                if take_step and (result := take_step(results, self.workers)) is not None:
                    results = results.adding(feature, result)
            return results

        return follow

    def publish(
        self,
        study: Study,
        results: Results,
        *,
        notes: Sequence[str] = (),
        guard: AbstractContextManager[object] | None = None,
    ) -> None:
        """Writes every output, then prints the report's first screen and its path.

        Args:
            study: the study that the results are of.
            results: each feature's `report` turns its own into chapters and files.
            notes: lines to print under the title.
            guard: a context in which the files are written, to rescue costly work if that fails.
        """
        reported = [feature for feature in self.features if feature in results]
        with step("Writing the results"), guard or nullcontext():
            warnings = StudyReader.of(self.features).warnings(study)
            ranked = [part for f in reported if f.report for part in f.report(results[f])]
            parts = [Part(warnings=warnings), *in_reading_order(ranked)]
            caveats = [feature.caveat for feature in reported if feature.caveat]
            page = compose(study.title, " ".join([_extent(study), *caveats]), parts)
            about = {"command": self.command, **study.record()}
            displaced = publish(self.folder, page, parts, about, self.charts)
        self._drop_saved_chunks()
        self._print_summary(page, notes, displaced)

    def _drop_saved_chunks(self) -> None:
        if self.workers.saved_in:
            shutil.rmtree(self.workers.saved_in, ignore_errors=True)
            with suppress(OSError):  # other jobs' chunks stay
                self.workers.saved_in.parent.rmdir()

    def _print_summary(self, page: Page, notes: Sequence[str], displaced: Sequence[str]) -> None:
        out = console()
        out.print(page.title, style="bold")
        for note in notes:
            out.print(f"Note: {note}", style="dim")
        print_first_screen(page, out)
        for note in displaced:
            out.print(f"Note: {note}", style="yellow")
        out.print(f"Report: {self.folder / REPORT}", style="bold")


def _extent(study: Study) -> str:
    """Gives the study's dates, people and places in one sentence."""
    simulation = study.baseline.simulation
    dates = f"{words.day(simulation.dates[0])} to {words.day(simulation.dates[-1])}"
    people = f"{words.people(simulation.geography.residents.sum())} people"
    if (places := len(simulation.geography.ids)) > 1:
        people += f" in {places:,} places"
    return f"{dates}; {people}."
