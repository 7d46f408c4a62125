"""CSV, TSV and their relatives."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..data import storage
from ..errors import InputError
from .cells import is_missing, is_number, tidy
from .table import Row, Table, find_header, from_rows

DELIMITERS = ("\t", ";", "|", ",", " ")
HEAD = 200  # lines from which the dialect is told
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class TextFile:
    """A text file, with its encoding and delimiter worked out."""

    def __init__(self, content: bytes) -> None:
        self._content, self._encoding = content, _encoding(content)
        head = list(islice(self._lines(), HEAD))
        if any("\0" in line for line in head):
            raise InputError(
                "is not a text file, nor a format known by its ending (.npy, .npz, .mat, .xlsx)."
            )
        self._delimiter = max(DELIMITERS, key=lambda delimiter: _agreement(head, delimiter))
        self._head = list(_rows(head, self._delimiter))
        notes = [line.lstrip("\ufeff") for line in head if storage.CSV_PREFIX in line]
        self.stored: dict[str, Any] = _stored(notes[0]) if notes else {}

    def quick_table(self) -> Table | None:
        """The table, if it is plain numbers that numpy's reader takes. Lines are not counted."""
        names, start = find_header(self._head)
        first_line, cells = self._head[start]
        commas = self._delimiter != "," and any("," in cell for cell in cells)
        if commas and b"." in self._content[-4096:]:
            return None
        lines: Iterable[str] = islice(self._lines(), first_line - 1, None)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                values = np.loadtxt(
                    map(_with_points, lines) if commas else lines,
                    delimiter=None if self._delimiter == " " else self._delimiter,
                    comments=None,
                    quotechar='"',
                    ndmin=2,
                )
        except ValueError:
            return None
        if names is not None and len(names) != values.shape[1]:
            return None
        return Table(names, list(values.T), None)

    def table(self) -> Table:
        """The table, read cell by cell."""
        return from_rows(list(_rows(self._lines(), self._delimiter)))

    def _lines(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(io.BytesIO(self._content), self._encoding, errors="replace")


def _with_points(line: str) -> str:
    if "." in line:
        raise ValueError("both decimal marks")
    return line.replace(",", ".")


def _stored(line: str) -> dict[str, Any]:
    text = line.partition(storage.CSV_PREFIX)[2]
    # A spreadsheet quotes the line, or cuts it into cells, when it saves the file again.
    return storage.read_header(text.replace('""', '"') if line.startswith('"') else text)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) < len(head) // 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(content[: 2**16])
    except UnicodeDecodeError:
        return "cp1252"  # any single-byte page spells the numbers alike; only names can differ
    return "utf-8-sig"


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """The non-empty rows. A comment counts only above the data, where it may be the header."""
    in_data = False
    for number, line in enumerate(lines, 1):
        line = line.strip("\r\n\x1a\ufeff")
        if storage.CSV_PREFIX in line or line.lower().strip('"').startswith(("sep=", "```")):
            continue
        cells = [tidy(cell) for cell in _split(line, delimiter, number)]
        comment = re.match(r"\s*(#(?![,;\t])|%|//)\s*", line)
        # A sample that is commented out, or starts with #N/A, stays in, to be reported.
        numeric = len(cells) > 1 and all(is_number(c) or is_missing(c) for c in cells[1:])
        if comment and not numeric:
            cells = [tidy(cell) for cell in _split(line[comment.end() :], delimiter, number)]
            if in_data or any(map(is_number, cells)):
                continue
        elif comment and not in_data and not is_missing(cells[0]):
            continue
        if any(cells):
            in_data = in_data or 2 * sum(map(is_number, cells)) > len(cells) > 1
            yield number, cells


def _split(line: str, delimiter: str, number: int) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"line {number} cannot be split into cells: {error}.") from None


def _agreement(head: list[str], delimiter: str) -> float:
    """How well a delimiter cuts the lines: the share of cells that come out as numbers.

    Decimal commas cut into numbers at the commas too, so the other delimiters are favoured.
    """
    rows = [cells for _, cells in _rows(head[-24:], delimiter)]
    cells = [cell for row in rows for cell in row if cell]
    numbers = sum(is_number(cell) for row in rows if len(row) > 1 for cell in row)
    return numbers / (len(cells) or 1) * {",": 0.45, " ": 0.2}.get(delimiter, 1.0)
