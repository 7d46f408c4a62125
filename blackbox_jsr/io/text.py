"""CSV, TSV and their relatives, LabVIEW's `.lvm` among them."""

import codecs
import csv
import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import count, islice
from typing import Any

import attrs
import numpy as np

from ..common.arrays import Array
from ..data import storage
from ..errors import InputError
from .options import check_width
from .sheets import HEAD, Row, find_header, from_rows, is_value, looks_like_names, mismatch
from .table import Column, Table, breaks_between, convert, is_missing, is_number, tidy

DELIMITERS = ("\t", ";", "|", ",", " ")
_OWN_LINE = re.compile(f"{storage.CSV_PREFIX}|{storage.LOG_CSV_PREFIX}")
_UNTIDY = re.compile(r"^[^a-zA-Z]|\s$|[^\x00-\x7f]|^(?:nan|inf)", re.M | re.I)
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
        self.head = list(islice(self.lines(), HEAD))
        if any("\0" in line for line in self.head):
            raise InputError(
                "is not a text file, nor a format known by its ending (.npy, .npz, .mat, .xlsx, "
                ".parquet)."
            )
        check_width(max(map(_cell_count, self.head[-24:]), default=0))
        self._delimiter = max(DELIMITERS, key=lambda delimiter: _agreement(self.head, delimiter))
        notes = [line.lstrip("\ufeff") for line in self.head if _OWN_LINE.search(line)]
        self.stored: dict[str, Any] = _stored(notes[0]) if notes else {}

    def _quick_table(self) -> Table | None:
        """The table, if numpy's reader takes it."""
        rows = _with_header(list(_rows(self.head, self._delimiter)))
        if len(self.head) < HEAD:
            return None  # no gain
        if (slow := from_rows(rows)).pivot:
            return None
        first_line = int(slow.where(0).removeprefix("line "))
        cells = next(cells for line, cells in rows if line == first_line)
        commas = self._delimiter != "," and any("," in cell and is_number(cell) for cell in cells)
        if len(cells) != len(slow.columns) or (commas and b"." in self._content[-4096:]):
            return None
        # Each text gets the next free number when it is first met.
        places = {
            i: defaultdict[str, int](count().__next__)
            for i, one in enumerate(slow.columns)
            if one.codes is not None
        }
        lines: Iterable[str] = islice(self.lines(), first_line - 1, None)
        try:
            with warnings.catch_warnings(action="ignore"):
                values = np.loadtxt(
                    map(_with_points, lines) if commas else lines,
                    delimiter=None if self._delimiter == " " else self._delimiter,
                    comments=None,
                    converters={index: found.__getitem__ for index, found in places.items()},
                    quotechar='"',
                    ndmin=2,
                )
        except ValueError:
            return None
        columns = [
            _coded(one, list(places[i])) if i in places else Column(one)
            for i, one in enumerate(values.T)
        ]
        agree = all(
            one.cells(len(slow)) == other.cells()
            for one, other in zip(columns, slow.columns, strict=True)
        )
        if not agree:
            return None
        breaks = None
        if sum(1 for _ in self.lines()) >= first_line + len(values):  # so some lines are empty
            breaks = breaks_between(np.fromiter(self._filled_lines(first_line), int))
        return Table(slow.names, columns, partial(self._locate, first_line), breaks=breaks)

    def _filled_lines(self, first: int) -> Iterator[int]:
        """numpy's reader passes over empty lines, and over no others."""
        return (n for n, line in enumerate(self.lines(), 1) if n >= first and line.strip())

    def _locate(self, first: int, row: int) -> str:
        return f"line {next(islice(self._filled_lines(first), row, None))}"

    def table(self) -> Table:
        """The table: by numpy's reader where that agrees, and otherwise cell by cell."""
        with suppress(InputError):
            if quick := self._quick_table():
                return quick
        return from_rows(_with_header(list(_rows(self.lines(), self._delimiter))))

    def words(self) -> list[Row]:
        """The rows of a table that need hold no number. A `#` starts a comment anywhere."""
        lines = [line.partition("#")[0] for line in self.lines()]
        delimiter = max(DELIMITERS, key=lambda one: _rows_cut(lines[:HEAD], one))
        return [row for row in _rows(lines, delimiter) if row[0] > 0]

    def lines(self) -> io.TextIOWrapper:
        """The decoded lines."""
        return io.TextIOWrapper(io.BytesIO(self._content), self._encoding, errors="replace")


def _rows_cut(lines: list[str], delimiter: str) -> float:
    """How many lines a delimiter cuts in three. Names may hold spaces, so those count less."""
    cut = sum(len(cells) > 2 for _, cells in _rows(lines, delimiter))
    return cut / 2 if delimiter == " " else cut


def _cell_count(line: str) -> int:
    """By the first delimiter that the line has many of."""
    counts = (len(_split(line.replace('"', ""), delimiter, 0)) for delimiter in DELIMITERS)
    return 0 if _OWN_LINE.search(line) else next((one for one in counts if one > 100), 0)


def _coded(codes: Array, texts: list[str]) -> Column:
    """A column from the distinct texts that it holds, of which some may be numbers."""
    codes = codes.astype(int)
    if all(
        text[:1].isalpha() and text[-1].isalnum() and not is_number(text) for text in texts[:HEAD]
    ) and not _UNTIDY.search("\n".join(texts)):
        return Column(np.full(len(codes), np.nan), codes, texts)
    return Column.of([convert(tidy(text), ".") for text in texts]).pick(codes)


def _with_header(rows: list[Row]) -> list[Row]:
    """Settle which comment above the data, if any, is its header. Comments have negative lines."""
    data = [row for row in rows if row[0] > 0]
    comments = [row for row in rows[:HEAD] if row[0] < 0]
    if not comments or not data or find_header(data[:HEAD])[0] is not None:
        return data
    width = len(data[find_header(data[:HEAD])[1]][1])
    headers = []
    for line, cells in comments:
        words = re.split(r"[\s,;|]+", " ".join(cells).strip(" ,;"))
        fitting = [
            one
            for one in (cells, words)
            if len(one) == width and (one is cells or looks_like_names(one))
        ]
        headers += [(-line, one) for one in fitting[:1]]
        if not fitting and looks_like_names(words) and line == comments[-1][0]:
            raise mismatch(-line, len(words), width)
    return headers + data


def _with_points(line: str) -> str:
    if "." in line:
        raise ValueError("both decimal marks")
    return line.replace(",", ".")


def _stored(line: str) -> dict[str, Any]:
    is_log = storage.LOG_CSV_PREFIX in line
    text = line.partition(storage.LOG_CSV_PREFIX if is_log else storage.CSV_PREFIX)[2]
    # A spreadsheet quotes the line, or cuts it into cells, when it saves the file again.
    text = text.replace('""', '"') if line.startswith('"') else text
    return storage.read_log_header(text) if is_log else storage.read_header(text)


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
    """The non-empty rows. Comments above the data may be a header, and get a negative line."""
    in_data = False
    for number, line in enumerate(lines, 1):
        line = line.strip("\r\n\x1a\ufeff")
        if _OWN_LINE.search(line) or line.lower().strip('"').startswith(("sep=", "```")):
            continue
        cells = [tidy(cell) for cell in _split(line, delimiter, number)]
        comment = re.match(r"\s*(#(?![,;\t])|%|//)\s*", line)
        # A sample that is commented out stays in, to be reported.
        numeric = len(cells) > 1 and all(is_number(c) or is_missing(c) for c in cells[1:])
        is_error_code = re.match(r"#\w", line) and is_missing(cells[0])  # as in #N/A,0.3,eco
        if comment and not (numeric or is_error_code):
            cells = [tidy(cell) for cell in _split(line[comment.end() :], delimiter, number)]
            if any(cells) and not (in_data or any(map(is_number, cells))):
                yield -number, cells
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


def _has_open_bracket(cell: str) -> bool:
    """An interval such as `(0, 1]` is closed, though its brackets differ."""
    return cell.count("[") != cell.count("]") and not re.fullmatch(r"[(\[].*[)\]]", cell)


def _agreement(head: list[str], delimiter: str) -> float:
    """How well a delimiter cuts the lines: the share of cells that come out as numbers.

    Decimal commas cut into numbers at the commas too, so the other delimiters are favoured.
    """
    rows = [cells for line, cells in _rows(head[-24:], delimiter) if line > 0]
    cells = [cell for row in rows for cell in row if cell]
    if (
        delimiter in ", "
        and cells
        and all(len(row) == 1 for row in rows)
        and all(map(is_number, cells))
    ):
        return 0.1  # one column
    split = [cell for row in rows if len(row) > 1 for cell in row]
    if any(_has_open_bracket(cell) for cell in split):
        return 0.0  # it cuts through vectors
    others = [cell for cell in split if not is_number(cell) and not re.search(r"[;\t|,]", cell)]
    numbers = sum(map(is_number, split)) + 0.9 * (delimiter != " ") * sum(map(is_value, others))
    return numbers / (len(cells) or 1) * {",": 0.45, " ": 0.2}.get(delimiter, 1.0)


# LabVIEW's `.lvm` files: a header, and then segments with headers of their own.


MARK = "LabVIEW Measurement"


def read_labview(lines: Iterable[str]) -> Table:
    """The channels with their time. With no time, each segment is a part of its own."""
    numbered = list(enumerate(lines, 1))
    delimiter = "," if any(line.startswith("Separator,") for _, line in numbered[:20]) else "\t"
    rows, parts, segment = list[Row](), list[int](), 0
    names, channels, in_header = list[str](), list[str](), True
    for number, line in numbered:
        cells = [tidy(cell) for cell in line.rstrip("\r\n").split(delimiter)]
        if cells[0].startswith(("***End_of_Header", "***End_Special")):
            in_header = False
            segment += cells[0].startswith("***End_of")
        elif cells[0] in ("Channels", "Test_Name", "Test_Series", "Notes", "***Start_Special***"):
            in_header = True
        elif cells[0] == "X_Value":
            names = [name for name in cells if name not in ("", "Comment")]
            channels = channels or [name for name in names if name != "X_Value"]
            order = _order(names, channels, number)
        elif any(cells) and not in_header and names:
            cells += [""] * len(names)
            if len({cells[i] for i, name in enumerate(names) if name == "X_Value"}) > 1:
                raise InputError(f"line {number}: the channels were sampled at different times.")
            rows.append((number, [cells[index] for index in order]))
            parts.append(segment)
    if not rows:
        raise InputError("is a LabVIEW file with no row of channel names, or no data.")
    if rows[0][1][0]:
        return from_rows([(0, ["time", *channels]), *rows])
    table = from_rows([(0, channels), *((number, cells[1:]) for number, cells in rows)])
    return attrs.evolve(table, parts=np.array(parts))


def _order(names: list[str], channels: list[str], line: int) -> list[int]:
    """Where a segment has its time, and each of the first segment's channels."""
    places = [place for place, name in enumerate(names) if name != "X_Value"]
    own = [names[place] for place in places]
    if sorted(own) != sorted(channels):
        raise InputError(
            f"line {line}: this segment has the channels {', '.join(own)}, and the first has "
            f"{', '.join(channels)}. Save the segments that belong together in one file."
        )
    return [0, *(places if own == channels else map(names.index, channels))]
