"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from typing import Any

from ... import _checks
from ...errors import InputError
from ..limits import check_width
from ..options import spelled
from .cells import tidy
from .rows import HEAD, Row, is_value

MAX_MEGABYTES, MAX_CELLS = 100, 4_000_000


def read_workbook(
    content: bytes, sheet: str | None, counts: Callable[[str], bool] = is_value
) -> list[Row]:
    """The rows of the named sheet, or of the only one that holds rows of cells that count."""
    openpyxl = _checks.optional_module("openpyxl", "excel", "Reading .xlsx files")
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
