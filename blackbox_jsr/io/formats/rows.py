"""Rows of cells, with a header somewhere above them, as columns."""

import re
from collections.abc import Sequence
from itertools import dropwhile

import attrs
import numpy as np

from ...errors import InputError
from ..table import Column, Pivot, Table, breaks_between
from .cells import convert, decimal_marks, is_missing, is_number

Row = tuple[int, list[str]]  # a line number and its cells
HEAD = 200  # rows from which the header is told

# Cells that stand for a value, though they are no plain number: 0.3 degC, 10:00:01, (1+0j).
_VALUE = re.compile(r"(?:[(\[]+\s*|[$€£]|PT|P(?=\d+D))?[-+]?[.,]?\d|[\w.]+\([\[ ]*[-+]?\d*\.\d")
_NAME = re.compile(
    r"[a-z]{1,3}_?\[?\d+\]?|[xyutk]|run|step|time|mode|traj\w*|\w+_(?:next|start|end)", re.I
)


def find_header(rows: Sequence[Row]) -> tuple[list[str] | None, int]:
    """The column names, if there are any, and the index of the first row of data.

    The data starts at the first row of full width that is mostly numbers. The header is the
    highest of the rows of full width right above it, so that a row of units is passed over.
    """
    filled = [sum(map(bool, cells)) for _, cells in rows]
    numbers = [sum(map(is_value, cells)) for _, cells in rows]
    usual = sorted(count for count, found in zip(filled, numbers, strict=True) if found)
    if not usual:
        raise InputError("holds no rows of numbers.")
    width = usual[len(usual) // 2]
    typical = sorted(found for found in numbers if found)[len(usual) // 2]

    def is_data(index: int) -> bool:
        words = sum(not (is_missing(cell) or is_value(cell)) for cell in rows[index][1])
        if words <= width - typical:  # numbers, or the marks of missing ones
            return filled[index] - words - rows[index][1].count("-") >= min(2, typical)
        return 2 * numbers[index] > width

    start = next((index for index in range(len(rows)) if is_data(index)), len(rows))
    headers = [i for i in range(start) if filled[i] >= min(width, max(2, width - 1))]
    if start == len(rows):
        raise InputError("holds no rows of numbers.")
    if not headers:
        return _sparse_header(rows, start, width)
    while headers[-2:] == [start - 2, start - 1] and _is_faulty(rows[start - 1], rows[start]):
        start = headers.pop()
    top = headers[-1]
    while top - 1 in headers and _looks_like_units(rows[top][1]):
        top -= 1
    for line, cells in rows[headers[-1] + 1 : start]:
        if any(map(is_number, cells)):
            raise InputError(f"line {line}: some cells are missing or are not numbers.")
    return rows[top][1], start


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or starts as one does."""
    return is_number(cell) or _VALUE.match(cell) is not None


def looks_like_names(cells: Sequence[str]) -> bool:
    """Whether words are those of a header, and not of a title."""
    return len(cells) > 1 and 2 * sum(_NAME.fullmatch(cell) is not None for cell in cells) > len(
        cells
    )


def mismatch(line: int, names: int, width: int) -> InputError:
    """The error for a header that does not match its rows."""
    return InputError(
        f"line {line}: the header has {names} names, but the rows have {width} cells. Correct the "
        "header, since a column cannot be matched to its name."
    )


def from_rows(rows: Sequence[Row]) -> Table:
    """The table that non-empty rows of tidy cells make."""
    if table := _with_two_levels(rows):
        return table
    names, start = find_header(rows[:HEAD])
    if names is None:
        _refuse_numbers_for_names(rows[start], rows[-1])
    body = [row for row in rows[start:] if row[1] != names]  # files joined with their headers
    widths = [_used_width(cells) for _, cells in body[:HEAD]]
    width = max(widths)
    if names is not None:
        named = _used_width(names)
        if min(widths) == width == len(names) + 1 and _are_row_names(body):
            names, named = ["", *names], width  # R leaves its row names without a heading
        elif min(widths) > named or max(len(cells) for _, cells in body[:HEAD]) < named:
            raise mismatch(rows[start - 1][0], named, width)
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
    lines = np.array([line for line, _ in body])
    return Table(
        None if names is None else [names[index] for index in kept],
        [Column.of([convert(cell, marks) for cell in texts[index]]) for index in kept],
        lambda row: f"line {lines[row]}",
        breaks=breaks_between(lines),
    )


def _refuse_numbers_for_names(first: Row, last: Row) -> None:
    """A header such as `x-axis,1,2` passes for a row of data with one bad cell."""
    line, (corner, *others) = first
    is_word = not (is_value(corner) or is_missing(corner))
    if is_word and others and all(map(str.isdecimal, others)) and is_value(last[1][0]):
        raise InputError(
            f"line {line} looks like a header with numbers for names. Give those columns names "
            "that start with a letter, such as ch1, and take out any row of units."
        )


def _sparse_header(rows: Sequence[Row], start: int, width: int) -> tuple[list[str] | None, int]:
    """Where no row above the data has a name for nearly every column."""
    line, cells = rows[start - 1] if start else (0, [])
    named = [cell for cell in cells if cell]
    if len(cells) >= width and (len(named) > 1 or (named and not cells[0])):
        return cells, start
    if looks_like_names(named):
        raise mismatch(line, len(named), width)
    # What pandas writes for unnamed columns.
    labels = list(dropwhile(lambda cell: not cell, rows[start][1]))
    if len(labels) > 1 and labels == [str(index) for index in range(len(labels))]:
        return None, start + 1
    return None, start


def _with_two_levels(rows: Sequence[Row]) -> Table | None:
    """The table, if its header is a row of words that recur and a row of numbers.

    pandas writes a pivot so, and an oscilloscope its numbered channels with their units.
    """
    if len(rows) < 4 or len(rows[0][1]) != len(rows[1][1]) or is_value(rows[1][1][0]):
        return None
    keys_first = all(map(is_number, rows[0][1][1:]))
    (corner, *states), (level, *keys) = rows[keys_first][1], rows[not keys_first][1]
    worded = all(states) and not any(map(is_value, states)) and all(map(is_number, keys))
    each_with_each = len(states) == len(set(states)) * len(set(keys))
    if not (worded and each_with_each and len(set(states)) < len(states)):
        return None
    index, *rest = rows[2][1]
    names_index = not any(rest)  # pandas gives the name of the index a row of its own
    # Otherwise only pandas starts with an empty corner and then several states.
    is_sure = names_index or not (corner or keys_first or len(set(states)) == 1)
    numbers = Column.of([convert(key, decimal_marks(keys)) for key in keys])
    pivot = Pivot(
        [index if names_index else ""], states, numbers, level if is_sure else "", is_sure
    )
    table = from_rows([(0, ["index", *states]), *rows[3 if names_index else 2 :]])
    names = pivot.names if is_sure else [level or corner, *pivot.names[1:]]
    return attrs.evolve(table, names=names, pivot=pivot)


def _are_row_names(body: Sequence[Row]) -> bool:
    firsts = [cells[0] for _, cells in body]
    return len(set(firsts)) == len(firsts) and all(
        one.isdecimal() or not is_number(one) for one in firsts
    )


def _is_faulty(row: Row, below: Row) -> bool:
    """Whether a row is data like the one below, but for one cell, and so no row of names."""
    pairs = zip(row[1], below[1], strict=False)
    unlike = sum(is_value(cell) != is_value(other) for cell, other in pairs)
    return unlike <= 1 and any(is_number(cell) and cell != "1" for cell in row[1])  # 1 is a unit


def _looks_like_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(set(filled)) < len(filled) or any(re.search(r"^[-\[(]|/|^[sm]$", c) for c in filled)


def _used_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)
