"""Settles, or asks about, the columns that would be states only for want of another role."""

import re

import numpy as np

from .._arrays import Array
from ..data import series
from . import names as naming
from .options import Options, Question, spelled
from .roles import Roles
from .table import Table
from .values import whole

FEWEST_ROWS = 16  # with fewer, a state can be whole or constant by chance


def refuse_non_states(
    table: Table, columns: list[list[int]], states: Array, runs: Array | None, has_clock: bool
) -> None:
    """Ask about a state that behaves like a clock or a mode, whatever it is called.

    `columns` has the column of each state, or in a wide table its two columns.
    """
    if len(columns) < 2 or (len(states) < FEWEST_ROWS and len(columns[0]) > 1):
        return
    discrete = [whole(values) for values in states.T]
    all_whole = all(discrete)
    for own, values, is_whole in zip(columns, states.T, discrete, strict=True):
        ticks = series.runs_like_clock(values, runs)
        is_label = not np.ptp(values) or (is_whole and not all_whole)
        if not (ticks or (is_label and len(states) >= FEWEST_ROWS)):
            continue
        name = ",".join(map(table.name, own))
        every = ",".join(table.name(index) for end in zip(*columns, strict=True) for index in end)
        ways = [
            f"{spelled(states=every)} if it is a state",
            f"{spelled(ignore=name)} if it is none",
        ]
        if len(own) == 1 and ticks and not has_clock:
            ways.insert(0, f"{spelled(time=name)} if it is the time")
        if len(own) == 1 and is_whole and not ticks:
            ways.append(f"{spelled(mode=name)} if it is the mode")
        raise Question(
            f"column {table.label(own[0])} looks like a mode, a time or a label, and not like a "
            f"state. Pass {', or '.join(ways)}."
        )


def keep_to(marked: list[int], table: Table, roles: Roles, options: Options) -> None:
    """Beside the columns that are marked as states, no other is one. It may be an input."""
    others = [index for index in roles.states if index not in marked]
    if not marked or not others:
        return
    names, every = (",".join(map(table.name, part)) for part in (others, roles.states))
    if options.inputs is None and all(naming.suggests_input(table.name(one)) for one in others):
        roles.inputs += others
    elif options.inputs is None:
        raise Question(
            f"beside the states {', '.join(map(table.name, marked))}, column "
            f"{table.label(others[0])} is no state. Pass {spelled(inputs=names)} for what drives "
            f"the system, {spelled(states=every)} if all are states, or else "
            f"{spelled(ignore=names)}."
        )
    else:
        roles.ignore += others
    roles.states = marked


def find_inputs(table: Table, roles: Roles, options: Options) -> None:
    """In a log, `u1` beside `x1` is an input. Other such names are too doubtful."""
    names = {index: naming.plain(table.name(index)) for index in roles.states}
    likely = [index for index, name in names.items() if naming.suggests_input(name)]
    others = [index for index in names if index not in likely]
    if options.inputs is not None or not likely or not others or "v" in names.values():
        return
    # A measured switch has a question of its own.
    unsure = (names[i] for i in others if naming.suggested_role(names[i]) != ("mode", True))
    if not all(re.fullmatch(r"[xy]_?\d*", name) for name in unsure):
        inputs, every = (",".join(map(table.name, part)) for part in (likely, roles.states))
        raise Question(
            f"column {table.label(likely[0])} may be an input or a state. Pass "
            f"{spelled(inputs=inputs)} or {spelled(states=every)}."
        )
    keep_to(others, table, roles, options)
