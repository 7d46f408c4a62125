"""Excel workbooks."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from .. import _checks
from ..errors import InputError
from .cells import is_number, tidy
from .table import Row, Table, from_rows


def read_workbook(path: Path, sheet: str | None) -> Table:
    """The table on the named sheet, or on the only sheet that holds rows of numbers."""
    openpyxl = _checks.optional_module("openpyxl", "excel", "Reading .xlsx files")
    sheets: dict[str, list[Row]] = {}
    with open(path, "rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which are not read
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        titles = [page.title for page in book.worksheets]
        for page in book.worksheets:
            if sheet in (None, page.title):
                page.reset_dimensions()  # some writers store a false size
                sheets[page.title] = _rows(page.iter_rows(values_only=True))
    filled = [title for title, rows in sheets.items() if _has_numbers(rows)]
    if len(filled) != 1:
        problem = (
            "several sheets hold numbers"
            if filled
            else "no sheet of that name holds rows of numbers"
            if sheet
            else "no sheet holds rows of numbers"
        )
        raise InputError(f"{problem}. Pick one of {', '.join(titles)} with sheet= (--sheet).")
    return from_rows(sheets[filled[0]])


def _rows(values: Iterable[tuple[object, ...]]) -> list[Row]:
    rows = [
        (line, ["" if value is None else tidy(str(value)) for value in cells])
        for line, cells in enumerate(values, 1)
    ]
    width = max((len(cells) for _, cells in rows), default=0)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows if any(cells)]


def _has_numbers(rows: list[Row]) -> bool:
    return sum(sum(map(is_number, cells)) > 1 for _, cells in rows[:200]) > 1
