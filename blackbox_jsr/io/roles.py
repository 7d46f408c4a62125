"""Which column is what. No number is passed over unless its name and its values agree on that."""

import re

import attrs
import numpy as np

from ..common.arrays import Array
from ..common.lazy import ROLES
from ..data.timeline import may_be_clock, runs_like_clock, speeds_up_or_slows, ticks_exactly
from ..errors import InputError
from . import hints, times
from .hints import (
    SEEN,
    are_two_points,
    family,
    holds_numbers,
    is_counter,
    is_discrete,
    is_generic,
    is_part_of_time,
    is_text,
    labels_runs,
    suggested_role,
    suggests_input,
    truths,
    unwrapped,
    whole,
)
from .options import Ambiguous, Options, Question, spelled
from .table import Table, is_missing


@attrs.define
class Roles:
    """Column numbers."""

    states: list[int] = attrs.field(factory=list)
    run: list[int] = attrs.field(factory=list)  # together they name a run
    time: list[int] = attrs.field(factory=list)  # the first is the clock
    mode: list[int] = attrs.field(factory=list)
    node: list[int] = attrs.field(factory=list)
    inputs: list[int] = attrs.field(factory=list)
    ignore: list[int] = attrs.field(factory=list)
    dismissed: list[int] = attrs.field(factory=list)  # those that the user ignores
    counts_steps: bool = False

    def free(self, table: Table) -> list[int]:
        """The columns that have no role yet."""
        taken = {index for role in ROLES for index in getattr(self, role)}
        return [index for index in range(len(table.columns)) if index not in taken]


def assign(table: Table, options: Options) -> tuple[Table, Roles]:
    """The roles: as the user names them, then by the header, or without one by the values.

    The table that comes back has numbers in place of text that held them.
    """
    table, roles = _with_numbers(table, options), Roles()
    for role in ROLES:
        setattr(roles, role, _named(table, options, [role]))
    roles.dismissed = list(roles.ignore)
    named = [index for role in ROLES for index in getattr(roles, role)]
    if twice := [index for index in named if named.count(index) > 1]:
        raise InputError(f"the options name a column twice: {table.label(twice[0])}.")
    if roles.time and table.names:
        roles.counts_steps = suggested_role(table.names[roles.time[0]])[0] == "step"
    if table.names is None or is_generic(table.names):
        _by_values(table, roles, options)
    else:
        _by_names(table, table.names, roles, options)
    if options.states is None:
        roles.states = _in_numbered_order(table, _without_text(table, roles))
    roles.ignore += roles.free(table) + roles.time[1:]
    del roles.time[1:]
    if not roles.states:
        raise InputError("has no column of numbers that can be a state.")
    return table, roles


def run_keys(table: Table, columns: list[int]) -> Array | None:
    """For each row a number, which is equal within a run and rises with its labels."""
    parts = [] if table.parts is None else [table.parts]
    keys = [*parts, *(table.columns[index].ranks for index in columns)]
    if len(keys) < 2:
        return keys[0] if keys else None
    return np.asarray(np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel())


def is_named_clock(table: Table, index: int, keys: Array | None) -> bool:
    """Whether a column holds dates, or is called a step or a time and could be one."""
    role = suggested_role(table.name(index))[0]
    named = role in ("step", "time") and _ticks(table, index, keys)
    return named or times.has_dates(table.columns[index])


def _named(table: Table, options: Options, roles: list[str], *, strict: bool = True) -> list[int]:
    """The columns that the options give these roles."""
    names = (name for role in roles for name in getattr(options, role) or ())
    return [index for name in names for index in _positions(table, name, strict=strict)]


def _with_numbers(table: Table, options: Options) -> Table:
    """Read the numbers in text such as `0.3 degC` or `True`, unless it is a time or a label."""
    kept = _named(table, options, ["run", "time", "mode", "node", "ignore"], strict=False)
    signals = _named(table, options, ["states", "inputs"], strict=False)
    names, columns = [], []
    for index, column in enumerate(table.columns):
        name = table.names[index] if table.names else ""
        if index in signals or (index not in kept and suggests_input(name)):
            column = truths(column) or column
        role = suggested_role(name)[0] if table.names else "index"
        is_time = (
            role in ("time", "step", "index")
            and column.codes is not None
            and times.looks_like_time(column)
        )
        # As a number with a unit, `3 days ago` would be a clock that runs the wrong way.
        is_time |= any(text.endswith(" ago") for text in column.texts[:1])
        is_label = role in ("trajectory", "mode", "node") and not holds_numbers(column)
        parts = None if index in kept or is_time or is_label else unwrapped(column)
        columns += parts or [column]
        names += (
            [f"{name}{place + 1}" for place in range(len(parts))]
            if parts and len(parts) > 1
            else [name]
        )
    return attrs.evolve(table, names=table.names and names, columns=columns)


def _positions(table: Table, wanted: str | int, *, strict: bool = True) -> list[int]:
    """The column of a name or a number, or the columns `name[0]`, `name[1]`, ..."""
    names, text = table.names or [], hints.plain(str(wanted))
    if isinstance(wanted, str):
        plain = list(map(hints.plain, names))
        found = [i for i, name in enumerate(names) if name == wanted] or [
            i for i, name in enumerate(plain) if name == text
        ]
        if len(found) > 1:
            raise InputError(f"has several columns {wanted!r}. Give the number of one, from 1.")
        if found := found or [
            i for i, name in enumerate(plain) if re.fullmatch(rf"{re.escape(text)}\[\d+\]", name)
        ]:
            return found
    if text.isdecimal() and 1 <= int(text) <= len(table.columns):
        return [int(text) - 1]
    if not strict:
        return []
    known = f"one of {', '.join(names)}, or " if names else ""
    raise InputError(
        f"has no column {wanted!r}. Give {known}a number from 1 to {len(table.columns)}."
    )


def _by_names(table: Table, names: list[str], roles: Roles, options: Options) -> None:
    _by_families(table, names, roles, options)
    guesses = sorted(
        ((i, *suggested_role(names[i])) for i in roles.free(table)),
        key=lambda one: not one[2],
    )

    def candidates(role: str) -> list[int]:
        return [index for index, found, _ in guesses if found == role]

    labels = [i for i in candidates("trajectory") if is_discrete(table.columns[i])]
    counters = [i for i in labels if is_counter(table.columns[i])]  # such as `id`
    if options.run is None:
        roles.run = sorted(i for i in labels if i not in counters)
    keys = run_keys(table, roles.run)
    clocks = [i for i in candidates("step") + candidates("time") if _ticks(table, i, keys)]
    steps = [i for i in candidates("step") if i in clocks and whole(table.columns[i].values)]
    dates = [i for i in roles.free(table) if times.has_dates(table.columns[i])]
    if options.states is None and len({*clocks, *dates, *roles.time}) > 1:
        _refuse_growing_states(
            table, [i for i, _, sure in guesses if i in clocks and not sure], keys
        )
    roles.counts_steps |= bool(steps) and not roles.time
    # A row counter called `sample`, or a date beside a time, is the poorer clock.
    ticking = sorted(
        dict.fromkeys(steps + clocks + dates), key=lambda i: not _moves(table, i, keys)
    )
    roles.counts_steps &= bool(roles.time) or ticking[:1] == steps[:1]
    roles.time += ticking
    roles.ignore += [i for i in counters if i not in roles.time]
    for role in ("mode", "node"):
        found = [i for i in candidates(role) if i not in roles.time and _few_values(table, i)]
        if len(found) > 1 and not getattr(roles, role) and options.log:
            shown = ", ".join(map(table.label, found))
            raise Question(
                f"has several columns that may be the {role}: {shown}. Pick one, as in "
                f"{spelled(**{role: table.name(found[0])})}."
            )
        chosen = [] if getattr(roles, role) or len(found) > 1 else found
        setattr(roles, role, getattr(roles, role) + chosen)
        roles.ignore += [index for index in found if index not in chosen]
    roles.ignore += [
        i
        for i in candidates("note")
        if not (np.isfinite(table.columns[i].values).any() or holds_numbers(table.columns[i]))
    ]
    _by_position(
        table, roles, [i for i in sorted(candidates("index")) if i in roles.free(table)], options
    )
    if not roles.run and roles.time and options.run is None:
        clock = times.seconds(table.columns[roles.time[0]])
        free = roles.free(table)
        roles.run = [i for i in free if labels_runs(table.columns[i], clock)][:1]
        numeric = [i for i in free if i not in roles.run and not is_text(table.columns[i])]
        if roles.run and len(numeric + roles.states) == 1:
            _refuse_channel_names(table, roles.run[0])
        if roles.run:
            _refuse_part_of_time(table, roles.run[0], roles.time[0])


def _refuse_growing_states(table: Table, clocks: list[int], keys: Array | None) -> None:
    """Beside another clock, a `T` or an `N` may as well be a temperature or a population."""
    for index in clocks:
        column = table.columns[index]
        if not whole(column.values) and speeds_up_or_slows(column.values, keys):
            raise Question(
                f"column {table.label(index)} has the name of a clock, but rises as a state does. "
                f"If it is one, name all the states with {spelled(states='...')}. If not, pass "
                f"{spelled(ignore=table.name(index))}."
            )


def _refuse_part_of_time(table: Table, index: int, clock: int) -> None:
    """Each hour goes once with each date, just as the label of a run would."""
    if is_part_of_time(table.name(index)) and _moves(table, index, None):
        raise Question(
            f"its time may be split between the columns {table.label(clock)} and "
            f"{table.label(index)}. Join them into one. If {table.label(index)} tells the runs "
            f"apart, pass {spelled(run=table.name(index))}."
        )


def _refuse_channel_names(table: Table, index: int) -> None:
    """Beside a time and one value, words name channels as often as runs."""
    if is_text(table.columns[index]):
        raise Question(
            f"its channels may be on rows of their own, named in column {table.label(index)}. Give "
            "each a column, as with frame.pivot in pandas. If those are the names of runs, pass "
            f"{spelled(run=table.name(index))}."
        )


def _by_families(table: Table, names: list[str], roles: Roles, options: Options) -> None:
    """python-control and Simulink call states `x[i]`, inputs `u[i]` and outputs `y[i]`."""
    groups = {key: [i for i in roles.free(table) if family(names[i]) == key] for key in "xuy"}
    kept, dropped = ("y", "x") if options.outputs else ("x", "y")
    timed = any(suggested_role(name)[0] in ("time", "step") for name in names)
    if not (timed or table.parts is not None or options.log) or not (
        groups[kept] or options.states
    ):
        return
    roles.ignore += groups[dropped]
    if options.inputs is None:
        moving = [index for index in groups["u"] if table.columns[index].values.any()]
        roles.inputs = moving
        roles.ignore += [index for index in groups["u"] if index not in moving]


def _by_position(table: Table, roles: Roles, index: list[int], options: Options) -> None:
    """The levels of an index without names: the run, the step or the time, or a row counter."""
    for place in index:
        column, keys = table.columns[place], run_keys(table, roles.run)
        labels = is_text(column) or whole(column.values)
        timed = times.looks_like_time(column)
        blocks = np.count_nonzero(np.diff(column.ranks)) + 1
        deeper = place != index[-1] and not is_counter(column)
        if (
            labels
            and not timed
            and column.distinct < len(column)
            and (blocks == column.distinct or deeper)
        ):
            has_run = options.run is not None or (roles.run and roles.run[0] not in index)
            (roles.ignore if has_run else roles.run).append(place)
        elif labels and not timed and column.distinct == len(column):
            roles.ignore.append(place)
        elif _ticks(table, place, keys):
            roles.counts_steps |= not roles.time and labels and not timed
            roles.time.append(place)


def _by_values(table: Table, roles: Roles, options: Options) -> None:
    columns, free, layout = table.columns, roles.free(table), options.layout
    spare = len(free) > 2 - (len(free) < len(columns))
    if spare and is_counter(columns[free[0]]) and np.ptp(columns[free[0]].values) < 2 * len(table):
        roles.ignore.append(free.pop(0))
    if layout in ("wide", "rows") or roles.run or roles.time or not free:
        return
    first = columns[free[0]]
    if (
        (len(free) > 1 or options.states)
        and (times.has_dates(first) or ticks_exactly(times.seconds(first)))
        and layout != "long"
    ):
        roles.time = free[:1]
        roles.counts_steps = whole(first.values) and first.codes is None
        return
    if layout == "run" or len(free) < 2:
        return
    if not (is_text(first) or (whole(first.values) and first.codes is None)):
        if layout == "long":
            raise InputError(
                "has no header, and its first column is not a trajectory number. Add a header."
            )
        return
    runs, clock = first.distinct, times.seconds(columns[free[1]])
    ticks = len(np.unique(clock))
    grid = runs * ticks <= 2 * len(table) and ticks < runs < len(table) and runs > 2
    if layout == "long" or grid or (ticks_exactly(clock) and labels_runs(first, clock)):
        roles.run, roles.time, roles.counts_steps = free[:1], free[1:2], whole(clock)
    elif not (runs == 2 == len(free) and set(first.values) == {-1.0, 1.0}):  # one state, from ±1
        raise Ambiguous(
            "has no header, and its layout is ambiguous: long is trajectory, step, x1, ...; wide "
            "is x1, ..., xn, y1, ..., yn; and run is the states of one run",
            [{"layout": one} for one in ("long", "wide", "run")],
        )


def _ticks(table: Table, index: int, keys: Array | None) -> bool:
    column = table.columns[index]
    if is_text(column):
        return times.looks_like_time(column)
    role, sure = suggested_role(table.name(index))
    return may_be_clock(column.values, keys, either_way=sure and role != "index")


def _moves(table: Table, index: int, keys: Array | None) -> bool:
    """Whether a column changes between most rows of a run."""
    changes = np.diff(table.columns[index].ranks[:SEEN]) != 0
    same = np.ones(len(changes), bool) if keys is None else np.diff(keys[:SEEN]) == 0
    return not same.any() or bool(changes[same].mean() > 0.4)


def _few_values(table: Table, index: int) -> bool:
    column = table.columns[index]
    return is_discrete(column) and (column.distinct <= 64 or 4 * column.distinct <= len(column))


def _without_text(table: Table, roles: Roles) -> list[int]:
    """The free columns, less those of words. A state with a bad cell is still a state."""
    states, keys = [], run_keys(table, roles.run)
    for index in roles.free(table):
        column = table.columns[index]
        if not is_text(column):
            states.append(index)
        elif holds_numbers(column) and (keys is None or _moves(table, index, keys)):
            example = next(cell for cell in column.texts if not is_missing(cell))
            raise InputError(
                f"column {table.label(index)} holds numbers inside text, such as {example[:40]!r}, "
                "that cannot all be read in one way. Write them as real numbers in one unit. If it "
                f"is no state, pass {spelled(ignore=table.name(index))}."
            )
    return states


def _in_numbered_order(table: Table, states: list[int]) -> list[int]:
    """`x2, x1` as `x1, x2`, and `y1, x1` as `x1, y1`, if all the names are of that form."""
    names = [hints.plain(table.names[index]) if table.names else "" for index in states]
    matches = [re.fullmatch(r"([uxy])_?(\d+)", name) for name in names]
    keys = {i: (m[1], int(m[2])) for i, m in zip(states, matches, strict=True) if m}
    if len(keys) < len(states) or are_two_points(names):
        return states
    return sorted(states, key=keys.__getitem__)


# Settles, or asks about, the columns that would be states only for want of another role.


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
        ticks = runs_like_clock(values, runs)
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
    if options.inputs is None and all(suggests_input(table.name(one)) for one in others):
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
    names = {index: hints.plain(table.name(index)) for index in roles.states}
    likely = [index for index, name in names.items() if suggests_input(name)]
    others = [index for index in names if index not in likely]
    if options.inputs is not None or not likely or not others or "v" in names.values():
        return
    # A measured switch has a question of its own.
    unsure = (names[i] for i in others if suggested_role(names[i]) != ("mode", True))
    if not all(re.fullmatch(r"[xy]_?\d*", name) for name in unsure):
        inputs, every = (",".join(map(table.name, part)) for part in (likely, roles.states))
        raise Question(
            f"column {table.label(likely[0])} may be an input or a state. Pass "
            f"{spelled(inputs=inputs)} or {spelled(states=every)}."
        )
    keep_to(others, table, roles, options)
