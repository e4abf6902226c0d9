"""This module names a hub's files, and writes them as CSV or Parquet."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from quaranta.report.csv import write_csv
from quaranta.report.folder import Writer
from quaranta.report.hubverse.requests import Request
from quaranta.report.hubverse.rows import VALUE
from quaranta.report.hubverse.tasks import END_DATES, ROUND_DATES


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
