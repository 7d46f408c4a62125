"""Data frames of pandas, and Parquet files."""

import ast
import io
import re
from typing import Any

import numpy as np

from ..common import checks
from ..errors import InputError
from .hints import suggested_role
from .options import check_unpacked
from .table import Column, Pivot, Table, convert, tidy
from .times import elapsed, of_periods

Level = tuple[Any, Column]  # its name, and its values
_PERIOD = re.compile(r"period\[\d*([a-zA-Z]+)")  # a type such as period[Q-DEC] or period[15min]


def is_frame(source: object) -> bool:
    """Whether this is a data frame. pandas itself is not imported."""
    return hasattr(source, "columns") and hasattr(source, "index") and hasattr(source, "iloc")


def read_frame(frame: Any) -> Table:
    """The levels of the index, and then the columns."""
    index = [
        (name, _of_pandas(frame.index.get_level_values(i)))
        for i, name in enumerate(frame.index.names)
    ]
    heads = [
        (name, frame.columns.get_level_values(i)) for i, name in enumerate(frame.columns.names)
    ]
    return _table(index, heads, [_of_pandas(frame.iloc[:, i]) for i in range(frame.shape[1])])


def read_parquet(content: bytes) -> Table:
    """As the frame that was saved. pandas keeps a range, and the levels' names, in the metadata."""
    parquet = checks.optional_module("pyarrow.parquet", "parquet", "Reading Parquet files")
    file = parquet.ParquetFile(io.BytesIO(content))
    check_unpacked(8 * file.metadata.num_rows * file.metadata.num_columns)
    table = file.read()
    saved, index = table.schema.pandas_metadata or {}, list[Level]()
    types = {one.get("field_name"): one["numpy_type"] for one in saved.get("columns", [])}
    for level in saved.get("index_columns", []):
        if isinstance(level, dict):
            counted = range(level["start"], level["stop"], level["step"])
            if len(counted) == table.num_rows:  # or rows were taken out since
                index.append((level["name"], column_of(np.array(counted))))
        elif level in table.column_names:
            name = re.sub(r"__index_level_\d+__", "", level)
            index.append((name, _of_arrow(table[level], types.get(level))))
            table = table.drop_columns(level)
    levels = [level["name"] for level in saved.get("column_indexes", [])] or [None]
    keys = [ast.literal_eval(name) if len(levels) > 1 else [name] for name in table.column_names]
    heads = list(zip(levels, np.array(keys, object).T, strict=True))
    named = zip(table.column_names, table.columns, strict=True)
    return _table(index, heads, [_of_arrow(column, types.get(name)) for name, column in named])


def _table(index: list[Level], heads: list[tuple[Any, Any]], columns: list[Column]) -> Table:
    """`heads` are the levels of the columns' names. In a pivot, one holds the steps or the runs."""
    if len(heads) > 2:
        raise InputError("its columns have over two levels. Stack them, as with frame.stack().")
    index = index or [(None, column_of(np.arange(len(columns[0]))))]
    titles = ["" if name is None else str(name) for name, _ in index]
    every = [column for _, column in index] + columns
    keyed = [suggested_role(str(name))[0] in ("trajectory", "step", "time") for name, _ in heads]
    if len(heads) == 2 or keyed[0]:
        levels = [column_of(np.asarray(keys)) for _, keys in heads]
        place = keyed.index(True) if any(keyed) else int(levels[1].codes is None)
        states = list(map(str, heads[1 - place][1])) if len(heads) == 2 else ["x"] * len(columns)
        pivot = Pivot(titles, states, levels[place], str(heads[place][0] or ""))
        return Table(pivot.names, every, pivot=pivot)
    names = titles + list(map(str, heads[0][1]))
    nameless = not any(titles) and list(heads[0][1]) == list(range(len(columns)))
    counts_rows = titles == [""] and np.array_equal(every[0].values, np.arange(len(every[0])))
    counts_rows &= not every[0].is_time
    return Table(None if nameless else names[counts_rows:], every[counts_rows:])


def _of_pandas(values: Any) -> Column:
    """A series, or a level of an index."""
    if period := _PERIOD.match(str(values.dtype)):
        return of_periods(values.array.asi8, np.asarray(values.isna()), period[1])
    return column_of(values.to_numpy())


def _of_arrow(values: Any, pandas_type: str | None) -> Column:
    array = values.combine_chunks()
    if period := _PERIOD.match(pandas_type or ""):
        # Once pandas is imported, pyarrow wraps the ordinals in a type of their own.
        ordinals = getattr(array, "storage", array)
        return of_periods(np.asarray(ordinals.fill_null(0)), np.asarray(array.is_null()), period[1])
    if hasattr(array, "dictionary_decode"):  # or `to_numpy` may give a null some category
        array = array.dictionary_decode()
    return column_of(array.to_numpy(zero_copy_only=False))


def column_of(values: Any) -> Column:
    """From a numpy array of numbers, times or objects."""
    if values.dtype.kind in "mM":
        return Column(elapsed(values), is_time=True)
    if values.dtype.kind in "fiub":
        return Column(values.astype(float))
    return Column.of([_cell(value) for value in values.tolist()])


def _cell(value: Any) -> float | str:
    if isinstance(value, int | float | np.integer | np.floating):
        return float(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    return convert(tidy(str(value.tolist() if isinstance(value, np.ndarray) else value)), ".")
