"""What a column's name and its values suggest."""

import re

import numpy as np

from ..common.arrays import Array
from .table import Column, Table, convert, decimal_marks, is_missing

# No name settles a role unless the values agree. A likely one, such as `t` or `id`, names a state
# (a temperature, a current) so often that it yields to a sure one.
_SURE = {
    "trajectory": (
        "trajectory trajectories traj run trial episode experiment trace rollout "
        "test sim simulation"
    ),
    "step": "step steps timestep iteration iter tick",
    "time": "time times timestamp timestamps seconds elapsed datetime date zeit temps tiempo",
    "mode": "mode modes switch switching subsystem regime modus label labels",
    "node": "node nodes",
    "note": "comment comments note notes remark remarks",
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
_COUNTING_DOWN = {"remaining", "left", "countdown", "until"}
_PARTS_OF_TIME = (
    "quarter month week weekday day hour hr minute min second sec msec usec nsec nanosec"
)
_UNITS = frozenset(
    {"s", "ms", "us", "sec", "secs", "seconds", "min", "h", "in", "stamp", "sim", "k"}
)
_ROLES = {word: role for role, words in _SURE.items() for word in words.split()}


def plain(name: str) -> str:
    """A name without case or padding."""
    return " ".join(name.casefold().split())


def are_two_points(names: list[str]) -> bool:
    """Whether the names are like `x1, y1, x2, y2`: two points of the plane, or two pairs."""
    return re.fullmatch(r"x(_?\d) y\1 x(_?\d) y\2", " ".join(names)) is not None


def suggested_role(name: str) -> tuple[str | None, bool]:
    """The role, and whether the name is a sure one for it."""
    words = _words(name)
    if not name or name == "#" or words[:1] == ["unnamed"]:
        return "index", True
    if re.match(r"[^(\[]*\d", name) or counts_down(name):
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


def counts_down(name: str) -> bool:
    """Whether a name says that its time is meant to run back, as `time_left` does."""
    return bool(_COUNTING_DOWN & set(_words(name)))


def is_part_of_time(name: str) -> bool:
    """Whether a name is that of a field of a date or a time, as `hour` is."""
    return plain(name).removesuffix("s") in _PARTS_OF_TIME.split()


def _words(name: str) -> list[str]:
    """Those before any bracket, however they are joined."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", name))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def family(name: str) -> str | None:
    """The letter of a name such as `x[0]` or `xout[1]`, as python-control and Simulink give."""
    found = re.fullmatch(r"([xuy])(?:out)?\[\d+\]", plain(name))
    return found and found[1]


def marks_state(name: str) -> bool:
    """Whether a name says that it is a state, as `x[0]`, `x(1)` and `state_1` do."""
    return (
        re.fullmatch(r"x(?:out)?[\[(]\d+[\])]|states?[ _.\[(]?\d+[\])]?", plain(name)) is not None
    )


def is_generic(names: list[str]) -> bool:
    """Whether a program made the names up, as MATLAB's `Var1`."""
    return len(names) > 1 and any(
        [plain(name) for name in names] == [f"{stem}{i + 1}" for i in range(len(names))]
        for stem in ("var", "column", "column ", "col")
    )


def suggests_input(name: str) -> bool:
    """Whether a name is usual for an input."""
    return (
        re.fullmatch(
            r"(?:u|inputs?|ref|reference|setpoint|command)[ _]?\d*(?: ?[(\[].*)?", plain(name)
        )
        is not None
    )


# What a column's values look like, whatever it is called.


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
