"""A page's figures as files."""

from pathlib import Path
from typing import Any

from quaranta.errors import unknown
from quaranta.report.charts.data import padded
from quaranta.report.charts.theme import specification
from quaranta.report.page import Figure, Page

FORMATS = ("svg", "png", "pdf")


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
