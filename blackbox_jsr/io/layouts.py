"""Decides how the rows of a table make runs."""

import re
from typing import Any

import attrs
import numpy as np

from ..errors import InputError
from . import names as naming
from .long_layout import REPAIR, read_long, refuse_non_states
from .options import Ambiguous, Options, spelled
from .pairing import pair_by_name
from .roles import Roles, assign, run_keys
from .runs import FoundRuns
from .table import Table
from .values import unit_rows


def from_table(table: Table, options: Options) -> FoundRuns:
    """The runs that a table holds."""
    options.forbid(["variable"], "this is a table, and not a file of arrays")
    table, roles = assign(_turned(table, options), options)
    layout, doubts = (options.layout, []) if options.layout else _layout(table, roles, options)
    if layout in ("long", "run"):
        reading = read_long(table, roles, options)
    else:
        options.forbid(
            ["run", "time", "node", "inputs"], f"in the {layout} layout each row is a whole run"
        )
        roles.ignore += roles.run + roles.time + roles.mode + roles.node
        if layout == "wide":
            reading = _read_wide(table, roles, options)
        else:
            reading = _read_rows(table, roles, options)
    passed = [
        table.label(index).strip("'").replace("number ", "column ")
        for index in sorted(roles.ignore)
    ]
    return attrs.evolve(reading, passed=passed + reading.passed, doubts=doubts)


def _turned(table: Table, options: Options) -> Table:
    """A table with no header may have a column for each sample."""
    if table.names is not None:
        options.forbid(["axes"], "this table has a header")
        return table
    if options.axes is None:
        if (
            2 <= len(table) < len(table.columns)
            and table.parts is None
            and not (options.layout or options.states)
        ):
            raise Ambiguous(
                f"the axes of its {len(table)} × {len(table.columns)} numbers are ambiguous: each "
                "column may be a sample",
                [{"axes": "state,trajectory"}, {"axes": "state,step"}],
            )
        return table
    if len(options.axes) != 2 or set(options.axes) - {"trajectory", "step"} != {"state"}:
        raise InputError(
            f"axes must be state with trajectory or step, in the table's order, not {options.axes}."
        )
    if options.axes[1] == "state":
        return table
    rows = np.column_stack([table.numbers(index, REPAIR) for index in range(len(table.columns))])
    parts = (
        [rows] if table.parts is None else np.split(rows, np.flatnonzero(np.diff(table.parts)) + 1)
    )
    turned = Table.of_array(np.vstack([part.T for part in parts]))
    if len(parts) == 1:
        return turned
    return attrs.evolve(turned, parts=np.repeat(np.arange(len(parts)), rows.shape[1]))


def _layout(table: Table, roles: Roles, options: Options) -> tuple[str, list[dict[str, Any]]]:
    """The layout, and the options for others that the table could also have."""
    states, trusted = roles.states, options.states is not None
    keys = [
        key
        for key in (
            run_keys(attrs.evolve(table, parts=None), roles.run),
            *(table.columns[i].ranks for i in roles.time),
        )
        if key is not None
    ]
    repeats = keys and (
        len(np.unique(keys[0][:64])) < len(keys[0][:64]) or len(np.unique(keys[0])) < len(table)
    )
    if "step" in (options.axes or ()) or roles.inputs or roles.node or options.time or options.run:
        return "long", []
    if repeats and (roles.run or table.parts is None):
        return "long", []
    # One row for each number or time: pairs, or else initial states alone or one long run.
    even, wide = len(states) % 2 == 0, dict[str, Any](layout="wide")
    generic = table.names is None or naming.is_generic(table.names)
    paired = not (trusted or generic or options.outputs) and pair_by_name(table, states) is not None
    one_each = table.parts is not None and len(states) == 2  # such as `x, y` for a plane
    if paired and ((options.log and roles.time) or one_each):
        return "long", [wide]
    if (
        "trajectory" in (options.axes or ())
        or paired
        or (trusted and options.log is False and table.parts is None)
    ):
        return "wide", [{"layout": "run"}]
    on_sphere = even and len(table) > 2 and unit_rows(table, states[: len(states) // 2])
    plain_names = trusted or generic or not (roles.time or _one_series(table, states))
    if on_sphere and plain_names and not options.outputs:
        return "wide", []
    starts = [size for size in range(2, len(states) // 2) if not len(states) % size]
    rows = [{"layout": "rows", "length": len(states) // size - 1} for size in starts]
    for size, option in zip(starts, rows, strict=True):
        if unit_rows(table, states[:size]) and len(table) > 2:
            raise Ambiguous(
                f"its layout is ambiguous: the first {size} of its {len(states)} columns have "
                "length 1, as if each row were a whole run",
                [option, *[wide] * even],
            )
    if roles.time or table.parts is not None or options.log or options.outputs:
        return "long", [wide] * even
    if generic or trusted:
        return ("wide", [{"layout": "run"}, *rows]) if even else (_run_or_wide(options), rows)
    short_of_one = not even and unit_rows(table, states[: len(states) // 2 + 1])
    if options.log is None and not (on_sphere or short_of_one):
        return "long", [wide] * even + rows
    if not even:
        return "wide", []
    raise InputError(
        "its layout is ambiguous: there is no trajectory column, and the names do not pair up like "
        f"x1, x2, y1, y2. If each row is x and then y, pass {spelled(**wide)}."
    )


def _run_or_wide(options: Options) -> str:
    return "wide" if options.log is False else "long"


def _one_series(table: Table, columns: list[int]) -> bool:
    """Whether the names leave it open that all columns are states of one moment."""
    return len({re.sub(r"[\d\W_]", "", naming.plain(table.name(index))) for index in columns}) == 1


def _read_wide(table: Table, roles: Roles, options: Options) -> FoundRuns:
    """One row for each trajectory: `x1, ..., xn, y1, ..., yn`."""
    columns, trusted = roles.states, options.states is not None
    half, odd = divmod(len(columns), 2)
    halves = (None if trusted else pair_by_name(table, columns)) or (columns[:half], columns[half:])
    if odd or not half:
        raise InputError(
            f"has {len(columns)} state columns and no trajectory column, which fits neither "
            "trajectory, step, x1, ... nor x1, ..., xn, y1, ..., yn. Remove the column that is no "
            "state; or, if the rows are one run, read it as a log."
        )
    runs = np.stack(
        [np.column_stack([table.numbers(i, REPAIR) for i in part]) for part in halves], axis=1
    )
    if not trusted:
        pairs = [[one, other] for one, other in zip(*halves, strict=True)]
        refuse_non_states(
            table, pairs, runs.reshape(-1, half), np.arange(0, 2 * len(runs) + 1, 2), options
        )
    labels = None
    if roles.mode and options.mode:
        labels = [[table.columns[roles.mode[0]].cell(row)] for row in range(len(table))]
    names = table.names and [table.names[index] for index in halves[0]]
    return FoundRuns(runs=runs, length=options.length, names=names, labels=labels)


def _read_rows(table: Table, roles: Roles, options: Options) -> FoundRuns:
    """One row for each trajectory, with all its states in order of time."""
    if options.length is None or len(roles.states) % (options.length + 1):
        raise InputError(
            f"the rows layout needs the length: its {len(roles.states)} columns must be "
            "length + 1 states."
        )
    rows = np.column_stack([table.numbers(index, REPAIR) for index in roles.states])
    return FoundRuns(runs=rows.reshape(len(rows), options.length + 1, -1), length=options.length)
