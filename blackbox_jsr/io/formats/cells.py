"""The text of one cell, as a number in whatever way it is spelled."""

import re
import unicodedata
from collections.abc import Iterable

_MISSING = re.compile(r"|n/?a|null|none|nan|(?-i:NaT)|<na>|-|\?|#n/a|#[\w/]+[!?]|###+", re.I)
_NUMBER = re.compile(r"[+-]?(?:(?:\d[\d.,']*|[.,]\d+)(?:[eEdD][+-]?\d+)?|inf(?:inity)?|nan)", re.I)
_TIDY = str.maketrans(
    {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None}
)
_NEGATIVE = re.compile(r"\((\d*[.,]\d+)\)|(\d[\d.,]*)-")  # as in accounts
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def tidy(cell: str) -> str:
    """A cell without padding, typographic signs or a spreadsheet's text markers."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_TIDY)
        cell = plain if is_number(plain := unicodedata.normalize("NFKC", cell)) else cell
    cell = cell.strip()
    if cell[-1:] in ")-" and (negative := _NEGATIVE.fullmatch(cell)):
        return f"-{negative[1] or negative[2]}"
    return cell.removeprefix("=").strip("\"'“”").strip() if cell[:1] in "=\"'“" else cell


def is_number(cell: str) -> bool:
    """Whether a cell spells a number, in any locale."""
    return _NUMBER.fullmatch(cell.replace(" ", "")) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell stands for a value that is not there, such as `n/a` or `#DIV/0!`."""
    return _MISSING.fullmatch(cell) is not None


def decimal_marks(cells: Iterable[str]) -> str:
    """The decimal marks that a file uses, told from cells that can be read in one way only."""
    sure, possible = set(), set()
    for cell in filter(is_number, cells):
        if (last := max(cell.rfind("."), cell.rfind(","))) >= 0:
            possible.add(cell[last])
            if not any(pattern.fullmatch(cell) for pattern in _GROUPED.values()):
                sure.add(cell[last])
    return "".join(sorted(sure or possible)) or "."


def convert(cell: str, marks: str) -> float | str:
    """The number that a cell spells with these decimal marks, or else the cell."""
    text = cell
    if len(marks) == 1 and _GROUPED[marks].fullmatch(cell):
        text = re.sub(rf"[^\d{marks}+-]", "", cell)
    elif len(marks) == 2 and any(pattern.fullmatch(cell) for pattern in _GROUPED.values()):
        return cell  # where both marks are in use, 1,234 can be either
    if "_" in text or any(mark in text for mark in ".," if mark not in marks):
        return cell
    try:
        return float(text.replace(",", ".").replace("D", "e"))
    except ValueError:
        return cell
