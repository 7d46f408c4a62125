"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from typing import Any

from ... import _checks
from ...errors import InputError
from ..options import spelled
from ..table import Table
from .cells import tidy
from .rows import HEAD, Row, from_rows, is_value


def read_workbook(content: bytes, sheet: str | None) -> Table:
    """The table on the named sheet, or on the only sheet that holds rows of numbers."""
    openpyxl = _checks.optional_module("openpyxl", "excel", "Reading .xlsx files")
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(content)) if _has_formulas(content) else book
    sheets = {page.title: _rows(page, formulas[page.title]) for page in book.worksheets}
    filled = [title for title, (rows, _) in sheets.items() if _has_numbers(rows)]
    chosen = filled if sheet is None else [title for title in filled if title == sheet]
    if len(chosen) == 1:
        rows, empty = sheets[chosen[0]]
        if empty:
            raise InputError(
                f"the cell {empty} holds a formula with no stored value. Open the workbook in a "
                "spreadsheet and save it again, so that its formulas are computed."
            )
        return from_rows(rows)
    if not filled:
        raise InputError("no sheet holds rows of numbers.")
    problem = "several sheets hold numbers" if chosen else f"no sheet {sheet!r} holds numbers"
    raise InputError(
        f"{problem}: {', '.join(filled)} do. Pick one, as in {spelled(sheet=filled[0])}."
    )


def _rows(page: Any, formulas: Any) -> tuple[list[Row], str | None]:
    """The rows, and the first formula that was never computed."""
    grid, empty = [list(cells) for cells in page.iter_rows(values_only=True)], None
    for cells in formulas.iter_rows() if formulas is not page else ():
        for cell in cells:
            if (
                cell.data_type == "f"
                and page[cell.coordinate].value is None
                and page[cell.coordinate].data_type != "str"
            ):
                grid[cell.row - 1][cell.column - 1], empty = 0, empty or cell.coordinate
    for span in page.merged_cells.ranges:  # pandas merges the repeats of an index
        value, across = grid[span.min_row - 1][span.min_col - 1], span.max_col > span.min_col
        alone = sum(one is not None for one in grid[span.min_row - 1]) == 1
        for row, column in () if across and alone else span.cells:  # but a title stays one cell
            grid[row - 1][column - 1] = value
    rows = [
        (line, ["" if value is None else tidy(str(value)) for value in cells])
        for line, cells in enumerate(grid, 1)
    ]
    return [(line, cells) for line, cells in rows if any(cells)], empty


def _has_formulas(content: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        pages = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        return any(re.search(rb"<(?:\w+:)?f[ >/]", page) for page in pages)


def _has_numbers(rows: list[Row]) -> bool:
    return sum(sum(map(is_value, cells)) > 1 for _, cells in rows[:HEAD]) > 1
