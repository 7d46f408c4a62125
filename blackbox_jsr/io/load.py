"""Reads trajectories from a file of any supported kind."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array
from .._files import PathLike
from ..data.trajectories import Trajectories
from ..errors import InputError, JSRError
from . import arrays, binary
from .columns import Roles, assign, distinct
from .excel import read_workbook
from .long_layout import read_long
from .table import Table
from .text import TextFile
from .wide_layout import pair_by_name, read_wide


class _Options(NamedTuple):
    length: int | None
    layout: str | None
    states: Sequence[str | int] | None
    axes: Sequence[str] | str | None
    variable: str | None
    sheet: str | None


class _Content(NamedTuple):
    """One array of shape `(N, points, n)`, or two of shape `(N, n)`."""

    arrays: list[Array]
    length: int | None
    names: list[str] | None = None


def load(
    path: PathLike,
    modes: int | None = None,
    *,
    noise: ArrayLike | None = None,
    min_mode_probability: float | None = None,
    min_density: float | None = None,
    assume_uniform: bool | None = None,
    length: int | None = None,
    layout: Literal["long", "wide"] | None = None,
    states: Sequence[str | int] | None = None,
    axes: Sequence[str] | str | None = None,
    variable: str | None = None,
    sheet: str | None = None,
) -> Trajectories:
    """Read trajectories from CSV, TSV, `.xlsx`, `.npy`, `.npz` or `.mat`.

    Parameters
    ----------
    modes, noise, min_mode_probability, min_density, assume_uniform
        As for `Trajectories`. A file written by `Trajectories.save` holds its own; those given
        here replace them. Any other file needs `modes`.
    length
        The number of steps between the two ends, where only those are recorded. Default 1.
    layout
        For a table: `"long"` is `trajectory, step, x1, ...`; `"wide"` is `x1, ..., y1, ...`.
    states
        For a table: the state columns, by name or by number from 1. If it is wide, first
        the initial ones and then the final ones.
    axes
        For an array: its axes in order, such as `"state,step,trajectory"`.
    variable
        For `.npz` and `.mat`: the array to read, or the two ends as `"x,y"`.
    sheet
        For `.xlsx`: the sheet to read.

    Examples
    --------
    >>> bj.load("examples/runs.csv", modes=2)
    <Trajectories: 800 of length 1, states x1, x2, x3, at most 2 modes>
    """
    if layout not in (None, "long", "wide"):
        raise InputError(f"layout must be 'long' or 'wide', not {layout!r}.")
    if isinstance(states, str):
        states = [name.strip() for name in states.split(",")]
    length = None if length is None else _checks.whole_number(length, "length")
    given = {
        "modes": modes,
        "noise": noise,
        "min_mode_probability": min_mode_probability,
        "min_density": min_density,
        "assume_uniform": assume_uniform,
    }
    try:
        content, stored = _read(Path(path), _Options(length, layout, states, axes, variable, sheet))
        return _trajectories(content, stored | {k: v for k, v in given.items() if v is not None})
    except InputError as error:
        joint = ", " if str(error).startswith(("line ", "row ")) else ": "
        raise InputError(f"{path}{joint}{error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from error


def _read(path: Path, options: _Options) -> tuple[_Content, dict[str, Any]]:
    suffix, stored = path.suffix.lower(), dict[str, Any]()
    if suffix in (".xls", ".ods"):
        raise InputError(f"{suffix} files are not read. Save it as .xlsx or .csv.")
    if suffix not in (".npy", ".npz", ".mat", ".xlsx", ".xlsm"):
        return _read_text(TextFile(path.read_bytes()), options)
    try:
        if suffix in (".xlsx", ".xlsm"):
            return _from_table(read_workbook(path, options.sheet), options), stored
        found, stored = (
            (binary.read_matlab(path), stored) if suffix == ".mat" else binary.read_numpy(path)
        )
    except (JSRError, OSError):
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        raise InputError(f"is damaged, or is not a {suffix} file ({error}).") from error
    if stored:
        options = options._replace(axes=arrays.AXES, length=options.length or stored["length"])
    return _from_arrays(arrays.choose(found, options.variable), options), stored


def _read_text(file: TextFile, options: _Options) -> tuple[_Content, dict[str, Any]]:
    if file.stored:
        columns = options.states or [f"x{i + 1}" for i in range(len(file.stored["names"]))]
        options = options._replace(length=options.length or file.stored["length"], states=columns)
    table = file.quick_table()
    if table is not None:
        try:
            return _from_table(table, options), file.stored
        except InputError:
            pass  # read it again, counting lines, to say where
    return _from_table(file.table(), options), file.stored


def _from_table(table: Table, options: _Options) -> _Content:
    roles, trusted = assign(table, options.states, options.layout), options.states is not None
    layout = options.layout or _layout(table, roles, trusted)
    length, columns = options.length, roles.states
    if layout == "long":
        states, length = read_long(table, roles, length, trusted)
    else:
        states, columns = read_wide(
            table, columns, trusted=trusted, stated=options.layout is not None
        )
    if not (moving := states[:, 0].any(axis=1)).all():
        raise InputError(
            f"trajectory number {moving.argmin() + 1} has a zero initial state, which has no "
            "direction. Start every trajectory away from the origin."
        )
    return _Content([states], length, table.names and [table.names[index] for index in columns])


def _layout(table: Table, roles: Roles, trusted: bool) -> str:
    """Wide unless a trajectory has several rows, or a step comes round again."""
    index = roles.clock if roles.trajectory is None else roles.trajectory
    if index is None:
        return "wide"
    key = table.columns[index]
    if distinct(key[:64]) < len(key[:64]) or distinct(key) < len(key):
        return "long"
    # One row for each number or time: pairs, or else initial states alone or one long run.
    paired = trusted or pair_by_name(table, roles.states) is not None
    return "wide" if paired or (roles.clock is None and not len(roles.states) % 2) else "long"


def _from_arrays(found: list[Array], options: _Options) -> _Content:
    if len(found) == 2:
        x, y = found
        if x.shape != y.shape or x.ndim != 2:
            raise InputError(f"x and y must have one shape (N, n), not {x.shape} and {y.shape}.")
        initial = arrays.arrange(x, options.axes)
        turned = initial.strides != x.strides or initial.shape != x.shape
        return _Content([initial, y.T if turned else y], options.length)
    (array,) = found
    if array.ndim == 2 and array.shape[0] < array.shape[1] and options.axes is None:
        raise InputError(
            f"the axes of its {array.shape} array are ambiguous. If each column is a sample, pass "
            "axes='state,trajectory' (--axes); or save an array of shape (N, length + 1, n)."
        )
    if array.ndim == 2:
        rows = array if options.axes is None else arrays.arrange(array, options.axes)
        return _from_table(Table(None, list(np.asarray(rows, float).T), None), options)
    return _Content([arrays.arrange(array, options.axes)], options.length)


def _trajectories(content: _Content, settings: dict[str, Any]) -> Trajectories:
    if settings.get("modes") is None:
        raise InputError("give an upper bound on the number of modes, with modes= (--modes).")
    origin, _ = settings.pop("origin", "recorded"), settings.pop("length", None)
    fed_back = settings.pop("fed_back", False)
    settings.setdefault("names", content.names)
    first, length = content.arrays[0], content.length
    if first.ndim == 3 and length in (None, first.shape[1] - 1):
        data = Trajectories(first, **settings)
    else:
        x, y = content.arrays if first.ndim == 2 else (first[:, 0], first[:, -1])
        if first.ndim == 3 and first.shape[1] > 2 and (length or 1) % (first.shape[1] - 1):
            raise InputError(
                f"length is {length}, but the trajectories have {first.shape[1] - 1} steps."
            )
        data = Trajectories.from_pairs(x, y, length=length or 1, **settings)
    # A file can be edited, so uniform samples are tested again like any record.
    return data.replace(origin="recorded" if origin == "sampled" else origin, fed_back=fed_back)
