"""What a column's values look like, whatever it is called."""

import re

import numpy as np

from .._arrays import Array
from .formats.cells import convert, decimal_marks, is_missing
from .table import Column, Table

SEEN = 2000  # cells from which a kind is told

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_WRAPPED = re.compile(
    rf"((?:[\w.]*\()?|[$€£]\s*)({_NUMBER})(\s*[^\d\s:.,+-]\D*(?:\^?-?\d)?|,\s*\w+=.*\)|[+-]0\.?0*[ij]\)?|)"
)
_VECTOR = re.compile(r"(?:[\w.]*\()?[\[(]+([^][()]*)[\])]+")
_HOLDS = re.compile(r"(?<![\w.-])[-+]?[.,]?\d+(?![a-z_-]+\d)|\d[.,]\d", re.I)
_TRUTHS = {"true": 1.0, "false": 0.0}
_TAG = re.compile(r"[^\W\d]\D*\d+")  # a label such as "run 7"


def whole(values: Array) -> bool:
    """Whether all the numbers among some values are whole."""
    return all(not (np.abs(part - np.rint(part)) > 0).any() for part in (values[:64], values))


def words(column: Column) -> list[str]:
    """The first cells that are text and not missing."""
    if column.codes is None:
        return []
    return [cell for cell in column.cells(SEEN) if isinstance(cell, str) and not is_missing(cell)]


def is_text(column: Column) -> bool:
    """Whether it is text throughout, and not numbers with some bad cells."""
    return bool(words(column)) and not np.isfinite(column.values[:SEEN]).any()


def is_discrete(column: Column) -> bool:
    """Whether the cells could be labels: whole numbers, text, or a few values that recur."""
    if is_text(column):
        return True
    return whole(column.values) or 4 * len(np.unique(column.values[:SEEN])) <= min(
        len(column), SEEN
    )


def is_measured(column: Column) -> bool:
    """Whether the cells are fractions, with or without a unit, as those of an energy are."""
    if not is_text(column):
        return not whole(column.values)
    return all(re.fullmatch(r"[-+]?\d*[.,]\d+ ?[^\d.,]*", cell) for cell in words(column))


def holds_numbers(column: Column) -> bool:
    """Whether text has numbers in it that change from row to row, as a state's would."""
    cells = words(column)
    numbered = [cell for cell in cells if _HOLDS.search(cell) and not _TAG.fullmatch(cell)]
    return 2 * len(numbered) > min(len(column), SEEN) and 3 * len(set(numbered)) > len(numbered)


def is_counter(column: Column) -> bool:
    """A row index as pandas writes it, in any order."""
    if len(column) < 3 or column.codes is not None or len(set(column.values[:3])) < 3:
        return False
    return whole(column.values) and column.distinct == len(column)


def labels_runs(labels: Column, clock: Array) -> bool:
    """Whether every label goes with each value of the clock once at most, and nearly with all."""
    if not (is_text(labels) or whole(labels.values)):
        return False
    runs, ticks = labels.distinct, len(np.unique(clock))
    pairs = set(zip(labels.ranks[:5000].tolist(), clock[:5000].tolist(), strict=True))
    full = runs * ticks >= len(labels) > runs * (ticks - 1)
    once_each = len(pairs) == len(clock[:5000])
    restarts = np.array_equal(np.diff(labels.ranks) != 0, np.diff(clock) < 0)
    return ticks > 1 and 1 < runs < len(labels) and (restarts or (full and once_each))


def unwrapped(column: Column) -> list[Column] | None:
    """The numbers in cells such as `0.3 degC`, `(0.3+0j)` or `[0.3 0.4]`, if all are alike."""
    if column.codes is None or not is_text(column):
        return None
    texts = [text for text in column.texts if not is_missing(text)]
    if all(found := [_WRAPPED.fullmatch(text) for text in texts]):
        if len({(one[1], one[3].strip().lstrip("+-")) for one in found if one}) > 1:
            return None
        rows = [[one[2]] for one in found if one]
    elif all(found := [_VECTOR.fullmatch(text) for text in texts]):
        rows = [re.split(r"[\s,;]+", one[1].strip()) for one in found if one]
    else:
        return None
    if len(set(map(len, rows))) > 1:
        return None
    marks = decimal_marks(cell for row in rows[:SEEN] for cell in row)
    parts = dict(zip(texts, rows, strict=True))
    columns = [
        Column.of(
            [convert(parts[text][place], marks) if text in parts else text for text in column.texts]
        )
        for place in range(len(rows[0]))
    ]
    return None if any(map(words, columns)) else [one.pick(column.codes) for one in columns]


def unit_rows(table: Table, columns: list[int]) -> bool:
    """Whether these columns hold vectors of length 1."""
    squares = sum(table.columns[index].values ** 2 for index in columns)
    return len(table) > 2 and bool(np.isclose(squares, 1, atol=1e-2).mean() > 0.9)


def truths(column: Column) -> Column | None:
    """`True` and `False` as 1 and 0, if the column holds those."""
    if not any(text.lower() in _TRUTHS for text in column.texts):
        return None
    return Column.of([_TRUTHS.get(str(cell).lower(), cell) for cell in column.cells()])
