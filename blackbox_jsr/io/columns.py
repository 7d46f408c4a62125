"""Which column is what: the trajectory, the step, a state, or something to pass over."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..errors import InputError
from .cells import is_missing
from .table import Table

# A sure name settles a column's role. A likely one, such as `t` or `id`, can also name a state
# (a temperature, a current), so there the values must agree.
_SURE = {
    "trajectory": (
        "trajectory trajectories traj run trial episode experiment trace rollout "
        "test sim simulation"
    ),
    "step": "step steps timestep iteration iter tick",
    "time": "time times timestamp seconds elapsed datetime date zeit temps tiempo",
    "mode": "mode modes switch switching subsystem regime modus",
    "index": "index idx unnamed row",
}
_LIKELY = {
    "id": "trajectory",
    "i": "trajectory",
    "sample": "step",
    "k": "step",
    "n": "step",
    "t": "time",
    "sigma": "mode",
    "σ": "mode",
    "m": "mode",
    "q": "mode",
    "j": "mode",
}
_FILLERS = frozenset(
    {"id", "no", "nr", "num", "number", "index", "idx", "active", "label", "sample"}
)
_UNITS = frozenset(
    {"s", "ms", "us", "sec", "secs", "seconds", "min", "h", "in", "stamp", "sim", "k"}
)
_ROLES = {word: role for role, words in _SURE.items() for word in words.split()}

NAME_THE_STATES = "Name the state columns with states= (--states)"


class Roles(NamedTuple):
    """Column numbers."""

    states: list[int]
    trajectory: int | None = None
    clock: int | None = None
    counts_steps: bool = False


def plain(name: str) -> str:
    """A name without case or padding."""
    return " ".join(name.casefold().split())


def whole(column: Array) -> bool:
    """Whether a column holds whole numbers only."""
    return column.dtype != object and all(
        (part == np.rint(part)).all() for part in (column[:64], column)
    )


def assign(table: Table, states: Sequence[str | int] | None, layout: str | None) -> Roles:
    """The roles, by the header or, if there is none, by the values."""
    chosen = None if states is None else [_position(table, state) for state in states]
    if chosen is not None and len(set(chosen)) < len(chosen):
        raise InputError("states names a column twice.")
    others = [index for index in range(len(table.columns)) if index not in (chosen or ())]
    roles = _by_values(table, others, layout) if table.names is None else _by_names(table, others)
    if chosen is not None:
        return roles._replace(states=chosen)
    if not roles.states:
        raise InputError(f"has no state columns. {NAME_THE_STATES}.")
    return roles._replace(states=_in_numbered_order(table, roles.states))


def are_two_points(names: list[str]) -> bool:
    """Whether the names are like `x1, y1, x2, y2`: two points of the plane, or two pairs."""
    return re.fullmatch(r"x(_?\d) y\1 x(_?\d) y\2", " ".join(names)) is not None


def _in_numbered_order(table: Table, states: list[int]) -> list[int]:
    """`x2, x1` as `x1, x2`, and `y1, x1` as `x1, y1`, if all the names are of that form."""
    names = [plain(table.names[index]) if table.names else "" for index in states]
    matches = [re.fullmatch(r"([xy])_?(\d+)", name) for name in names]
    keys = {i: (m[1], int(m[2])) for i, m in zip(states, matches, strict=True) if m}
    if len(keys) < len(states) or are_two_points(names):
        return states
    return sorted(states, key=keys.__getitem__)


def _position(table: Table, state: str | int) -> int:
    names = [plain(name) for name in table.names or ()]
    if isinstance(state, str) and plain(state) in names:
        exact = table.names is not None and state in table.names
        return (table.names or []).index(state) if exact else names.index(plain(state))
    if str(state).isdecimal() and 1 <= int(state) <= len(table.columns):
        return int(state) - 1
    known = f"one of {', '.join(table.names)}, or " if table.names else ""
    raise InputError(
        f"has no column {state!r}. Give {known}a number from 1 to {len(table.columns)}."
    )


def _by_names(table: Table, indexes: list[int]) -> Roles:
    assert table.names is not None
    found: dict[str | None, list[int]] = {}
    guesses = [(index, *_role(table.names[index])) for index in indexes]
    for index, role, sure in sorted(guesses, key=lambda guess: not guess[2]):
        if not sure and not _fits(role, table.columns[index]):
            role = None
        found.setdefault(role, []).append(index)
    states = sorted(found.get(None, []))
    # Text such as a comment or an operator's name. A state with a bad cell is still a state.
    states = [index for index in states if not _is_text(table.columns[index])]
    clocks = found.get("step", []) + found.get("time", [])
    groups = found.get("trajectory", [])
    if not groups and clocks:  # any column that is constant between two restarts of the clock
        spare = [i for i in indexes if i not in clocks and i not in found.get("mode", [])]
        groups = [i for i in spare if _labels_runs(table.columns[i], table.columns[clocks[0]])]
        states = [index for index in states if index not in groups[:1]]
    trajectory = groups[0] if groups else None
    if len(groups) > 1:  # the finest one, but a row counter can be called `id` too
        counts = {index: distinct(table.columns[index]) for index in groups}
        trajectory = max(groups, key=lambda index: counts[index] % len(table.columns[index]))
    clock = clocks[0] if clocks else None
    return Roles(states, trajectory, clock, clock in found.get("step", []))


def _role(name: str) -> tuple[str | None, bool]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", name))
    words = re.findall(r"[^\W\d_]+", spaced.casefold())
    if not name or name == "#" or words[:1] == ["unnamed"]:
        return "index", True
    if re.search(r"\d", spaced):
        return None, True
    core = [word for word in words if word not in _FILLERS] or words[-1:]
    if len(core) == 1 and core[0] not in _ROLES:
        core = [re.sub(r"(?<=...)(id|no|nr|num|number|index)$", "", core[0])]
    if core == ["time", "step"]:
        return "step", True
    if len(core) > 1 and set(core) - _UNITS <= {"time", "t", "elapsed"} and set(core) - _UNITS:
        return "time", "t" not in core
    if len(core) == 1 and core[0] in _ROLES:
        return _ROLES[core[0]], True
    if len(core) == 1 and core[0] in _LIKELY:
        return _LIKELY[core[0]], False
    return next((_ROLES[word] for word in reversed(core) if word in _ROLES), None), False


def _fits(role: str | None, column: Array) -> bool:
    if role != "time":
        return whole(column) or _is_text(column)
    if column.dtype == object:
        return _is_text(column)
    return distinct(column) <= len(column) // 2 or bool((np.diff(column) > 0).all())


def _is_text(column: Array) -> bool:
    if column.dtype != object:
        return False
    cells = [cell for cell in column[:2000] if isinstance(cell, float) or not is_missing(cell)]
    return bool(cells) and all(
        isinstance(cell, str) and re.search(r"[^\W\deE]|:", cell) for cell in cells
    )


def distinct(column: Array) -> int:
    """How many different values a column holds."""
    return len(set(column)) if column.dtype == object else len(np.unique(column))


def _labels_runs(labels: Array, clock: Array) -> bool:
    """Whether every label goes with each value of the clock exactly once."""
    if not (whole(labels) or _is_text(labels)):
        return False
    runs, ticks = distinct(labels), distinct(clock)
    return (
        ticks > 1
        and runs > 1
        and runs * ticks >= len(labels) > runs * (ticks - 1)
        and (len(set(zip(labels[:5000], clock[:5000], strict=True))) == len(labels[:5000]))
    )


def _by_values(table: Table, indexes: list[int], layout: str | None) -> Roles:
    columns = table.columns
    if len(indexes) > 2 - (len(indexes) < len(columns)) and _is_counter(columns[indexes[0]]):
        indexes = indexes[1:]
    if layout == "wide" or len(indexes) < 2:
        return Roles(indexes)
    first, second = indexes[:2]
    if not (whole(columns[first]) or _is_text(columns[first])):
        if layout == "long" or distinct(columns[first]) <= len(columns[first]) // 2:
            raise InputError(
                "has no header, and its first column is not a trajectory number. Add a header, or "
                "pass layout='wide' (--layout wide) if each row is x and then y."
            )
        return Roles(indexes)
    runs, ticks = distinct(columns[first]), distinct(columns[second])
    if layout == "long" or (
        runs * ticks <= 2 * len(columns[first]) and ticks < runs < len(columns[first]) and runs > 2
    ):
        return Roles(indexes[2:], first, second, whole(columns[second]))
    if runs == 2 == len(indexes) and set(columns[first]) == {-1.0, 1.0}:
        return Roles(indexes)  # one state, started at ±1
    raise InputError(
        "has no header, and its layout is ambiguous. Pass layout='long' (--layout long) for "
        "trajectory, step, x1, ..., or layout='wide' for x1, ..., xn, y1, ..., yn."
    )


def _is_counter(column: Array) -> bool:
    """A row index as pandas writes it, in any order."""
    return len(column) > 2 and whole(column) and distinct(column) == len(column)
