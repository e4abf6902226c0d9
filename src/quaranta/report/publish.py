"""Parts as a page, and as a folder of files."""

import shutil
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from quaranta.report.csv import write_csv
from quaranta.report.export import export
from quaranta.report.folder import RESULTS_FORMAT, text_writer, write_folder
from quaranta.report.page import Page, render
from quaranta.report.part import Part
from quaranta.version import __version__

REPORT = "report.html"


def compose(title: str, subtitle: str, parts: Sequence[Part]) -> Page:
    return Page(
        title,
        subtitle,
        findings=[finding for part in parts for finding in part.findings],
        warnings=list(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        sections=[chapter for part in parts for chapter in part.chapters],
    )


def publish(
    folder: Path, page: Page, parts: Sequence[Part], about: Mapping[str, Any], charts: str | None
) -> None:
    """`about` goes into run.json. `charts` is a format in which to save each chart as well."""
    files = {name: write for part in parts for name, write in part.files.items()}
    for name, table in (entry for part in parts for entry in part.tables.items()):
        files[name] = partial(write_csv, frames=[table], columns=list(table))
    files[REPORT] = text_writer(render(page))
    with tempfile.TemporaryDirectory() as drawn:
        for chart in export(page, Path(drawn), charts) if charts else ():
            files[f"charts/{chart.name}"] = partial(shutil.copyfile, chart)
        versions = {"format": RESULTS_FORMAT, "version": __version__}
        write_folder(folder, files, {**versions, **about, "warnings": page.warnings})
