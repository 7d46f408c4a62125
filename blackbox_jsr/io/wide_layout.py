"""Tables with one row for each trajectory: `x1, ..., xn, y1, ..., yn`."""

import re

import numpy as np

from .._arrays import Array
from ..errors import InputError
from .columns import NAME_THE_STATES, are_two_points, plain
from .long_layout import check_states
from .table import Table, numeric

_BEFORE = (
    "x",
    "0",
    "in",
    "init",
    "initial",
    "start",
    "before",
    "prev",
    "previous",
    "old",
    "now",
    "current",
    "k",
    "t",
    "",
)
_AFTER = (
    "y",
    "1",
    "out",
    "final",
    "end",
    "after",
    "next",
    "new",
    "plus",
    "+",
    "'",
    "k+1",
    "t+1",
    "p",
    "n",
    "f",
    "2",
)


def read_wide(
    table: Table, columns: list[int], *, trusted: bool, stated: bool
) -> tuple[Array, list[int]]:
    """The two ends, shape `(N, 2, n)`, and the columns of the initial states.

    `stated` says that the user named the layout, and `trusted` the columns too.
    """
    half, odd = divmod(len(columns), 2)
    halves = columns[:half], columns[half:]
    if table.names is not None and not trusted:
        paired = pair_by_name(table, columns)
        if paired is None and not stated and not odd and _one_series(table, columns):
            raise InputError(
                "its layout is ambiguous: there is no trajectory column, and the names do not pair "
                "up like x1, x2, y1, y2. If each row is x and then y, pass layout='wide' "
                "(--layout wide)."
            )
        halves = paired or halves
    if odd or not half:
        raise InputError(
            f"has {len(columns)} state columns and no trajectory column, which fits neither "
            f"trajectory, step, x1, ... nor x1, ..., xn, y1, ..., yn. {NAME_THE_STATES}."
        )
    x, y = (np.column_stack([numeric(table, index) for index in part]) for part in halves)
    if not trusted:
        check_states(table, halves[0], x, y[:, None])
    return np.stack([x, y], axis=1), halves[0]


def _one_series(table: Table, columns: list[int]) -> bool:
    """Whether the names leave it open that all columns are states of one moment."""
    assert table.names is not None
    return len(
        {re.sub(r"[\d\W_]", "", plain(table.names[index])) for index in columns}
    ) == 1 or not _unit_rows(table, columns[: len(columns) // 2])


def _unit_rows(table: Table, columns: list[int]) -> bool:
    squares = sum(numeric(table, index) ** 2 for index in columns)
    return bool(np.allclose(squares, 1, atol=1e-2))


def pair_by_name(table: Table, chosen: list[int]) -> tuple[list[int], list[int]] | None:
    """Two groups of columns whose names differ by one marker, as `pos` and `pos_next` do."""
    if table.names is None:
        return None
    keys = {index: re.sub(r"[\s_.()\[\]{}-]", "", plain(table.names[index])) for index in chosen}
    columns = {key: index for index, key in keys.items()}
    if len(columns) < len(keys):
        order = list(keys.values())
        half = len(order) // 2
        return (list(keys)[:half], list(keys)[half:]) if order[:half] == order[half:] else None
    if are_two_points(list(columns)):
        raise InputError(
            f"its names pair up in two ways. {NAME_THE_STATES}: first the initial ones, then the "
            "final ones."
        )
    readings = []
    for other in list(columns)[1:]:
        old, new = _difference(next(iter(columns)), other)
        for before, after in ((old, new), (new, old)):
            pairs = _pairs(columns, before, after)
            known = before in _BEFORE and (after in _AFTER or not before)
            backward = before in _AFTER or after in _BEFORE
            if pairs and (known or (pairs[0] + pairs[1] == chosen and not backward)):
                # In x, y, x_next, y_next the word decides; in x0, x1, y0, y1 the letter does.
                readings.append(((not known, before.isdigit(), before == "x"), pairs))
    return min(readings)[1] if readings else None


def _difference(first: str, second: str) -> tuple[str, str]:
    """What is left of two names without their common start and end, in whole known markers."""
    for before in _BEFORE:
        for after in _AFTER:
            if len(before) > 1 and before in first and first.replace(before, after, 1) == second:
                return before, after
            if len(after) > 1 and after in first and first.replace(after, before, 1) == second:
                return after, before
    start = _common_start(first, second)
    end = _common_start(first[start:][::-1], second[start:][::-1])
    return first[start : len(first) - end], second[start : len(second) - end]


def _common_start(first: str, second: str) -> int:
    shorter = min(len(first), len(second))
    return next((i for i in range(shorter) if first[i] != second[i]), shorter)


def _pairs(columns: dict[str, int], before: str, after: str) -> tuple[list[int], list[int]] | None:
    """The columns matched by putting `after` in the place of `before`, if that matches all."""
    for from_end in (False, True):
        matched = {}
        for key, index in columns.items():
            places = [i for i in range(len(key) + 1) if key.startswith(before, i)]
            for place in places[::-1] if from_end else places:
                partner = columns.get(key[:place] + after + key[place + len(before) :])
                if partner is not None and partner != index:
                    matched[index] = partner
                    break
        if sorted([*matched, *matched.values()]) == sorted(columns.values()):
            return list(matched), list(matched.values())
    return None
