"""Data frames of pandas, and Parquet files."""

import io
import re
from typing import Any

import numpy as np

from ... import _checks
from ..table import Column, Table
from .cells import convert, tidy


def is_frame(source: object) -> bool:
    """Whether this is a data frame. pandas itself is not imported."""
    return hasattr(source, "columns") and hasattr(source, "index") and hasattr(source, "iloc")


def read_frame(frame: Any) -> Table:
    """The levels of the index, unless it only counts the rows, and then the columns."""
    if frame.columns.nlevels == 2:  # a pivot: one level holds the steps
        level = int(frame.columns.get_level_values(1).dtype.kind in "iufm")
        frame = frame.stack(level, future_stack=True)
    index = frame.index
    levels = range(
        0 if type(index).__name__ == "RangeIndex" and index.name is None else index.nlevels
    )
    named = [(index.names[level], index.get_level_values(level)) for level in levels]
    named += [(name, frame.iloc[:, place]) for place, name in enumerate(frame.columns)]
    names = ["" if name is None else str(name) for name, _ in named]
    counted = list(frame.columns) == list(range(frame.shape[1])) and not any(names[: len(levels)])
    return Table(None if counted else names, [_column(values.to_numpy()) for _, values in named])


def read_parquet(content: bytes) -> Table:
    """The columns; those of an index that pandas stored come first."""
    parquet = _checks.optional_module("pyarrow.parquet", "parquet", "Reading Parquet files")
    table = parquet.read_table(io.BytesIO(content))
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    order = sorted(
        range(table.num_columns), key=lambda place: table.column_names[place] not in index
    )
    names = [re.sub(r"__index_level_\d+__", "", table.column_names[place]) for place in order]
    return Table(names, [_column(table.column(place).to_numpy()) for place in order])


def _column(values: Any) -> Column:
    if values.dtype.kind in "mM":
        return Column((values - values[0]) / np.timedelta64(1, "s"), is_time=True)
    if values.dtype.kind in "fiub":
        return Column(values.astype(float))
    return Column.of([_cell(value) for value in values.tolist()])


def _cell(value: Any) -> float | str:
    if isinstance(value, int | float | np.integer | np.floating):
        return float(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    return convert(tidy(str(value.tolist() if isinstance(value, np.ndarray) else value)), ".")
