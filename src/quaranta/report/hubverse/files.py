"""This module writes a hub's files, and says in words what they hold."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from quaranta.report import words
from quaranta.report.csv import write_csv
from quaranta.report.folder import Writer
from quaranta.report.hubverse.requests import Request, required_but_absent
from quaranta.report.hubverse.rows import VALUE
from quaranta.report.hubverse.section import POPULATION
from quaranta.report.hubverse.tasks import END_DATES, ROUND_DATES

MEANINGS = {
    "weekly": "the weekly count",
    "cumulative": "the running total",
    "change": "the change in the weekly count",
    "peak": "the highest weekly count",
    "peak_week": "the week of the peak",
    "initial": "the first count",
}


def file_name(requests: Sequence[Request], model_id: str, file_format: str) -> str:
    return f"{requests[0].submission.round.name}-{model_id}.{file_format}"


def writers(files: Mapping[str, pd.DataFrame]) -> dict[str, Writer]:
    """Return a function that writes each file, by its path in the output folder."""
    return {
        f"hub/{name}": partial(_write_parquet, rows)
        if name.endswith(".parquet")
        else partial(write_csv, frames=[rows], columns=list(rows))
        for name, rows in files.items()
    }


def _write_parquet(rows: pd.DataFrame, path: Path) -> None:
    """Write the types that the hubverse infers: dates, whole horizons, and else text."""
    columns = {}
    for name in rows:
        own = rows[name]
        columns[name] = pa.array(own, from_pandas=True)
        if isinstance(own.dtype, pd.CategoricalDtype):
            labels = own.cat.categories.astype(str)
            texts = pa.array(labels, pa.string())
            codes = own.cat.codes.to_numpy()
            values = texts.cast(pa.date32()) if name in (*ROUND_DATES, *END_DATES) else texts
            columns[name] = values.take(pa.array(codes, mask=codes < 0))
    columns[VALUE] = columns[VALUE].cast(pa.float64())
    pyarrow.parquet.write_table(pa.table(columns), path)


def describe(requests: Sequence[Request]) -> Iterator[str]:
    """Say what each target was taken to be, so that a wrong reading is seen."""
    for request in {request.task.target: request for request in requests}.values():
        text = f"{request.task.target!r} as {MEANINGS[request.quantity]}"
        if request.ratio:
            per, out_of = request.ratio
            whole = out_of if isinstance(out_of, str) else "of the stated whole"
            text += f" per {per:,.0f} {'residents' if out_of == POPULATION else whole}"
        yield text


def warnings_about(requests: Sequence[Request]) -> Iterator[str]:
    if absent := list(dict.fromkeys(repr(t.target) for t in required_but_absent(requests))):
        yield (
            f"The hub marks {words.listing(absent)} as required, and the file has none of it. "
            "If the hub insists, add it to `targets`."
        )
