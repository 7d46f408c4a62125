"""Tables with one row for each state: `trajectory, step, x1, ...`."""

import numpy as np

from .._arrays import Array
from ..errors import InputError
from .cells import is_missing
from .columns import NAME_THE_STATES, Roles, whole
from .table import Table, numeric

JITTER = 0.25  # of the sampling period


def read_long(table: Table, roles: Roles, length: int | None, trusted: bool) -> tuple[Array, int]:
    """The states, shape `(N, points, n)`, and the number of steps from first to last."""
    values = [numeric(table, index) for index in roles.states]
    clock = None if roles.clock is None else _clock(table, roles.clock)
    labels = _labels(table, roles, clock)
    order = _order(table, labels, clock)
    starts = np.flatnonzero(np.r_[True, labels[order][1:] != labels[order][:-1]])
    sizes = np.diff(np.r_[starts, len(order)])
    points = int(np.bincount(sizes).argmax())
    if (sizes != points).any():
        odd = int((sizes != points).argmax())
        row = int(order[starts[odd]])
        raise InputError(
            f"{table.where(row)}: trajectory {_name(table, roles, row, odd)} has {sizes[odd]} "
            f"state{'s' * int(sizes[odd] > 1)}, but the others have {points}. Give every "
            "trajectory the same length."
        )
    if points < 2:
        raise InputError(
            "each trajectory has only its initial state. Add a row for each later step."
        )
    rows = order.reshape(-1, points)
    span = (
        points - 1 if clock is None else _span(table, rows, clock[rows], roles.counts_steps, length)
    )
    if length not in (None, span) and points > 2:
        raise InputError(f"length is {length}, but the trajectories have {span} steps.")
    states = np.stack([column[rows] for column in values], axis=-1)
    if not trusted:
        check_states(table, roles.states, states[:, 0], states[:, 1:])
    return states, length or span


def check_states(table: Table, columns: list[int], initial: Array, later: Array) -> None:
    """Refuse a column that behaves like a mode or a clock, whatever it is called."""
    if len(initial) < 8:
        return
    discrete = [
        whole(start) and whole(rest.ravel()) for start, rest in zip(initial.T, later.T, strict=True)
    ]
    for index, column in enumerate(columns):
        start = initial[:, index]
        steps = later[..., index].T - start
        ticking = np.ptp(start) == 0 or (
            steps[0, 0] > 0 and np.allclose(steps, steps[..., :1], rtol=1e-6, atol=0)
        )
        if len(columns) > 1 and (ticking or (discrete[index] and not all(discrete))):
            raise InputError(
                f"column {table.label(column)} looks like a mode, a time or a label, and not like "
                f"a state. {NAME_THE_STATES}, with or without it."
            )


def _clock(table: Table, index: int) -> Array:
    column = table.columns[index]
    if column.dtype == object and all(isinstance(cell, str) and ":" in cell for cell in column):
        try:
            moments = [cell if "-" in cell else f"1970-01-01T{cell:0>8}" for cell in column]
            stamps = np.array([moment.removesuffix("Z") for moment in moments], "datetime64[us]")
        except ValueError:
            pass
        else:
            return np.asarray(stamps - stamps.min()).astype(float)
    return numeric(table, index)


def _labels(table: Table, roles: Roles, clock: Array | None) -> Array:
    if roles.trajectory is None:
        if clock is None:
            raise InputError(
                "has neither a trajectory column nor a step column, which the long layout needs."
            )
        restarts: Array = np.r_[0, np.cumsum(np.diff(clock) <= 0)]
        if not restarts[-1] and len(clock) > 2:
            raise InputError(
                "holds one long run, or has no trajectory column. The guarantee needs many short "
                "runs, each from a fresh random state; cutting one run into pairs does not give "
                "that."
            )
        return restarts
    column = table.columns[roles.trajectory]
    if column.dtype != object:
        return numeric(table, roles.trajectory)
    words = [row for row, cell in enumerate(column) if isinstance(cell, str)]
    if 2 * len(words) < len(column):
        numeric(table, roles.trajectory)  # names the first cell that is not a number
    for row in (row for row in words if is_missing(column[row])):
        raise InputError(
            f"{table.where(row)}: the value in column {table.label(roles.trajectory)} is missing."
        )
    texts = [f"{cell:.17g}" if isinstance(cell, float) else cell for cell in column]
    ranks = {text: rank for rank, text in enumerate(sorted(set(texts), key=lambda t: (len(t), t)))}
    return np.array([ranks[text] for text in texts])


def _order(table: Table, labels: Array, clock: Array | None) -> Array:
    rising = np.diff(labels)
    if clock is None:
        if np.count_nonzero(rising) + 1 != len(np.unique(labels)):
            raise InputError(
                "has no step column, and the rows of its trajectories are mixed. Add a step column."
            )
        return np.argsort(labels, kind="stable")
    if ((rising > 0) | ((rising == 0) & (np.diff(clock) > 0))).all():
        return np.arange(len(labels))
    order = np.lexsort((clock, labels))
    twice = (np.diff(labels[order]) == 0) & (np.diff(clock[order]) == 0)
    if twice.any():
        first, second = order[twice.argmax() :][:2]
        raise InputError(
            f"{table.where(second)} repeats the trajectory and the step of {table.where(first)}. "
            "Remove the copy, or give each trajectory its own number."
        )
    return order


def _span(table: Table, rows: Array, clock: Array, counts_steps: bool, length: int | None) -> int:
    gaps = np.diff(clock, axis=1)
    period = float(np.median(gaps))
    uneven = np.abs(gaps - period) > (
        0 if counts_steps and whole(gaps.ravel()) else JITTER * period
    )
    if uneven.any():
        run, step = np.argwhere(uneven)[0]
        raise InputError(
            f"{table.where(rows[run, step + 1])}: the step or time jumps by {gaps[run, step]:g}, "
            f"where the others jump by {period:g}. A row is missing, or the sampling is uneven."
        )
    usual = np.median(clock[:, 0])
    late = clock[:, 0] != usual
    if counts_steps and 0 < late.sum() < len(late) / 2:
        raise InputError(
            f"{table.where(rows[late.argmax(), 0])}: this trajectory starts at step "
            f"{clock[late.argmax(), 0]:g}, and the others at {usual:g}. Its initial state may be "
            "missing."
        )
    span: int = gaps.shape[1]
    if counts_steps and period > 1 and period.is_integer() and length is None:
        raise InputError(
            f"the step column advances by {period:g}. Pass length= (--length) with the number of "
            f"switching steps from first to last row: {span * period:g}, or {span} if each row is "
            "one step."
        )
    if span > 1 and counts_steps and length == span * period:
        return int(span * period)
    return span


def _name(table: Table, roles: Roles, row: int, position: int) -> str:
    if roles.trajectory is None:
        return f"number {position + 1}"
    label = table.columns[roles.trajectory][row]
    return f"{label:.15g}" if isinstance(label, float) else str(label)
