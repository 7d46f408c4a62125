"""Tables with one row for each state: `trajectory, step, x1, ...`; and those that pivot to it."""

import attrs
import numpy as np

from ..common.arrays import Array
from ..data.timeline import Timeline, runs_like_clock, usual_gap
from ..errors import InputError
from . import times
from .clocks import Clocks, clock_of, find_period, timeline_of
from .hints import marks_state, suggested_role, whole
from .options import Ambiguous, Options, Question, spelled
from .records import FoundRuns
from .roles import Roles, find_inputs, keep_to, refuse_non_states
from .table import Column, Pivot, Table, joined

REPAIR = "Repair it or run that trajectory again: dropping it would bias the bound."
CUT = f"Fill it in, or cut the run in two there with {spelled(gaps='cut')}."
LABEL = (
    "Give the step its label. If such steps are a mode of their own, give that one a name, such as "
    f"idle. If the label was only lost, cut the run in two there with {spelled(gaps='cut')}."
)
AS_A_LOG = "Or read it as a log, with load_log or the default certifier of the command line."
SORTED = "Time runs backwards in the file, so the rows were sorted."
FEW_RUNS = 7  # so few can start alike by chance


def read_long(table: Table, roles: Roles, options: Options) -> FoundRuns:
    """The runs, in the order of their labels."""
    _refuse_scattered_channels(table, roles)
    rows = len(table)
    if options.gaps == "cut" and 0 < (untimed := table.missing(roles.time)).sum() < rows:
        table = table.pick(np.flatnonzero(~untimed))  # each leaves a gap in time
    clock, passed = clock_of(table, roles, REPAIR if options.log is False else CUT), list[str]()
    if clock is not None and len(kept := _without_event_rows(table, roles, clock)) < len(table):
        passed.append(f"{len(table) - len(kept)} repeated rows")
        table, clock = table.pick(kept), clock[kept]
    line = timeline_of(table, roles, clock)
    if not len(line.steps):
        raise InputError(
            "each trajectory has only its initial state. Add a row for each later step."
        )
    parts = 1 if table.parts is None else len(np.unique(table.parts))
    if options.layout == "run" and len(line.sizes) > parts:
        options.forbid(["layout"], f"its labels or its clock show {len(line.sizes)} runs, not one")
    if options.states is None:
        marked = [index for index in roles.states if marks_state(table.name(index))]
        keep_to(marked, table, roles, options)
    why = _why_only_a_log(table, roles, line)
    is_log = bool(options.log or (why and options.log is None))
    if is_log and options.states is None:
        find_inputs(table, roles, options)
    if why and options.log is False and np.ptp(line.sizes):
        raise InputError(f"{why} {AS_A_LOG}")
    clocks = Clocks(table, roles, options, line)
    clocks.check(clock)
    length = options.length if clock is None else _span(table, line, clock, roles, options)
    notes, unlabelled = [SORTED] * line.is_reordered, 0
    if options.gaps == "cut":
        no_state = table.missing(roles.states + roles.node)
        line = line.cut(clocks.lost, no_state, table.missing(roles.inputs))
        unlabelled = int(table.missing(roles.mode)[line.ends[0]].sum())
        line = line.cut(np.zeros(len(line.steps), bool), no_state, table.missing(roles.mode))
        notes.append(f"Cutting at gaps left {len(line.order)} of {rows} rows.")
        if not len(line.order):
            raise InputError("cutting at its gaps leaves no step.")

    used, acting = (np.zeros(len(table), bool) for _ in range(2))
    used[line.order], acting[line.ends[0]] = True, True
    advice = CUT if is_log else REPAIR
    states = np.column_stack([table.numbers(i, advice, used)[line.order] for i in roles.states])
    if options.states is None:
        runs = line.runs if len(line.sizes) > 1 else None
        refuse_non_states(table, [[i] for i in roles.states], states, runs, clock is not None)
    why = why or _why_not_random(table, roles, states[line.starts[:-1]])
    inputs = [table.numbers(index, CUT, acting) for index in roles.inputs]
    wanted = options.log is not False and (options.log or why or options.mode or options.node)
    labels = [line.split(table.labels(i, LABEL, acting)) for i in roles.mode if wanted]
    nodes = [line.split(table.labels(i, CUT, used)) for i in roles.node if wanted]
    return FoundRuns(
        runs=np.split(states, line.starts[1:-1])
        if np.ptp(line.sizes)
        else states.reshape(len(line.sizes), line.sizes[0], -1),
        length=length,
        names=table.names and [table.names[i] or f"column {i + 1}" for i in roles.states],
        inputs=line.split(np.column_stack(inputs)) if inputs else None,
        input_names=list(map(table.name, roles.inputs)),
        labels=labels[0] if labels else None,
        label_name=table.name(roles.mode[0]) if roles.mode else "",
        unlabelled=unlabelled,
        nodes=nodes[0] if nodes else None,
        period=find_period(table, roles, options, line, clock) if wanted else None,
        passed=passed + [table.name(index) for index in roles.mode + roles.node if not wanted],
        where=lambda run, time: table.where(line.order[line.starts[run] + time]),
        only_a_log=why and f"{why} {AS_A_LOG}",
        notes=notes,
        cautions=clocks.cautions,
    )


def _refuse_scattered_channels(table: Table, roles: Roles) -> None:
    """Loggers of messages write a row for each channel, and leave its other cells empty."""
    channels = roles.states + roles.inputs + roles.mode
    absent = [table.columns[index].missing[: 2**12] for index in channels]
    sparse = [one for one in absent if 1 / 3 < one.mean() < 1]  # with two channels it is half
    if sparse and np.any(sparse, axis=0).all():
        raise InputError(
            "its channels are on rows of their own: no row has them all. Merge the rows of each "
            "sample into one, as with frame.groupby(sample).first() in pandas."
        )


def _without_event_rows(table: Table, roles: Roles, clock: Array) -> Array:
    """Some solvers write the same states twice at an event. The later row has the new mode."""
    rows = np.flatnonzero(np.diff(clock) == 0)
    columns = [table.columns[index].ranks for index in roles.run + roles.states if len(rows)]
    for column in columns + ([] if table.parts is None else [table.parts]):
        rows = rows[column[rows] == column[rows + 1]]
    return np.delete(np.arange(len(table)), rows)


def _why_only_a_log(table: Table, roles: Roles, line: Timeline) -> str | None:
    sizes = line.sizes
    points = int(np.bincount(sizes).argmax())
    if (sizes != points).any():
        odd = int((sizes != points).argmax())
        row = int(line.order[line.starts[odd]])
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


def _why_not_random(table: Table, roles: Roles, firsts: Array) -> str | None:
    same = np.ptp(firsts, axis=0) == 0
    if len(firsts) <= FEW_RUNS or len(same) < 2 or not same.any():
        return None
    name = table.label(roles.states[same.argmax()])
    return f"every run starts with the same {name}, so not at random."


def _span(table: Table, line: Timeline, clock: Array, roles: Roles, options: Options) -> int | None:
    """The steps from first to last row, if a row is not one step."""
    gaps, equal = line.gaps(clock), not np.ptp(line.sizes)
    period, span, length = usual_gap(gaps), int(line.sizes.max()) - 1, options.length
    exact = roles.counts_steps and whole(gaps)
    first_rows = line.order[line.starts[:-1]]
    usual = np.median(clock[first_rows])
    late = first_rows[clock[first_rows] != usual]
    if exact and equal and not options.log and 0 < len(late) < len(first_rows) / 2:
        raise InputError(
            f"{table.where(late[0])}: this trajectory starts at step {clock[late[0]]:g}, and the "
            f"others at {usual:g}. Its initial state may be missing."
        )
    if exact and period > 1 and length is None and options.gaps != "keep":
        if options.log or not equal or len(first_rows) == 1:
            raise Question(
                f"the step column advances by {period:g}, and a log needs every step. If each row "
                f"is one step all the same, pass {spelled(gaps='keep')}."
            )
        raise Question(
            f"the step column advances by {period:g}. Pass the number of switching steps from "
            f"first to last row: {spelled(length=int(span * period))}, or {spelled(length=span)} "
            "if each row is one step."
        )
    if length not in (None, span) and span > 1 and not (exact and length == span * period):
        raise InputError(f"length is {length}, but the trajectories have {span} steps.")
    return length


# Tables with two levels of column names: which way time runs in them, and their long form.


AXES = {"trajectory": "run", "step": "time", "time": "time"}  # by the role that a name suggests


def unpivoted(table: Table, options: Options) -> tuple[Table, Options]:
    """The table with a row for each state, and the options that are left to apply to it."""
    if (pivot := table.pivot) is None or options.layout in ("run", "wide"):
        return table, options
    if options.layout == "rows":
        return _long(table, pivot, "time", options), attrs.evolve(options, layout="long")
    across = _across(table, pivot, options)
    return (_long(table, pivot, across, options) if across else table), options


def _across(table: Table, pivot: Pivot, options: Options) -> str | None:
    """Whether the keys of the columns tell the "run" or the "time". None if they are channels."""
    across = _axis(pivot.level, options)
    down = {_axis(name, options) for name in pivot.index}
    if "run" not in down and any(map(_is_clock, table.columns[: len(pivot.index)])):
        down.add("time")
    if across == "run" and down != {"run"}:
        return "run"
    if "time" not in down and (across == "time" or (across is None and "run" in down)):
        return "time"
    if "time" in down and across is None:
        if not pivot.is_sure:
            return None
        if options.layout == "long":
            return "run"
        raise Ambiguous(
            "its layout is ambiguous: a clock runs down the rows, and its columns may be the "
            "channels of one run, or several runs side by side",
            [{"layout": "run"}, {"layout": "long"}],
            decisive=[{"layout": "long"}],
        )
    raise Question(
        "its columns have two levels of names, which leave open which way time runs. Pass "
        f"{spelled(layout='run')} if the rows are the steps of one run and the columns its "
        f"channels, or {spelled(layout='rows')} if each row is a whole run. If each row is one "
        "channel, transpose the table, as with frame.T in pandas. If runs stand side by side, "
        "stack them, as with frame.stack()."
    )


def _axis(name: str, options: Options) -> str | None:
    """Whether the options, or else its own name, make a level the "run" or the "time"."""
    stated = (axis for axis in ("run", "time") if name in (getattr(options, axis) or ()))
    return next(stated, AXES.get(suggested_role(name)[0] or ""))


def _is_clock(column: Column) -> bool:
    """Whole numbers are no evidence, since they count runs as well as steps."""
    ticks = not whole(column.values) and runs_like_clock(column.values)
    return ticks or times.looks_like_time(column)


def _long(table: Table, pivot: Pivot, across: str, options: Options) -> Table:
    """A row for each row and key: the index, the key, and then the states."""
    depth, keys = len(pivot.index), pivot.keys.cells()
    columns = dict(zip(zip(pivot.states, keys, strict=True), table.columns[depth:], strict=True))
    distinct, states = list(dict.fromkeys(keys)), list(dict.fromkeys(pivot.states))
    if not len(columns) == len(keys) == len(distinct) * len(states):
        raise InputError("is a pivoted table, in which some state lacks a column or has two.")
    rows, places = np.divmod(np.arange(len(table) * len(distinct)), len(distinct))
    long = [one.pick(rows) for one in table.columns[:depth]]
    long.append(pivot.keys.pick(np.array(list(map(keys.index, distinct)))[places]))
    for state in states:
        values = joined([columns[state, key] for key in distinct])
        long.append(values.pick(places * len(table) + rows))

    def title(name: str, axis: str) -> str:
        return name if _axis(name, options) == axis else axis

    down = "time" if across == "run" else "run"
    index = [title(pivot.index[0], down)] if depth == 1 else pivot.index
    names = [*index, title(pivot.level, across), *states]
    return Table(names, long, lambda row: table.where(rows[row]))
