"""Tables with two levels of column names: which way time runs in them, and their long form."""

import attrs
import numpy as np

from ..data.series import runs_like_clock
from ..errors import InputError
from . import times
from .names import suggested_role
from .options import Ambiguous, Options, Question, spelled
from .table import Column, Pivot, Table, joined
from .values import whole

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
