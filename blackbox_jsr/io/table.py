"""Rows of cells, with a header somewhere above them, as columns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..errors import InputError
from .cells import decimal_marks, is_missing, is_number, to_column

Row = tuple[int, list[str]]  # a line number and its cells


class Table(NamedTuple):
    """Columns of floats or of text. `names` is None if the file has no header."""

    names: list[str] | None
    columns: list[Array]
    lines: Array | None  # of each row, in the file; None if they have not been counted

    def where(self, row: int) -> str:
        """The place of a row, for an error message."""
        return f"row {row + 1} of the data" if self.lines is None else f"line {self.lines[row]}"

    def label(self, column: int) -> str:
        """The name of a column, for an error message."""
        return (
            repr(self.names[column])
            if self.names and self.names[column]
            else f"number {column + 1}"
        )


def find_header(rows: Sequence[Row]) -> tuple[list[str] | None, int]:
    """The column names, if there are any, and the index of the first row of data.

    The data starts at the first row of full width that is mostly numbers. The header is the
    highest of the rows of full width right above it, so that a row of units is passed over.
    """
    filled = [sum(map(bool, cells)) for _, cells in rows]
    numbers = [sum(map(is_number, cells)) for _, cells in rows]
    usual = sorted(count for count, found in zip(filled, numbers, strict=True) if found)
    if not usual:
        raise InputError("holds no rows of numbers.")
    width = usual[len(usual) // 2]
    typical = sorted(found for found in numbers if found)[len(usual) // 2]

    def is_data(index: int) -> bool:
        words = sum(not (is_missing(cell) or is_number(cell)) for cell in rows[index][1])
        if words <= width - typical:  # numbers, or the marks of missing ones
            return filled[index] - words - rows[index][1].count("-") >= min(2, typical)
        return 2 * numbers[index] > width

    start = next((index for index in range(len(rows)) if is_data(index)), len(rows))
    headers = [i for i in range(start) if filled[i] >= max(2, width - 1)]
    if start == len(rows):
        raise InputError("holds no rows of numbers.")
    if not headers:
        if start and filled[start - 1] > 1 and len(rows[start - 1][1]) >= width:
            return rows[start - 1][1], start
        if _counts_from_zero(rows[start][1]):  # what pandas writes for unnamed columns
            return None, start + 1
        return None, start
    top = headers[-1]
    while top - 1 in headers and _looks_like_units(rows[top][1]):
        top -= 1
    for line, cells in rows[headers[-1] + 1 : start]:
        if any(map(is_number, cells)):
            raise InputError(f"line {line}: some cells are missing or are not numbers.")
    return rows[top][1], start


def _counts_from_zero(cells: list[str]) -> bool:
    labels = cells if cells[0] else cells[1:]
    return len(labels) > 1 and labels == [str(index) for index in range(len(labels))]


def _looks_like_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(set(filled)) < len(filled) or any(re.search(r"^[-\[(]|/|^[sm]$", c) for c in filled)


def from_rows(rows: Sequence[Row]) -> Table:
    """The table that non-empty rows of tidy cells make."""
    names, start = find_header(rows[:200])
    body = [row for row in rows[start:] if row[1] != names]  # files joined with their headers
    width = max(_used_width(cells) for _, cells in body[:200])
    if names is not None:
        named = _used_width(names)
        one_more = all(_used_width(cells) == len(names) + 1 for _, cells in body[:200])
        if one_more and len({cells[0] for _, cells in body}) == len(body):
            names, named = ["", *names], width  # R leaves its row names without a heading
        width, names = named, names[:named]
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"line {line} has {_used_width(cells)} cells, where {width} are expected. "
                "Fill in what is missing, or remove the line if it is not a sample."
            )
    texts = [[cells[index] for _, cells in body] for index in range(width)]
    kept = [i for i, text in enumerate(texts) if any(text) or (names is not None and names[i])]
    marks = decimal_marks(cell for text in texts for cell in text[:2000])
    return Table(
        None if names is None else [names[index] for index in kept],
        [to_column(texts[index], marks) for index in kept],
        np.array([line for line, _ in body]),
    )


def numeric(table: Table, index: int) -> Array:
    """A column that must hold finite numbers."""
    column = table.columns[index]
    bad = [not isinstance(value, float) for value in column] if column.dtype == object else None
    if bad is not None and any(bad):
        row = bad.index(True)
        cell = column[row]
        what = "is missing" if not cell else f"is {cell[:40]!r}, which is not clearly a number"
    elif not (finite := np.isfinite(column := column.astype(float, copy=False))).all():
        row = int(finite.argmin())
        what = "is NaN or inf"
    else:
        return column
    raise InputError(
        f"{table.where(row)}: the value in column {table.label(index)} {what}. Repair it or run "
        "that trajectory again: dropping it would bias the bound."
    )


def _used_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)
