"""Matches the names of initial states with those of the next ones."""

import re
from itertools import chain

from ..errors import InputError
from .names import are_two_points, plain
from .options import spelled
from .table import Table

_MARKERS = (
    "x,0,in,init,initial,start,before,prev,previous,old,now,current,k,t,",
    "y,1,out,final,end,after,next,new,plus,+,',k+1,t+1,p,n,f,2",
)
_BEFORE, _AFTER = (words.split(",") for words in _MARKERS)


def pair_by_name(table: Table, chosen: list[int]) -> tuple[list[int], list[int]] | None:
    """Two groups of columns whose names differ by one marker, as `pos` and `pos_next` do."""
    if table.names is None:
        return None
    keys = {index: re.sub(r"[\s_.()\[\]{}-]", "", plain(table.names[index])) for index in chosen}
    columns = {key: index for index, key in keys.items()}
    if not columns:
        return None
    if len(columns) < len(keys):
        order = list(keys.values())
        half = len(order) // 2
        return (list(keys)[:half], list(keys)[half:]) if order[:half] == order[half:] else None
    if are_two_points(list(columns)):
        names = list(map(table.name, chosen))
        ways = (spelled(states=",".join(order)) for order in (names, names[::2] + names[1::2]))
        raise InputError(
            "its names pair up in two ways. Name the initial states and then the final ones: "
            f"{' or '.join(ways)}."
        )
    readings = []
    first, *others = columns
    for old, new in dict.fromkeys(_difference(first, other) for other in others):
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
    for key in chain(reversed(columns), columns):  # most markers fail at once
        if not (_partners(columns, key, before, after) or _partners(columns, key, after, before)):
            return None
    for end in (0, -1):
        found = {index: _partners(columns, key, before, after) for key, index in columns.items()}
        matched = {index: partners[end] for index, partners in found.items() if partners}
        if sorted([*matched, *matched.values()]) == sorted(columns.values()):
            return list(matched), list(matched.values())
    return None


def _partners(columns: dict[str, int], key: str, before: str, after: str) -> list[int]:
    """The columns whose name is `key` with `after` in one place of `before`."""
    places = (place for place in range(len(key) + 1) if key.startswith(before, place))
    names = (key[:place] + after + key[place + len(before) :] for place in places)
    return [columns[name] for name in names if name in columns and name != key]
