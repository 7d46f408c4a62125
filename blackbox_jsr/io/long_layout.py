"""Tables with one row for each state: `trajectory, step, x1, ...`."""

import numpy as np

from .._arrays import Array
from ..data.series import usual_gap
from ..data.timeline import Timeline
from ..errors import InputError
from . import names as naming
from .clock_period import find_period
from .clocks import Clocks, clock_of, timeline_of
from .options import Options, Question, spelled
from .roles import Roles
from .runs import FoundRuns
from .states import find_inputs, keep_to, refuse_non_states
from .table import Table
from .values import whole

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
        marked = [index for index in roles.states if naming.marks_state(table.name(index))]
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
