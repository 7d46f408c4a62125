"""Data frames of pandas, and Parquet files."""

import ast
import io
import re
from typing import Any

import numpy as np

from ... import _checks
from ...errors import InputError
from ..limits import check_unpacked
from ..names import suggested_role
from ..table import Column, Table, unpivoted
from .cells import convert, tidy

Level = tuple[Any, Any]  # its name, and an array


def is_frame(source: object) -> bool:
    """Whether this is a data frame. pandas itself is not imported."""
    return hasattr(source, "columns") and hasattr(source, "index") and hasattr(source, "iloc")


def read_frame(frame: Any) -> Table:
    """The levels of the index, and then the columns."""
    index, heads = (
        [(name, axis.get_level_values(i).to_numpy()) for i, name in enumerate(axis.names)]
        for axis in (frame.index, frame.columns)
    )
    return _table(index, heads, [frame.iloc[:, i].to_numpy() for i in range(frame.shape[1])])


def read_parquet(content: bytes) -> Table:
    """As the frame that was saved. pandas keeps a range, and the levels' names, in the metadata."""
    parquet = _checks.optional_module("pyarrow.parquet", "parquet", "Reading Parquet files")
    file = parquet.ParquetFile(io.BytesIO(content))
    check_unpacked(8 * file.metadata.num_rows * file.metadata.num_columns)
    table = file.read()
    saved, index = table.schema.pandas_metadata or {}, list[Level]()
    for level in saved.get("index_columns", []):
        if isinstance(level, dict):
            counted = range(level["start"], level["stop"], level["step"])
            if len(counted) == table.num_rows:  # or rows were taken out since
                index.append((level["name"], np.array(counted)))
        elif level in table.column_names:
            index.append((re.sub(r"__index_level_\d+__", "", level), table[level].to_numpy()))
            table = table.drop_columns(level)
    levels = [level["name"] for level in saved.get("column_indexes", [])] or [None]
    keys = [ast.literal_eval(name) if len(levels) > 1 else [name] for name in table.column_names]
    heads = list(zip(levels, np.array(keys, object).T, strict=True))
    return _table(index, heads, [column.to_numpy() for column in table.columns])


def _table(index: list[Level], heads: list[Level], columns: list[Any]) -> Table:
    """`heads` are the levels of the columns' names. In a pivot, one holds the steps or the runs."""
    if len(heads) > 2:
        raise InputError("its columns have over two levels. Stack them, as with frame.stack().")
    index = index or [(None, np.arange(len(columns[0])))]
    titles = ["" if name is None else str(name) for name, _ in index]
    table = Table(None, list(map(_column, [values for _, values in index] + columns)))
    keyed = [suggested_role(str(name))[0] in ("trajectory", "step", "time") for name, _ in heads]
    if len(heads) == 2 or keyed[0]:
        place = keyed.index(True) if any(keyed) else int(_column(heads[1][1]).codes is None)
        states = list(map(str, heads[1 - place][1])) if len(heads) == 2 else ["x"] * len(columns)
        name, keys = heads[place]
        return unpivoted(table, states, _column(keys), [*titles, str(name or "")])
    names = titles + list(map(str, heads[0][1]))
    nameless = not any(titles) and list(heads[0][1]) == list(range(len(columns)))
    counts_rows = titles == [""] and np.array_equal(table.columns[0].values, np.arange(len(table)))
    return Table(None if nameless else names[counts_rows:], table.columns[counts_rows:])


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
