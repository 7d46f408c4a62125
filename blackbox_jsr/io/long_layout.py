"""Tables with one row for each state: `trajectory, step, x1, ...`."""

import re
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import InputError
from . import names as naming
from . import times
from .formats.cells import is_missing
from .options import Options, spelled
from .roles import Roles, run_keys
from .runs import FoundRuns
from .table import Table
from .values import whole

JITTER = 0.25  # of the sampling period
REPAIR = "Repair it or run that trajectory again: dropping it would bias the bound."
AS_A_LOG = "Or read it as a log, with load_log or the default certifier of the command line."


def read_long(table: Table, roles: Roles, options: Options) -> FoundRuns:
    """The runs, in the order of their labels."""
    clock = _clock(table, roles)
    kept = _without_event_rows(table, roles, clock)
    passed = [f"{len(table) - len(kept)} repeated rows"] * (len(kept) < len(table))
    if passed and clock is not None:
        table, clock = table.pick(kept), clock[kept]
    keys = _keys(table, roles, clock)
    order = _order(table, keys, clock)
    starts = np.flatnonzero(np.r_[True, np.diff(keys[order]) != 0, True])
    sizes = np.diff(starts)
    if sizes.max() < 2:
        raise InputError(
            "each trajectory has only its initial state. Add a row for each later step."
        )
    why = _why_only_a_log(table, roles, order, starts)
    if options.log or (why and options.log is None):
        _find_inputs(table, roles, options)
    if why and options.log is False and sizes.min() < sizes.max():
        raise InputError(f"{why} {AS_A_LOG}")
    length = None if clock is None else _span(table, order, clock[order], starts, roles, options)
    states = np.column_stack([table.numbers(index, REPAIR)[order] for index in roles.states])
    if options.states is None:
        refuse_non_states(table, [[index] for index in roles.states], states, starts, options)
    if (
        len(sizes) > 7
        and (same := np.ptp(states[starts[:-1]], axis=0) == 0).any()
        and len(same) > 1
    ):
        name = table.label(roles.states[same.argmax()])
        why = why or f"every run starts with the same {name}, so not at random."
    acting = np.ones(len(table), bool)  # the rows on which a step follows
    acting[order[starts[1:] - 1]] = False

    def by_run(rows: Any) -> list[Any]:
        return np.split(rows[order], starts[1:-1])

    inputs = [
        table.numbers(index, "Fill it in, or cut the run in two there.", acting)
        for index in roles.inputs
    ]
    wanted = options.log is not False and (options.log or why or options.mode or options.node)
    return FoundRuns(
        runs=states.reshape(len(sizes), sizes[0], -1)
        if sizes.min() == sizes.max()
        else np.split(states, starts[1:-1]),
        length=length or options.length,
        names=table.names
        and [table.names[index] or f"column {index + 1}" for index in roles.states],
        inputs=by_run(np.column_stack(inputs)) if inputs else None,
        input_names=list(map(table.name, roles.inputs)),
        labels=by_run(_labels(table, roles.mode[0], acting)) if roles.mode and wanted else None,
        label_name=table.name(roles.mode[0]) if roles.mode else "",
        nodes=by_run(_labels(table, roles.node[0], acting | True))
        if roles.node and wanted
        else None,
        passed=passed + [table.name(index) for index in roles.mode + roles.node if not wanted],
        where=lambda run, time: table.where(order[starts[run] + time]),
        only_a_log=why and f"{why} {AS_A_LOG}",
    )


def refuse_non_states(
    table: Table, columns: list[list[int]], states: Array, starts: Array, options: Options
) -> None:
    """Refuse a state that behaves like a mode or a clock, whatever it is called."""
    if len(states) < 16 or len(columns) < 2:
        return
    within = np.delete(
        np.arange(min(len(states), 2**16) - 1),
        starts[1:-1][starts[1:-1] < min(len(states), 2**16)] - 1,
    )
    discrete = [whole(column) for column in states.T]
    for index, column in enumerate(states.T):
        rises = column[within + 1] - column[within]
        ticking = (
            len(rises) > 7 and rises[0] > 0 and np.allclose(rises, rises[0], rtol=1e-6, atol=0)
        )
        if ticking or not np.ptp(column) or (discrete[index] and not all(discrete)):
            name, long = ",".join(map(table.name, columns[index])), len(columns[index]) == 1
            ways = [f"{spelled(ignore=name)} if it is none"]
            if long and discrete[index] and not ticking and options.mode is None:
                ways.append(f"{spelled(mode=name)} if it is the mode")
            every = ",".join(
                table.name(one[end]) for end in range(len(columns[0])) for one in columns
            )
            raise InputError(
                f"column {table.label(columns[index][0])} looks like a mode, a time or a label, "
                f"and not like a state. Pass {', '.join(ways)}, or {spelled(states=every)} if it "
                "is a state."
            )


def _find_inputs(table: Table, roles: Roles, options: Options) -> None:
    """In a log, `u1` beside `x1` is an input. Other such names are too doubtful."""
    if options.states is not None or options.inputs is not None or table.names is None:
        return
    names = {index: naming.plain(table.names[index]) for index in roles.states}
    likely = [index for index, name in names.items() if naming.suggests_input(name)]
    others = [index for index in names if index not in likely]
    if not likely or not others or "v" in names.values():
        return
    if all(re.fullmatch(r"[xy]_?\d*", names[index]) for index in others):
        roles.inputs, roles.states = roles.inputs + likely, others
        return
    inputs, every = (",".join(map(table.name, part)) for part in (likely, roles.states))
    raise InputError(
        f"column {table.label(likely[0])} may be an input or a state. Pass "
        f"{spelled(inputs=inputs)} or {spelled(states=every)}."
    )


def _clock(table: Table, roles: Roles) -> Array | None:
    if not roles.time:
        return None
    column = table.columns[roles.time[0]]
    clock = times.seconds(column)
    if not (finite := np.isfinite(clock)).all():
        cell = column.cell(row := int(finite.argmin()))
        if not isinstance(cell, str) or is_missing(cell):
            what = "is missing"
        else:
            what = f"is {cell[:40]!r}, which is no step or time"
        raise InputError(
            f"{table.where(row)}: the value in column {table.label(roles.time[0])} {what}. Write "
            "it as the others are."
        )
    return clock


def _without_event_rows(table: Table, roles: Roles, clock: Array | None) -> Array:
    """Some solvers write the same states twice at an event. The later row has the new mode."""
    if clock is None:
        return np.arange(len(table))
    rows = np.flatnonzero(np.diff(clock) == 0)
    columns = [table.columns[index].ranks for index in roles.run + roles.states if len(rows)]
    for column in columns + ([] if table.parts is None else [table.parts]):
        rows = rows[column[rows] == column[rows + 1]]
    return np.delete(np.arange(len(table)), rows)


def _keys(table: Table, roles: Roles, clock: Array | None) -> Array:
    for index in roles.run:
        column = table.columns[index]
        if column.codes is None or 2 * np.count_nonzero(column.codes >= 0) < len(column):
            table.numbers(index, "Give each row the label of its run.")
        elif missing := [
            code for code, text in enumerate(column.texts) if len(text) < 8 and is_missing(text)
        ]:
            row = int(np.isin(column.codes, missing).argmax())
            raise InputError(
                f"{table.where(row)}: the value in column {table.label(index)} is missing."
            )
    keys = run_keys(table, roles.run)
    if roles.run and keys is not None:
        return keys
    restarts = np.zeros(len(table) - 1, bool) if clock is None else np.diff(clock) < 0
    if clock is not None and not np.ptp(clock):
        restarts |= True
    return np.append(0, np.cumsum(restarts if keys is None else restarts | (np.diff(keys) != 0)))


def _order(table: Table, keys: Array, clock: Array | None) -> Array:
    rising = np.diff(keys)
    if clock is None:
        if np.count_nonzero(rising) + 1 != len(np.unique(keys)):
            raise InputError(
                "has no step column, and the rows of its trajectories are mixed. Add a step column."
            )
        return np.argsort(keys, kind="stable")
    if ((rising > 0) | ((rising == 0) & (np.diff(clock) > 0))).all():
        return np.arange(len(keys))
    order = np.lexsort((clock, keys))
    twice = (np.diff(keys[order]) == 0) & (np.diff(clock[order]) == 0)
    if twice.any():
        first, second = order[twice.argmax() :][:2]
        if second == first + 1:
            raise InputError(
                f"{table.where(second)} repeats the step or time of {table.where(first)} with "
                "other states, as at an event that resets them or with times of too few digits. "
                "Keep one row for each step."
            )
        raise InputError(
            f"{table.where(second)} repeats the trajectory and the step of {table.where(first)}. "
            "Remove the copy, or give each trajectory its own number."
        )
    return order


def _why_only_a_log(table: Table, roles: Roles, order: Array, starts: Array) -> str | None:
    sizes = np.diff(starts)
    points = int(np.bincount(sizes).argmax())
    if (sizes != points).any():
        odd = int((sizes != points).argmax())
        row = int(order[starts[odd]])
        label = table.columns[roles.run[-1]].cell(row) if roles.run else f"number {odd + 1}"
        return (
            f"{table.where(row)}: trajectory "
            f"{label if isinstance(label, str) else f'{label:.15g}'} has {sizes[odd]} "
            f"state{'s' * int(sizes[odd] > 1)}, but the others have {points}. Give every "
            "trajectory the same length."
        )
    if len(sizes) == 1 and points > (16 if roles.run else 2):
        return (
            "holds one long run, or has no trajectory column. Trajectories are many short runs, "
            "each from a fresh random state; cutting one run into pairs does not give that."
        )
    if roles.inputs:
        return f"has the input {table.label(roles.inputs[0])}, and trajectories have none."
    return None


def _span(
    table: Table, order: Array, clock: Array, starts: Array, roles: Roles, options: Options
) -> int | None:
    """Check the spacing. Returns the steps from first to last row, if a row is not one step."""
    later = np.delete(np.arange(1, len(clock)), starts[1:-1] - 1)
    gaps, sizes = clock[later] - clock[later - 1], np.diff(starts)
    period = float(np.sort(gaps)[(len(gaps) - 1) // 2])
    exact = roles.counts_steps and whole(gaps)
    if (uneven := np.abs(gaps - period) > (0 if exact else JITTER * period)).any():
        raise InputError(
            f"{table.where(order[later[uneven.argmax()]])}: the step or time jumps by "
            f"{gaps[uneven.argmax()]:g}, where the others jump by {period:g}. A row is missing, a "
            "new run lacks a label of its own, or the sampling is uneven."
        )
    firsts = clock[starts[:-1]]
    late = firsts != np.median(firsts)
    if exact and not options.log and sizes.min() == sizes.max() and 0 < late.sum() < len(late) / 2:
        raise InputError(
            f"{table.where(order[starts[late.argmax()]])}: this trajectory starts at step "
            f"{firsts[late.argmax()]:g}, and the others at {np.median(firsts):g}. Its initial "
            "state may be missing."
        )
    span, length = int(sizes.max()) - 1, options.length
    if exact and period > 1 and length is None:
        if options.log or sizes.min() < sizes.max() or len(sizes) == 1:
            name = table.name(roles.time[0])
            raise InputError(
                f"the step column advances by {period:g}, and a log needs every step. If each row "
                f"is one step all the same, pass {spelled(ignore=name)}."
            )
        raise InputError(
            f"the step column advances by {period:g}. Pass the number of switching steps from "
            f"first to last row: {spelled(length=int(span * period))}, or {spelled(length=span)} "
            "if each row is one step."
        )
    if length not in (None, span) and span > 1 and not (exact and length == span * period):
        raise InputError(f"length is {length}, but the trajectories have {span} steps.")
    return length


def _labels(table: Table, index: int, needed: Array) -> Array:
    """The cells, as whole numbers or text."""
    column = table.columns[index]
    missing = [code for code, text in enumerate(column.texts) if is_missing(text)]
    absent = ~np.isfinite(column.values)
    if column.codes is not None:
        absent = np.where(column.codes < 0, absent, np.isin(column.codes, missing))
    if (absent & needed).any():
        raise InputError(
            f"{table.where(int((absent & needed).argmax()))}: the value in column "
            f"{table.label(index)} is missing. Fill it in, or pass "
            f"{spelled(ignore=table.name(index))}."
        )
    if column.codes is None and whole(column.values):
        return np.nan_to_num(column.values).astype(int)
    cells = column.cells()
    return np.array(
        [
            one if isinstance(one, str) else int(one) if one.is_integer() else f"{one:g}"
            for one in cells
        ],
        object,
    )
