"""Decides how the rows of a table make runs."""

import re
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..common.arrays import Array
from ..data.timeline import rows_follow
from ..errors import InputError
from .hints import are_two_points, is_generic, plain, unit_rows
from .long_layout import AS_A_LOG, REPAIR, read_long
from .options import Ambiguous, Options, Question, spelled
from .records import FoundRuns
from .roles import Roles, assign, keep_to, refuse_non_states, run_keys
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


# Decides how the rows of a table make runs.


FEWEST_ROWS = 12  # fewer cannot show that they do not follow each other
MOST_GUESSED_STATES = 8  # of a run in each row: every guess costs a fit, and a larger one seconds
WIDE, RUN = dict[str, Any](layout="wide"), dict[str, Any](layout="run")


def from_table(table: Table, options: Options) -> FoundRuns:
    """The runs that a table holds."""
    options.forbid(["variable"], "this is a table, and not a file of arrays")
    ignored = options.ignore or ()
    made_up = [one for one in ignored if table.names is None and re.fullmatch(r"x\d+", str(one))]
    options = attrs.evolve(options, ignore=[one for one in ignored if one not in made_up])
    table, roles = assign(_turned(table, options), options)
    pairs = pair_by_name(table, roles.states) if options.states is None else None
    layout, doubts = _layout(table, roles, pairs, options)
    _ignore_states(made_up, roles, is_long=layout in ("long", "run"))
    if layout in ("long", "run"):
        reading = read_long(table, roles, options)
    else:
        unused = ["run", "time", "node", "gaps", *["inputs"] * (layout == "rows")]
        unused += ["mode"] * (layout == "rows" and options.log is not False)
        options.forbid(unused, f"in the {layout} layout each row is a whole run")
        if layout == "wide":
            reading = _read_wide(table, roles, pairs, options)
        else:
            reading = _read_rows(table, roles, options)
        roles.ignore += roles.run + roles.time + roles.node + ([] if reading.labels else roles.mode)
    passed = [
        table.label(index).strip("'").replace("number ", "column ")
        for index in sorted(roles.ignore)
    ]
    return attrs.evolve(reading, passed=passed + reading.passed, doubts=doubts)


def _ignore_states(names: list[str | int], roles: Roles, *, is_long: bool) -> None:
    """With no header, messages call the states `x1`, `x2`, ..., so `ignore=` takes those names."""
    columns = {f"x{place}": index for place, index in enumerate(roles.states, 1) if is_long}
    for name in map(str, names):
        if name not in columns or len(roles.states) == 1:
            raise InputError(f"has no state {name!r} to spare. Give a column's number, from 1.")
        roles.states.remove(columns[name])
        roles.ignore.append(columns.pop(name))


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


def _layout(
    table: Table, roles: Roles, pairs: Pairs | None, options: Options
) -> tuple[str, list[dict[str, Any]]]:
    """Rows are states in time, unless something shows that each is a whole run.

    Also returns the options for other layouts, which are tried if no modes fit this one.
    """
    if options.layout:
        return options.layout, []
    if "step" in (options.axes or ()) or roles.node or options.time or options.run or options.gaps:
        return "long", []
    if pairs and pairs.sure and not options.outputs:
        return "wide", []
    if roles.inputs or _has_several_runs(table, roles):
        return "long", []
    if "trajectory" in (options.axes or ()):
        return "wide", [RUN]
    width = len(roles.states)
    half, odd = divmod(width, 2)
    sizes = [size for size in range(2, half) if not (pairs or width % size)]
    as_rows = {size: {"layout": "rows", "length": width // size - 1} for size in sizes}
    rows = [way for size, way in as_rows.items() if size <= MOST_GUESSED_STATES]
    doubts = [WIDE] * (not odd)
    for size, way in as_rows.items():
        if unit_rows(table, roles.states[:size]):
            raise Ambiguous(
                f"its layout is ambiguous: the first {size} of its {width} columns have length 1, "
                "as if each row were a whole run",
                [way, *doubts],
            )
    if not (odd or options.outputs) and _are_pairs(table, roles, pairs, options):
        return "wide", [RUN, *rows]
    timeless = not (roles.time or options.log) and table.parts is None
    if odd and timeless and unit_rows(table, roles.states[: half + 1]) and half:
        return "wide", []  # pairs that lack a column, as its error says
    if roles.time and rows_follow([table.columns[index].values for index in roles.states]):
        return "long", []  # states in proportion would fit as the steps of a run in each row
    return "long", doubts + rows


def _has_several_runs(table: Table, roles: Roles) -> bool:
    """Whether the label of a run recurs, or a time within one file."""
    if roles.run:
        keys = run_keys(attrs.evolve(table, parts=None), roles.run)
    else:
        keys = table.columns[roles.time[0]].ranks if roles.time and table.parts is None else None
    return keys is not None and any(len(np.unique(one)) < len(one) for one in (keys[:64], keys))


def _are_pairs(table: Table, roles: Roles, pairs: Pairs | None, options: Options) -> bool:
    """Whether there is evidence for pairs, short of a sure marker. Raises if it is mixed."""
    states, half = roles.states, len(roles.states) // 2
    before, after = pairs[:2] if pairs else (states[:half], states[half:])
    nameless = options.states is not None or table.names is None or is_generic(table.names)
    stems = {re.sub(r"[\d\W_]", "", plain(table.name(index))) for index in states}
    if not (pairs or nameless) and (roles.time or len(stems) == 1):
        if options.log is False and unit_rows(table, before):
            raise Question(
                "its layout is ambiguous: the names do not pair up like x1, x2, y1, y2. If each "
                f"row is x and then y, pass {spelled(**WIDE)}."
            )
        return False
    if (options.log and roles.time) or (table.parts is not None and half == 1):
        return False
    if unit_rows(table, before):
        return True
    columns = [table.columns[index].values for index in before + after]
    ends = zip(columns[:half], columns[half:], strict=True)
    chained = all(np.mean(x[1:] == y[:-1]) > 0.5 for x, y in ends)  # each starts at the last end
    if chained and half == 1 and not (roles.time or (nameless and options.log)):
        return True
    if not pairs and (roles.time or options.log or table.parts is not None):
        return False
    # Any two columns can pass for one state before and after, so they need more evidence.
    likely = half > 1 and bool(pairs or nameless)
    expected = (likely and not roles.time) or (options.log is False and bool(pairs or nameless))
    if (expected or len(table) >= FEWEST_ROWS) and not rows_follow(columns):
        return True
    if likely and chained:
        return True
    if roles.time or not (pairs or likely or chained):
        return False
    raise Ambiguous(
        "its layout is ambiguous: the rows may be the states of one run, or each a pair of states",
        [RUN, WIDE],
        decisive=[RUN, WIDE] if half > 1 else [RUN],
    )


def _read_wide(table: Table, roles: Roles, pairs: Pairs | None, options: Options) -> FoundRuns:
    """One row for each trajectory: `x1, ..., xn, y1, ..., yn`."""
    if pairs:
        keep_to(pairs.before + pairs.after, table, roles, options)
    columns, names = roles.states, list(map(table.name, roles.states))
    half, odd = divmod(len(columns), 2)
    if odd or not half:
        raise InputError(
            f"has {len(columns)} state columns and no trajectory column, which fits neither "
            "trajectory, step, x1, ... nor x1, ..., xn, y1, ..., yn. Remove the column that is no "
            "state; or, if the rows are one run, read it as a log."
        )
    if options.states is None and are_two_points(list(map(plain, names))):
        ways = (spelled(states=",".join(order)) for order in (names, names[::2] + names[1::2]))
        raise Question(
            "its names pair up in two ways. Name the initial states and then the final ones: "
            f"{' or '.join(ways)}."
        )
    halves = pairs[:2] if pairs else (columns[:half], columns[half:])
    ends = [np.column_stack([table.numbers(index, REPAIR) for index in end]) for end in halves]
    runs = np.stack(ends, axis=1)
    if options.states is None and not (pairs and pairs.sure):
        _refuse_reversed_halves(table, halves, runs)
    if options.states is None:
        both = list(map(list, zip(*halves, strict=True)))
        refuse_non_states(table, both, runs.reshape(-1, half), np.arange(2 * len(runs)) // 2, True)
    inputs = [table.numbers(index, REPAIR) for index in roles.inputs]
    is_log = bool(inputs) or _has_several_runs(table, roles)
    labels = [table.labels(i, REPAIR)[:, None] for i in roles.mode if options.mode or is_log]
    return FoundRuns(
        runs=runs,
        length=options.length,
        names=table.names and [table.names[index] for index in halves[0]],
        inputs=list(np.column_stack(inputs)[:, None]) if inputs else None,
        input_names=list(map(table.name, roles.inputs)),
        labels=list(labels[0]) if labels else None,
        label_name=table.name(roles.mode[0]) if labels else "",
        where=lambda run, _: table.where(run),
        only_a_log=f"its pairs have inputs, or share their runs. {AS_A_LOG}" if is_log else None,
    )


def _refuse_reversed_halves(table: Table, halves: Sequence[list[int]], runs: Array) -> None:
    """Rows that each end where the one above began are newest first, or have their ends swapped."""
    first, second = runs[:, 0], runs[:, 1]
    forwards, backwards = (
        (one[1:] == other[:-1]).all(axis=1).sum()
        for one, other in ((first, second), (second, first))
    )
    if backwards > max(forwards, len(runs) / 2):
        orders = (halves[0] + halves[1], halves[1] + halves[0])
        ways = (spelled(layout="wide", states=",".join(map(table.name, one))) for one in orders)
        raise Question(
            "each row ends where the one above it starts, so its two halves may be in the wrong "
            f"order. Name the initial states and then the final ones: {' or '.join(ways)}."
        )


def _read_rows(table: Table, roles: Roles, options: Options) -> FoundRuns:
    """One row for each trajectory, with all its states in order of time."""
    if options.length is None or len(roles.states) % (options.length + 1):
        raise InputError(
            f"the rows layout needs the length: its {len(roles.states)} columns must be "
            "length + 1 states."
        )
    rows = np.column_stack([table.numbers(index, REPAIR) for index in roles.states])
    return FoundRuns(runs=rows.reshape(len(rows), options.length + 1, -1), length=options.length)
