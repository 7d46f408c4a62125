"""Named columns, as every reader of a table gives them."""

from collections.abc import Callable, Sequence
from functools import cached_property

import attrs
import numpy as np

from .._arrays import Array
from ..errors import InputError

MAX_COLUMNS = 10_000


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
    def distinct(self) -> int:
        """How many different cells there are."""
        return len(np.unique(self.ranks))


def check_width(columns: int) -> None:
    """Refuse a table that is too wide, before any work is spent on its cells."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"has {columns} columns, and the limit is {MAX_COLUMNS}. If each is a sample, save "
            "the table transposed, or as an array."
        )


@attrs.frozen(eq=False)
class Table:
    """`names` is None if there is no header. `parts` numbers the file or the cell of each row."""

    names: list[str] | None
    columns: list[Column]
    locate: Callable[[int], str] | None = None
    parts: Array | None = None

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
        usable = self.names and self.names[column] and self.names.count(self.names[column]) == 1
        return self.names[column] if self.names and usable else str(column + 1)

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

    def numbers(self, column: int, advice: str, rows: Array | None = None) -> Array:
        """The values of a column that must hold finite numbers, at least in these rows."""
        one = self.columns[column]
        wrong = ~np.isfinite(one.values)
        if not (wrong := wrong if rows is None else wrong & rows).any():
            return one.values
        cell = one.cell(row := int(wrong.argmax()))
        what = "is NaN or inf"
        if isinstance(cell, str):
            what = f"is {cell[:40]!r}, which is not clearly a number" if cell else "is missing"
        raise InputError(
            f"{self.where(row)}: the value in column {self.label(column)} {what}. {advice}"
        )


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
        list(map(_joined, zip(*aligned, strict=True))),
        locate,
        parts * (inner.max() + 1) + inner,
    )


def _joined(columns: Sequence[Column]) -> Column:
    if all(one.codes is None for one in columns):
        return Column(np.concatenate([one.values for one in columns]), is_time=columns[0].is_time)
    return Column.of([cell for one in columns for cell in one.cells()])
