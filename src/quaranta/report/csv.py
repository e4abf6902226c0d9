"""CSV files at full precision, in which users' text stays text when a spreadsheet opens them."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

FORMULA = re.compile(r"\s*[=@+-]|[\t\r]")
NUMBER = re.compile(r"[+-]\d+(\.\d+)?")
NEEDS_QUOTES = re.compile(r'[",\r\n]')


def as_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name such as =1+1."""
    return f"'{text}" if FORMULA.match(text) and not NUMBER.fullmatch(text) else text


def write_csv(path: Path, frames: Iterable[pd.DataFrame], columns: Sequence[str]) -> None:
    """The frames one after another. A column that a frame lacks, and NaN, are left empty."""
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(map(as_text, columns))
    with path.open("wb") as file:
        file.write(header.getvalue().encode())
        for frame in frames:
            arrays = [
                _array(frame[name]) if name in frame else pa.nulls(len(frame)) for name in columns
            ]
            texts = (a.dictionary.to_pylist() for a in arrays if isinstance(a, pa.DictionaryArray))
            quoted = any(NEEDS_QUOTES.search(text) for column in texts for text in column)
            options = pyarrow.csv.WriteOptions(
                include_header=False, quoting_style="needed" if quoted else "none"
            )
            pyarrow.csv.write_csv(pa.table(arrays, names=list(columns)), file, options)


def _array(column: pd.Series) -> pa.Array:
    if column.dtype.kind == "M":
        return pa.array(column.to_numpy().astype("datetime64[D]"), from_pandas=True)
    if column.dtype.kind in "fiub":
        return pa.array(column.to_numpy(), from_pandas=True)
    codes, labels = column.factorize()
    texts = pa.array([as_text(str(label)) for label in labels], pa.string())
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), texts)
