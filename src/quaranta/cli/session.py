"""What the commands that produce results have in common, from the study to the report."""

import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from quaranta.cli.tables import terminal_tables
from quaranta.cli.terminal import console
from quaranta.features.scenarios.files import manifest, writers
from quaranta.features.scenarios.result import StudyResults
from quaranta.jobs.progress import step
from quaranta.jobs.workers import Workers
from quaranta.report.compose import compose
from quaranta.report.export import export
from quaranta.report.file_names import file_names
from quaranta.report.folder import check_folder, write_folder
from quaranta.report.page import render
from quaranta.study.study import Study

REPORT = "report.html"
UNFINISHED = ".unfinished"


@dataclass(frozen=True)
class Session:
    study: Study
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
        saved_in = folder / UNFINISHED / study.fingerprint(command, *depends_on)
        return cls(study, folder, Workers(workers, scheduler, saved_in))

    def publish(self, outcome: StudyResults, charts: str | None) -> None:
        """Writes every output, then prints the findings and the path of the report."""
        with step("Writing the results"), tempfile.TemporaryDirectory() as drawn:
            page, headline = compose(outcome)
            files = writers(outcome)
            files[REPORT] = partial(Path.write_text, data=render(page), encoding="utf-8")
            for chart in export(page, Path(drawn), charts) if charts else ():
                files[f"charts/{chart.name}"] = partial(shutil.copyfile, chart)
            write_folder(self.folder, files, manifest(outcome))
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
        if headline:
            for table in terminal_tables(headline, out.width):
                out.print(table, soft_wrap=False)
        out.print(f"Report: {self.folder / REPORT}", style="bold")
