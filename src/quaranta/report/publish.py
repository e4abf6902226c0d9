"""Parts as a page, and as a folder of files and charts."""

import shutil
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from quaranta.errors import unknown
from quaranta.report.charts.data import padded
from quaranta.report.charts.spec import specification
from quaranta.report.csv import write_csv
from quaranta.report.folder import RESULTS_FORMAT, text_writer, write_folder
from quaranta.report.page import Brief, Figure, Page, Part, render
from quaranta.version import __version__

REPORT = "report.html"
FORMATS = ("svg", "png", "pdf")


def compose(title: str, subtitle: str, parts: Sequence[Part]) -> Page:
    return Page(
        title,
        subtitle,
        findings=[finding for part in parts for finding in part.findings],
        warnings=list(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        sections=[chapter for part in parts for chapter in part.chapters],
        brief=next((part.brief for part in parts if part.brief), None) or _brief_of(parts),
        trust=next((part.trust for part in parts if part.trust), None),
        news=[part.news for part in parts if part.news],
    )


def _brief_of(parts: Sequence[Part]) -> Brief:
    """Make a brief of the first finding, table and figure, where no part has written one."""
    figures = (figure for part in parts for chapter in part.chapters for figure in chapter.figures)
    return Brief(
        answer=next((finding for part in parts for finding in part.findings), ""),
        table=next((part.headline for part in parts if part.headline), None),
        figure=next(figures, None),
    )


def publish(
    folder: Path, page: Page, parts: Sequence[Part], about: Mapping[str, Any], charts: str | None
) -> list[str]:
    """Write a command's outputs and its report.

    `about` goes into run.json. `charts` is a format in which to save each chart as well.

    The result says what became of any files of the user's that were in the way.
    """
    files = {name: write for part in parts for name, write in part.files.items()}
    for name, table in (entry for part in parts for entry in part.tables.items()):
        files[name] = partial(write_csv, frames=[table], columns=list(table))
    files[REPORT] = text_writer(render(page))
    with tempfile.TemporaryDirectory() as drawn:
        for chart in export(page, Path(drawn), charts) if charts else ():
            files[f"charts/{chart.name}"] = partial(shutil.copyfile, chart)
        versions = {"format": RESULTS_FORMAT, "version": __version__}
        return write_folder(folder, files, {**versions, **about, "warnings": page.warnings})


def export(page: Page, folder: Path, format: str) -> list[Path]:
    """Write every figure into `folder` as `svg`, `png` or `pdf`, and return the paths."""
    if format not in FORMATS:
        raise unknown("chart format", format, FORMATS)
    folder.mkdir(parents=True, exist_ok=True)
    paths = {folder / f"{name}.{format}": figure for name, figure in page.figures().items()}
    for path, figure in paths.items():
        path.write_bytes(_picture(_titled(figure), format))
    return list(paths)


def _titled(figure: Figure) -> dict[str, Any]:
    """Away from the page, a chart carries the figure's title above its own."""
    spec = specification(figure.chart)
    title = {"text": padded(figure.title), "fontSize": 15, "fontWeight": "bold"}
    if "title" in spec:
        title["subtitle"] = spec["title"]["text"]
    return spec | {"title": title, "padding": 12}


def _picture(spec: dict[str, Any], format: str) -> bytes:
    import vl_convert

    if format == "svg":
        return vl_convert.vegalite_to_svg(spec).encode()
    if format == "png":
        return vl_convert.vegalite_to_png(spec, scale=2)
    return vl_convert.vegalite_to_pdf(spec)
