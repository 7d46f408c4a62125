"""Makes runs, or a table, of the arrays of a file."""

import re
from typing import Any

import attrs
import numpy as np

from .. import _checks
from .._arrays import Array
from .._choices import ROLES
from .._display import counted
from ..data.series import runs_like_clock
from ..errors import InputError
from . import times
from .axes import arrange
from .choosing import BESIDE, STATES, choose, key_of, named, standing_beside
from .formats.frames import column_of
from .options import Options, Question, spelled
from .runs import FoundRuns
from .signals import with_signals
from .table import Column, Table, stacked
from .variables import Unreadable, Variable, Variables


def from_variables(
    variables: Variables, options: Options
) -> tuple[FoundRuns | Table, Options, list[str]]:
    """The runs, or a table for the roles to be found in, with its options; and what is not used."""
    variables = with_signals(variables, as_saved=bool(options.variable or options.axes))
    chosen = choose(variables, options)
    first = variables[chosen[0]]
    if isinstance(first, Unreadable):
        raise InputError(f"{chosen[0]} is {first.advice}.")
    beside = {} if len(chosen) == 2 else standing_beside(variables, chosen[0], options)
    role_of = {name: role for role, names in beside.items() for name in names}
    passed = [name for name in variables if name not in (*chosen, *role_of)]
    if len(chosen) == 1 and isinstance(first, np.ndarray) and first.ndim < 3:
        _refuse_falling_clocks(variables, [] if "time" in beside else passed, first.shape, options)
    options = _for_columns(options, variables, only_signals="states" in beside)
    if len(chosen) == 2:
        options.forbid(["layout", "gaps", *ROLES], "the two ends are arrays of their own")
        x, y = (_checks.real_array(variables[name], name) for name in chosen)
        return _pairs(x, y, options), options, passed
    if (
        isinstance(first, list)
        and len({run.shape for run in first}) == 1
        and not beside
        and first[0].ndim == 2
    ):
        first = np.array(first)
        if options.axes and "trajectory" not in options.axes:
            options = attrs.evolve(options, axes=("trajectory", *options.axes))
    runs = first if isinstance(first, list) else _checks.real_array(first, chosen[0])
    if isinstance(runs, list) or runs.ndim != 3:
        if not beside and not isinstance(runs, list):
            return Table.of_array(runs.reshape(len(runs), -1)), options, passed
        parts = runs if isinstance(runs, list) else [runs]
        sides = {name: _parts(variables[name], len(parts)) for name in role_of}
        return *_table(_upright(parts, sides, options), sides, chosen[0], beside, options), passed
    order, doubts = arrange(runs, options)
    if not beside:
        options.forbid(["layout", *ROLES], "this array has three axes, and no columns")
    if not beside and options.gaps != "cut":
        return (
            FoundRuns(runs=runs.transpose(order), length=options.length, doubts=doubts),
            options,
            passed,
        )
    runs = runs.transpose(order)
    sides = {name: _parts(variables[name], len(runs), order) for name in role_of}
    return *_table(list(runs), sides, chosen[0], beside, options), passed


def _refuse_falling_clocks(
    variables: Variables, unused: list[str], shape: tuple[int, ...], options: Options
) -> None:
    """Beside one run, a variable that is passed over may show that the steps are newest first."""
    overruled = named(variables, options.ignore) if options.gaps == "keep" else []
    for name in unused if options.time is None else []:
        value = variables[name]
        if name in overruled or not isinstance(value, np.ndarray) or value.size not in shape:
            continue
        clock = times.seconds(column_of(value.ravel()))
        if runs_like_clock(clock) and np.nanmedian(np.diff(clock)) < 0:
            ignored = ",".join(map(str, dict.fromkeys([*(options.ignore or ()), name])))
            raise Question(
                f"the variable {name!r} falls like a clock that runs back. To order the steps by "
                f"it, pass {spelled(time=name)}, and do not ignore it. If they are oldest first, "
                f"pass {spelled(ignore=ignored, gaps='keep')}."
            )


def _for_columns(options: Options, variables: Variables, *, only_signals: bool) -> Options:
    """The options without the variables that they name. What is left must name columns."""
    left: dict[str, Any] = {"variable": None}
    for role in ROLES if only_signals else [role for role in ROLES if role != "states"]:
        names = [name for name in getattr(options, role) or () if not named(variables, [name])]
        for name in names:
            if only_signals or not re.fullmatch(r"x?\d+|.+\[\d+\]", str(name)):
                raise InputError(f"has no variable {name!r}. It holds: {', '.join(variables)}.")
        left[role] = names or None
    return attrs.evolve(options, **left)


def _parts(value: Variable, count: int, order: tuple[int, ...] | None = None) -> list[Array]:
    """One array for each run."""
    if isinstance(value, Unreadable):
        raise InputError(f"a variable that is named is {value.advice}.")
    if isinstance(value, list):
        parts = value
    elif order is None:
        parts = [value]
    elif value.ndim == 3:
        parts = list(value.transpose(order))
    else:
        single = value.size == max(value.shape) and count > 1
        parts = (
            [value.ravel()] * count if single else list(value if order[0] < order[1] else value.T)
        )
    if len(parts) != count:
        raise InputError(f"a variable beside the {count} runs has {len(parts)} parts.")
    return parts


def _upright(runs: list[Array], sides: dict[str, list[Array]], options: Options) -> list[Array]:
    """Each run with a row for each step: by the axes, what stands beside it, or its sizes."""
    runs = [np.atleast_2d(_checks.real_array(run, "a run")) for run in runs]
    heights, widths = ({run.shape[axis] for run in runs} for axis in (0, 1))
    if options.axes is not None:
        axes = [axis for axis in options.axes if axis != "trajectory"]
        if sorted(map(str, axes)) != ["state", "step"]:
            raise InputError(f"axes must be step,state or state,step here, not {options.axes}.")
        turned = axes[0] == "state"
    elif len(heights) > 1 or len(widths) > 1:
        turned = len(widths) > 1
    else:
        shapes = [parts[0].shape for parts in sides.values() if parts[0].size > 1] or [
            runs[0].shape
        ]
        longest = max(map(max, shapes))
        turned = runs[0].shape[0] not in (longest, longest + 1)
    return [run.T for run in runs] if turned else runs


def _table(
    runs: list[Array],
    sides: dict[str, list[Array]],
    name: str,
    beside: dict[str, list[str]],
    options: Options,
) -> tuple[Table, Options]:
    """A long table, and the options that give each column its role."""
    tables, roles = [], dict[str, list[int]]()
    role_of = {name: "states"} | {title: role for role in beside for title in beside[role]}
    for index, run in enumerate(runs):
        names, columns, roles = list[str](), list[Column](), {}
        for title, role in role_of.items():
            block = run if title == name else _column_wise(sides[title][index], len(run), title)
            key, width = title.rpartition(".")[2], block.shape[1]
            roles.setdefault(role, []).extend(range(len(names) + 1, len(names) + 1 + width))
            is_signal = width == 1 and role in beside
            names += [key] if is_signal else [f"{key.lower()}[{i}]" for i in range(width)]
            columns += [_padded(one, len(run)) for one in block.T]
        tables.append(Table(names, columns))
    table = stacked(tables, [f"run {index + 1}" for index in range(len(runs))])
    # The array's own columns have other roles if options say so, and a cell may hold a time.
    stated = {role: list(getattr(options, role) or ()) for role in ROLES}
    is_bare = key_of(name) not in STATES and "time" not in roles and len(runs) > 1
    if any(stated.values()) or (is_bare and "states" not in beside and options.gaps != "cut"):
        del roles["states"]
    if not options.log and any(key_of(one) in BESIDE["mode"] for one in beside.get("mode", ())):
        del roles["mode"]  # found again by its name, where a log needs it
    if options.layout in ("wide", "rows") or (options.layout == "run" and len(runs) > 1):
        options.forbid(["layout"], f"its arrays hold {counted(len(runs), 'run')}, step by step")
    given: dict[str, Any] = {role: [*roles.get(role, ()), *stated[role]] or None for role in ROLES}
    return table, attrs.evolve(options, **given, axes=None, layout=options.layout or "long")


def _padded(values: Array, points: int) -> Column:
    """No input or label need stand beside the last state."""
    is_time = values.dtype.kind in "mM"
    cells = (times.elapsed(values) if is_time else values).tolist()
    return attrs.evolve(Column.of(cells + [np.nan] * (points - len(cells))), is_time=is_time)


def _column_wise(values: Array, points: int, name: str) -> Array:
    values = np.atleast_1d(values)
    values = values.reshape(len(values), -1)
    for turned in (values, values.T):
        if len(turned) in (points, points - 1):
            return turned
    raise InputError(
        f"{name} has shape {values.shape}, which does not fit a run of {points} states."
    )


def _pairs(x: Array, y: Array, options: Options) -> FoundRuns:
    if x.shape != y.shape or x.ndim != 2:
        raise InputError(f"x and y must have one shape (N, n), not {x.shape} and {y.shape}.")
    order = arrange(x, options)[0]
    return FoundRuns(runs=x.transpose(order), ends=y.transpose(order), length=options.length)
