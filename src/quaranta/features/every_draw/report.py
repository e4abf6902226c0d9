"""This module writes every draw to two Parquet files, a draw at a time."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from quaranta.features.every_draw.task import EveryDrawResult, KeptDraw
from quaranta.report.page import Part, Parts, Rank


def parts(result: EveryDrawResult) -> Parts:
    has_ages = any(draw.simulation.geography.ages for draw in result.draws)
    files = {
        "draws/summary.parquet": partial(_write, result, _metrics),
        "draws/trajectories.parquet": partial(_write, result, partial(_series, result, has_ages)),
    }
    return [(Rank.METHOD, Part(files=files))]


def _write(result: EveryDrawResult, table_of: Callable[[KeptDraw], pa.Table], path: Path) -> None:
    tables = (_labelled(draw, table_of(draw)) for draw in result.draws)
    first = next(tables)
    with pyarrow.parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _labelled(draw: KeptDraw, table: pa.Table) -> pa.Table:
    numbered = table.add_column(0, "draw", pa.repeat(draw.number, len(table)))
    return numbered.add_column(0, "scenario", pa.repeat(draw.scenario, len(table)))


def _metrics(draw: KeptDraw) -> pa.Table:
    values = np.array(list(draw.metrics.values()), float)
    figure, area = np.nonzero(np.isfinite(values))
    return pa.table(
        {
            "place": pa.array(list(draw.simulation.geography.areas)).take(area),
            "figure": pa.array(list(draw.metrics)).take(figure),
            "value": values[figure, area],
        }
    )


def _series(result: EveryDrawResult, has_ages: bool, draw: KeptDraw) -> pa.Table:
    dates, geography = draw.simulation.dates, draw.simulation.geography
    day, place, age = np.indices((len(dates), *geography.population.shape)).reshape(3, -1)
    columns = {"date": pa.array(dates[day]), "place": pa.array(geography.ids).take(place)}
    if has_ages:
        columns["age"] = pa.array(geography.ages or [None], pa.string()).take(age)
    for name in result.series:
        table = draw.series.get(name, np.full(len(day), np.nan, np.float32))
        columns[name] = pa.array(table.ravel(), from_pandas=True)
    return pa.table(columns)
