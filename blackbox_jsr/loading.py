"""Reads trajectories or a log from files of any supported kind."""

from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from .data.log import Log
from .data.trajectories import Trajectories
from .io.options import Columns, Layout, Options
from .opening import read


def load(
    path: Any,
    modes: int | None = None,
    *,
    noise: ArrayLike | None = None,
    min_mode_probability: float | None = None,
    min_density: float | None = None,
    assume_uniform: bool | None = None,
    length: int | None = None,
    layout: Layout | None = None,
    states: Columns = None,
    run: Columns = None,
    time: Columns = None,
    mode: Columns = None,
    ignore: Columns = None,
    axes: Sequence[str] | str | None = None,
    variable: str | None = None,
    sheet: str | None = None,
) -> Trajectories:
    """Read trajectories from text tables, workbooks, array files, Parquet or a `DataFrame`.

    Parameters
    ----------
    path
        A file; or a list, a pattern or a folder with one file for each run; or a `DataFrame`.
    modes, noise, min_mode_probability, min_density, assume_uniform
        As for `Trajectories`. A file written by `Trajectories.save` holds its own; those given
        here replace them. Any other file needs `modes`.
    length
        The number of steps between the two ends, where only those are recorded. Default 1.
    layout
        For a table: `"long"` is `trajectory, step, x1, ...`; `"wide"` is `x1, ..., y1, ...`;
        `"rows"` has all `length + 1` states of a run in one row; `"run"` is the states of one run.
    states, run, time, mode, ignore
        The columns with each role, by name or by number from 1. In a wide table `states` lists
        the initial ones and then the final ones. Trajectories pass over the mode.
    axes
        For an array, or a table with no header: its axes in order, such as
        `"state,step,trajectory"`.
    variable
        For a file of arrays: the one with the states, or the two ends as `"x,y"`.
    sheet
        For `.xlsx`: the sheet to read.

    Examples
    --------
    >>> bj.load("examples/runs.csv", modes=2)
    <Trajectories: 800 of length 1, states x1, x2, x3, at most 2 modes>
    """
    options = Options(
        layout=layout, length=length, axes=axes, variable=variable, sheet=sheet, states=states,
        run=run, time=time, mode=mode, ignore=ignore, log=False,
    )  # fmt: skip
    assumed = {"modes": modes, "noise": noise, "min_mode_probability": min_mode_probability}
    data = read(
        path, options, assumed | {"min_density": min_density, "assume_uniform": assume_uniform}
    ).data
    assert isinstance(data, Trajectories)
    return data


def load_log(
    path: Any,
    modes: int | None = None,
    *,
    noise: ArrayLike | None = None,
    disturbance: ArrayLike | None = None,
    disturbance_std: ArrayLike | None = None,
    offset: bool | None = None,
    min_mode_probability: float | None = None,
    lags: int | Literal["auto"] | None = None,
    layout: Layout | None = None,
    states: Columns = None,
    run: Columns = None,
    time: Columns = None,
    mode: Columns = None,
    node: Columns = None,
    inputs: Columns = None,
    ignore: Columns = None,
    axes: Sequence[str] | str | None = None,
    variable: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Read a log from any source that `load` takes.

    Parameters
    ----------
    modes, noise, disturbance, disturbance_std, offset, min_mode_probability
        As for `Log`. A file written by `Log.save` holds its own; those given here replace them.
    lags
        Take the state columns for outputs, as `Log.from_outputs` does.
    mode, node, inputs
        The columns, or the variables of an array file, with the labels, the nodes and the inputs.
        Each acts on the state in its own row. A column called `mode` gives labels unless it is in
        `ignore`.
    path, layout, states, run, time, ignore, axes, variable, sheet
        As for `load`.

    Examples
    --------
    >>> bj.load_log("examples/one_run.csv", modes=3)
    <Log: 1 run with 150 steps, states x1, x2, x3, 3 hidden modes>
    """
    options = Options(
        layout=layout, axes=axes, variable=variable, sheet=sheet, states=states, run=run,
        time=time, mode=mode, node=node, inputs=inputs, ignore=ignore, log=True,
    )  # fmt: skip
    assumed = {"modes": modes, "noise": noise, "min_mode_probability": min_mode_probability}
    own = {
        "disturbance": disturbance,
        "disturbance_std": disturbance_std,
        "offset": offset,
        "lags": lags,
    }
    data = read(path, options, assumed | own).data
    assert isinstance(data, Log)
    return data
