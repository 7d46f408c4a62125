"""Rows of cells as columns: those of any text, and those of an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import dropwhile
from typing import Any

import attrs
import numpy as np

from ..common import checks
from ..errors import InputError
from .options import check_width, spelled
from .table import (
    Column,
    Pivot,
    Table,
    breaks_between,
    convert,
    decimal_marks,
    is_missing,
    is_number,
    tidy,
)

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


# Excel workbooks.


MAX_MEGABYTES, MAX_CELLS = 100, 4_000_000


def read_workbook(
    content: bytes, sheet: str | None, counts: Callable[[str], bool] = is_value
) -> list[Row]:
    """The rows of the named sheet, or of the only one that holds rows of cells that count."""
    openpyxl = checks.optional_module("openpyxl", "excel", "Reading .xlsx files")
    has_formulas = _inspect(content)
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(content)) if has_formulas else book
    sheets = {page.title: _rows(page, formulas[page.title]) for page in book.worksheets}
    filled = [title for title, (rows, _) in sheets.items() if _is_filled(rows, counts)]
    chosen = filled if sheet is None else [title for title in filled if title == sheet]
    if len(chosen) == 1:
        rows, empty = sheets[chosen[0]]
        if empty:
            raise InputError(
                f"the cell {empty} holds a formula with no stored value. Open the workbook in a "
                "spreadsheet and save it again, so that its formulas are computed."
            )
        return rows
    if not filled:
        raise InputError("no sheet holds rows of numbers.")
    problem = "several sheets hold numbers" if chosen else f"no sheet {sheet!r} holds numbers"
    raise InputError(
        f"{problem}: {', '.join(filled)} do. Pick one, as in {spelled(sheet=filled[0])}."
    )


def _rows(page: Any, formulas: Any) -> tuple[list[Row], str | None]:
    """The rows, and the first formula that was never computed."""
    # The public iterators make every cell of the bounding box, which one stray format can blow up.
    cells, written = (sheet._cells for sheet in (page, formulas))
    values = {place: cell.value for place, cell in cells.items() if cell.value is not None}
    empty = None
    for place, cell in written.items():
        if cell.data_type == "f" and place not in values and cells[place].data_type != "str":
            values[place], empty = 0, empty or cell.coordinate
    filled = Counter(row for row, _ in values)
    for span in page.merged_cells.ranges:  # pandas merges the repeats of an index
        is_title = span.max_col > span.min_col and filled[span.min_row] == 1
        if (value := values.get((span.min_row, span.min_col))) is not None and not is_title:
            values.update(dict.fromkeys(span.cells, value))
    texts = {place: text for place, value in values.items() if (text := tidy(str(value)))}
    columns = sorted({column for _, column in texts})
    lines = sorted({row for row, _ in texts})
    check_width(len(columns))
    _check_size(len(lines) * len(columns), MAX_CELLS, "cells in its table")
    return [(row, [texts.get((row, column), "") for column in columns]) for row in lines], empty


def _inspect(content: bytes) -> bool:
    """Refuse a workbook that is too large. Returns whether it has formulas."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [one for one in archive.infolist() if one.filename.endswith(".xml")]
        _check_size(sum(one.file_size for one in parts) // 10**6, MAX_MEGABYTES, "MB, unpacked")
        pages = [archive.read(one) for one in parts if "worksheets/" in one.filename]
    from openpyxl.utils import range_boundaries

    spans = (span for page in pages for span in re.findall(rb'mergeCell ref="([^"]+)"', page))
    corners = (range_boundaries(span.decode()) for span in spans)
    merged = sum((right - left + 1) * (low - top + 1) for left, top, right, low in corners)
    _check_size(merged, MAX_CELLS // 4, "merged cells")
    return any(re.search(rb"<(?:\w+:)?f[ >/]", page) for page in pages)


def _check_size(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(f"has {size} {unit}, and the limit is {limit}. Save the sheet as .csv.")


def _is_filled(rows: list[Row], counts: Callable[[str], bool]) -> bool:
    return sum(sum(map(counts, cells)) > 1 for _, cells in rows[:HEAD]) > 1
