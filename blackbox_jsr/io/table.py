"""Named columns, as every reader of a table gives them, and the numbers in their cells."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import attrs
import numpy as np

from ..common.arrays import Array
from ..errors import InputError
from .options import spelled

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


# Named columns, as every reader of a table gives them.


@attrs.frozen(eq=False, slots=False)
class Column:
    """Numbers, with NaN where a cell is none. If any is text, `texts[codes]` are the cells."""

    values: Array
    codes: Array | None = None  # −1 for a number
    texts: Sequence[str] = ()
    is_time: bool = False  # the file says so, and the values are seconds

    @classmethod
    def of(cls, cells: Sequence[float | str]) -> "Column":
        """From numbers and texts."""
        places: dict[str, int] = {}
        codes = [
            places.setdefault(one, len(places)) if isinstance(one, str) else -1 for one in cells
        ]
        values = np.array([np.nan if isinstance(one, str) else one for one in cells], float)
        return cls(values, np.array(codes, int), list(places)) if places else cls(values)

    def __len__(self) -> int:
        return len(self.values)

    def cell(self, row: int) -> float | str:
        """One entry."""
        if self.codes is None or self.codes[row] < 0:
            return float(self.values[row])
        return self.texts[int(self.codes[row])]

    def cells(self, most: int | None = None) -> list[float | str]:
        """The first entries, or all."""
        return [self.cell(row) for row in range(min(len(self), most or len(self)))]

    def pick(self, rows: Array) -> "Column":
        """Some rows."""
        return attrs.evolve(
            self, values=self.values[rows], codes=None if self.codes is None else self.codes[rows]
        )

    @cached_property
    def ranks(self) -> Array:
        """Equal for equal cells, and ordered as they are: numbers first, shorter texts next."""
        if self.codes is None:
            return self.values
        order = sorted(
            sorted(range(len(self.texts)), key=self.texts.__getitem__),
            key=[len(t) for t in self.texts].__getitem__,
        )
        numbers, places = np.unique(self.values[self.codes < 0], return_inverse=True)
        ranks = (np.argsort(order) + len(numbers))[self.codes].astype(float)
        ranks[self.codes < 0] = places
        return np.asarray(ranks)

    @cached_property
    def missing(self) -> Array:
        """Which cells are empty, NaN or the like."""
        absent = ~np.isfinite(self.values)
        if self.codes is None:
            return absent
        marks = [code for code, text in enumerate(self.texts) if is_missing(text)]
        return np.where(self.codes < 0, absent, np.isin(self.codes, marks))

    @cached_property
    def distinct(self) -> int:
        """How many different cells there are."""
        return len(np.unique(self.ranks))


@attrs.frozen(eq=False)
class Pivot:
    """Two levels of column names: each column after the index has a state and a key."""

    index: list[str]  # the names of the first columns
    states: list[str]
    keys: Column
    level: str  # the name of the keys
    is_sure: bool = True  # otherwise these may be a row of channels and a row of units

    @property
    def names(self) -> list[str]:
        """One for each column."""
        keys = map(_label, self.keys.cells())
        return self.index + [f"{state} {key}" for state, key in zip(self.states, keys, strict=True)]


@attrs.frozen(eq=False, slots=False)
class Table:
    """`names` is None if there is no header. `parts` numbers the file or the cell of each row.

    `breaks` marks the rows that follow a line which was passed over, such as a blank one.
    """

    names: list[str] | None
    columns: list[Column]
    locate: Callable[[int], str] | None = None
    parts: Array | None = None
    pivot: Pivot | None = None
    breaks: Array | None = None

    def __len__(self) -> int:
        return len(self.columns[0])

    @classmethod
    def of_array(cls, rows: Array) -> "Table":
        """With no header."""
        return cls(None, [Column(column) for column in np.asarray(rows, float).T])

    def where(self, row: int) -> str:
        """The place of a row, for an error message."""
        return f"row {row + 1} of the data" if self.locate is None else self.locate(int(row))

    def name(self, column: int) -> str:
        """What an option can call a column."""
        name = self.names[column] if self.names else ""
        return name if name and self._name_counts[name] == 1 else str(column + 1)

    @cached_property
    def _name_counts(self) -> Counter[str]:
        return Counter(self.names)

    def label(self, column: int) -> str:
        """The name of a column, for an error message."""
        if self.names and self.names[column]:
            return repr(self.names[column])
        return f"number {column + 1}"

    def pick(self, rows: Array) -> "Table":
        """Some rows, which keep their places."""
        columns = [one.pick(rows) for one in self.columns]
        parts = None if self.parts is None else self.parts[rows]
        return Table(self.names, columns, lambda row: self.where(rows[row]), parts)

    def missing(self, columns: list[int]) -> Array:
        """The rows that lack a value in any of these columns."""
        absent = [self.columns[index].missing for index in columns]
        return np.asarray(np.any([np.zeros(len(self), bool), *absent], axis=0))

    def require(self, column: int, good: Array, advice: str, kind: str = "number") -> None:
        """Refuse the first cell that is not good."""
        if good.all():
            return
        cell = self.columns[column].cell(row := int(good.argmin()))
        what = "is NaN or inf"
        if isinstance(cell, str):
            what = (
                f"is {cell[:40]!r}, which is no {kind} that can be read" if cell else "is missing"
            )
            advice = advice if is_missing(cell) else "Write it as the others are."
        raise InputError(
            f"{self.where(row)}: the value in column {self.label(column)} {what}. {advice}"
        )

    def numbers(self, column: int, advice: str, rows: Array | bool = True) -> Array:
        """The values of a column that must hold finite numbers, at least in these rows."""
        values = self.columns[column].values
        if not (finite := np.isfinite(values)).all():
            self.require(column, finite | np.logical_not(rows), advice)
        return values

    def labels(self, column: int, advice: str, rows: Array | bool = True) -> Array:
        """The cells as whole numbers or text. None may be missing in these rows."""
        one = self.columns[column]
        advice += f" To do without the column, pass {spelled(ignore=self.name(column))}."
        self.require(column, ~(one.missing & rows), advice, "label")
        known = np.where(np.isfinite(one.values), one.values, 0)
        if one.codes is None and (known == np.rint(known)).all():
            return known.astype(int)
        # Six digits make a name, unless two values differ beyond them and by more than rounding.
        distinct = np.unique(known).tolist()
        short, long = ({_label(value, digits) for value in distinct} for digits in (6, 12))
        digits = 6 if len(short) == len(long) else 12
        return np.array([_label(cell, digits) for cell in one.cells()], object)


def _label(cell: float | str, digits: int = 6) -> int | str:
    if isinstance(cell, str):
        return cell
    return int(cell) if cell.is_integer() else f"{cell:.{digits}g}"


def breaks_between(lines: Array) -> Array:
    """The rows that are further below the last than is usual, from the line of each."""
    spacing = np.diff(lines)  # 2 throughout, where line ends were doubled
    return np.append(False, spacing > spacing.min(initial=2))


def stacked(tables: Sequence[Table], titles: Sequence[str]) -> Table:
    """One under the other, each as a part of its own. Columns are matched by their names."""
    first, aligned = tables[0], []
    for table, title in zip(tables, titles, strict=True):
        if sorted(table.names or []) != sorted(first.names or []) or len(table.columns) != len(
            first.columns
        ):
            shown = [
                ", ".join(one.names or [f"{len(one.columns)} columns"]) for one in (table, first)
            ]
            raise InputError(
                f"{title} has {shown[0]}, but {titles[0]} has {shown[1]}. They must agree."
            )
        order = list(range(len(table.columns)))
        if table.names and first.names and table.names != first.names:
            order = [table.names.index(name) for name in first.names]
        aligned.append([table.columns[index] for index in order])
    starts = np.cumsum([0, *map(len, tables)])
    parts = np.repeat(np.arange(len(tables)), np.diff(starts))

    def locate(row: int) -> str:
        return f"{titles[parts[row]]}, {tables[parts[row]].where(row - starts[parts[row]])}"

    inner = np.concatenate(
        [np.zeros(len(one), int) if one.parts is None else one.parts for one in tables]
    )
    return Table(
        first.names,
        list(map(joined, zip(*aligned, strict=True))),
        locate,
        parts * (inner.max() + 1) + inner,
        breaks=np.concatenate(
            [np.zeros(len(one), bool) if one.breaks is None else one.breaks for one in tables]
        ),
    )


def joined(columns: Sequence[Column]) -> Column:
    """One under the other."""
    if all(one.codes is None for one in columns):
        return Column(np.concatenate([one.values for one in columns]), is_time=columns[0].is_time)
    return Column.of([cell for one in columns for cell in one.cells()])
