"""Matches the names of initial states with those of the next ones."""

import re
from itertools import product
from typing import NamedTuple

from .names import plain
from .table import Table

# Only a sure marker says by itself that a row is a pair: `x, y` and `x, x'` are also two states.
_SURE = ("next", "new", "plus", "+", "k+1", "t+1", "after", "post", "end", "final")
_AFTER = (*_SURE, "out", "'", "p", "n", "f", "", "y", "1", "2")  # in `x0, x1, y0, y1`, y decides
_EARLIER = (
    "init",
    "initial",
    "start",
    "before",
    "pre",
    "prev",
    "previous",
    "tprev",
    "kprev",
    "old",
    "now",
)
_LAGGED = ("lag1", "lagged", "lag")
_BEFORE = ("", *_EARLIER, *_LAGGED, "current", "k", "t", "in", "x", "0")


class Pairs(NamedTuple):
    """The columns of the two ends."""

    before: list[int]
    after: list[int]
    sure: bool


def pair_by_name(table: Table, chosen: list[int]) -> Pairs | None:
    """Columns whose names differ by a known marker: all of them, or some under a sure one."""
    if table.names is None or not chosen:
        return None
    keys = [_key(table.names[index]) for index in chosen]
    columns, half = dict(zip(keys, chosen, strict=True)), len(keys) // 2
    if len(columns) < len(keys):
        return Pairs(chosen[:half], chosen[half:], False) if keys[:half] == keys[half:] else None
    partial, every = None, " ".join(keys)
    # Two halves may also differ by a marker of the user's own, as `p_a, v_a, p_b, v_b` do.
    own = [_difference(keys[half], keys[0])] * (half > 1)
    for after, before in [*product(_AFTER, _BEFORE), *own]:
        # Beside a bare name, only a word such as `prev` marks the earlier state.
        if after not in every or before not in every or (not after and len(before) < 3):
            continue
        matched = _matched(columns, before, after)
        pairs = Pairs(list(matched), list(matched.values()), after in _SURE)
        if sorted(pairs.before + pairs.after) == sorted(chosen):
            return pairs
        if matched and pairs.sure and not set(pairs.before) & set(pairs.after):
            partial = partial or pairs
    return partial


def _key(name: str) -> str:
    """A name without its punctuation. The minus of `k-1` says something, so it becomes a word."""
    worded = re.sub(r"(?<=[kt]) ?- ?1(?!\d)", "prev", plain(name))
    return re.sub(r"[\s_.()\[\]{}-]", "", worded)


def _difference(first: str, second: str) -> tuple[str, str]:
    """What is left of two names without their common start and end."""
    while first and first[:1] == second[:1]:
        first, second = first[1:], second[1:]
    while first and first[-1:] == second[-1:]:
        first, second = first[:-1], second[:-1]
    return first, second


def _matched(columns: dict[str, int], before: str, after: str) -> dict[int, int]:
    """For each column, the one whose name has `after` in one place of `before`."""
    matched = {}
    for key, index in columns.items():
        places = (place for place in range(len(key) + 1) if key.startswith(before, place))
        for name in (key[:place] + after + key[place + len(before) :] for place in places):
            if name in columns:
                matched[index] = columns[name]
    return matched
