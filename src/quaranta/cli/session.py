"""What the commands that produce results have in common, from the study to the report."""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from quaranta import pipeline
from quaranta.cli.tables import terminal_tables
from quaranta.cli.terminal import console
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers
from quaranta.report import words
from quaranta.report.file_names import file_names
from quaranta.report.folder import check_folder
from quaranta.report.publish import REPORT, compose, publish
from quaranta.study.study import Study

UNFINISHED = ".unfinished"


@dataclass(frozen=True)
class Session:
    command: str
    folder: Path
    workers: Workers

    @classmethod
    def begin(
        cls,
        study: Study,
        command: str,
        out: Path | None,
        workers: int | None,
        scheduler: str | None,
        *depends_on: object,
    ) -> "Session":
        """`depends_on` is whatever else, beside the study, the command's results depend on."""
        (name,) = file_names([study.name if command == "run" else f"{study.name}-{command}"])
        folder = out or Path("results") / name
        check_folder(folder, [REPORT, "summary.csv", "trajectories.csv"])
        _ = study.observed  # a job is resumed only while these files, too, are unchanged
        saved_in = folder / UNFINISHED / study.fingerprint(command, *depends_on)
        return cls(command, folder, Workers(workers, scheduler, saved_in))

    def publish(self, study: Study, results: pipeline.Results, charts: str | None) -> None:
        """Writes every output, then prints the findings and the path of the report."""
        with step("Writing the results"):
            parts = pipeline.parts(results)
            page = compose(study.title, _subtitle(study, "scenarios" in results), parts)
            publish(self.folder, page, parts, {"command": self.command, **study.record()}, charts)
        if self.workers.saved_in:
            shutil.rmtree(self.workers.saved_in, ignore_errors=True)
            with suppress(OSError):  # other jobs' pieces stay
                self.workers.saved_in.parent.rmdir()

        out = console()
        out.print(page.title, style="bold")
        for warning in page.warnings:
            out.print(f"Warning: {warning}", style="yellow")
        for finding in page.findings:
            out.print(f"- {finding}")
        if headline := next((part.headline for part in parts if part.headline), None):
            for table in terminal_tables(headline, out.width):
                out.print(table, soft_wrap=False)
        out.print(f"Report: {self.folder / REPORT}", style="bold")


def _subtitle(study: Study, has_scenarios: bool) -> str:
    simulation = study.baseline.simulation
    places = len(simulation.geography.ids)
    return (
        f"{words.day(simulation.dates[0])} to {words.day(simulation.dates[-1])}; "
        f"{words.people(simulation.geography.residents.sum())} people"
        f"{f' in {places:,} places' if places > 1 else ''}. "
        + "Scenarios under stated assumptions, not predictions."
        * has_scenarios
    )
