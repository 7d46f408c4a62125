"""Loads a file, and lets the model choose where it is ambiguous."""

import logging
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from enum import IntEnum
from typing import Any, Literal, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .common.lazy import OF_A_LOG, Gaps, Layout
from .data import storage
from .data.log import Log
from .data.record import Record
from .data.timeline import checked_period
from .data.trajectories import Trajectories
from .diagnostics.causes import is_explained
from .diagnostics.misfit import SMALL, Conflict, model_conflict
from .errors import InputError, JSRWarning
from .io.clocks import contradiction, remark_on
from .io.options import Ambiguous, Columns, Options, Question, spelled
from .io.records import FoundRuns, record_of
from .io.source import Source

logger = logging.getLogger(__name__)

FEW_STEPS = 300  # with so few, the test of the model may be blind
MOST_WAYS = 24  # of reading a file that are tried, since each costs a fit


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
    gaps: Literal["keep"] | None = None,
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
    gaps
        `"keep"` takes each row as one step, however uneven the clock is.

    Examples
    --------
    >>> bj.load("examples/runs.csv", modes=2)
    <Trajectories: 800 of length 1, states x1, x2, x3, at most 2 modes>
    """
    options = Options(
        layout=layout, length=length, axes=axes, variable=variable, sheet=sheet, states=states,
        run=run, time=time, mode=mode, ignore=ignore, gaps=gaps, log=False,
    )  # fmt: skip
    assumed = {"modes": modes, "noise": noise, "min_mode_probability": min_mode_probability}
    own = {"min_density": min_density, "assume_uniform": assume_uniform}
    data: Trajectories = read(path, options, assumed | own).data
    return data


def load_log(
    path: Any,
    modes: int | None = None,
    *,
    noise: ArrayLike | None = None,
    noise_std: ArrayLike | None = None,
    disturbance: ArrayLike | None = None,
    disturbance_std: ArrayLike | None = None,
    offset: bool | None = None,
    min_mode_probability: float | None = None,
    lags: int | Literal["auto"] | None = None,
    order: int | Literal["auto"] | None = None,
    dt: float | timedelta | None = None,
    layout: Layout | None = None,
    length: int | None = None,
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
    gaps: Gaps | None = None,
) -> Log:
    """Read a log from any source that `load` takes.

    Parameters
    ----------
    modes, noise, noise_std, disturbance, disturbance_std, offset, min_mode_probability
        As for `Log`. A file written by `Log.save` holds its own; those given here replace them.
    lags, order
        Take the state columns for outputs, as `Log.from_outputs` does.
    dt
        As for `Log`. The default is the stored one, or else the period of the file's clock, if it
        is even and no mere count of steps: in seconds for dates and durations, and in the file's
        own unit for numbers.
    mode, node, inputs
        The columns, or the variables of an array file, with the labels, the nodes and the inputs.
        Each acts on the state in its own row. A column called `mode` gives labels unless it is in
        `ignore`.
    gaps
        `"cut"` starts a new run after each missing value and each gap in time; with no clock, also
        after each blank row. `"keep"` takes each row as one step, however uneven the clock is.
    length
        With `layout="rows"`: the steps of each run.
    path, layout, states, run, time, ignore, axes, variable, sheet
        As for `load`.

    Examples
    --------
    >>> bj.load_log("examples/one_run.csv", modes=3)
    <Log: 1 run with 150 steps, states x1, x2, x3, 3 hidden modes>
    """
    options = Options(
        layout=layout, length=length, axes=axes, variable=variable, sheet=sheet, states=states,
        run=run, time=time, mode=mode, node=node, inputs=inputs, ignore=ignore, gaps=gaps, log=True,
    )  # fmt: skip
    assumed = {"modes": modes, "noise": noise, "min_mode_probability": min_mode_probability}
    values = noise_std, disturbance, disturbance_std, offset, lags, order, dt
    own = dict(zip(OF_A_LOG, values, strict=True))
    data: Log = read(path, options, assumed | own).data
    return data


class Loaded(NamedTuple):
    """The data, and a sentence on what was read."""

    data: Any  # `Trajectories` or a `Log`, as the options ask
    summary: str


def read(path: Any, options: Options, assumed: dict[str, Any]) -> Loaded:
    """With `options.log` None, a log wherever the runs cannot be trajectories."""
    given = {name: value for name, value in assumed.items() if value is not None}
    stated_dt = checked_period(given.get("dt"))  # here, since a bad one is no fault of the file
    source = Source(path, options)
    saved_log = source.stored.get("format") == storage.LOG_FORMAT
    with source.named():
        if saved_log and options.log is False:
            raise InputError(
                "is a saved log. Read it with load_log, and certify it by the default."
            )
        if options.gaps == "cut" and options.log is False:
            raise InputError("only a log can be cut: dropping steps of trajectories is a bias.")
        if options.log is None and (
            saved_log or options.inputs or options.node or given.keys() & OF_A_LOG
        ):
            options = attrs.evolve(options, log=True)
        if options.gaps == "cut":
            options = attrs.evolve(options, log=True)
        options = attrs.evolve(options, outputs=bool(given.get("lags") or given.get("order")))
        try:
            reading = source.read(options)
        except Ambiguous as doubt:
            options = attrs.evolve(options, **_only_way(doubt, source, options, given))
            reading = source.read(options)
        unstated = "modes" not in given and not source.stored and reading.label_name
        if options.log is None and (
            reading.only_a_log or options.mode or unstated or _starts_at_rest(reading)
        ):
            options = attrs.evolve(options, log=True)
            reading = source.read(options)
        if reading.only_a_log and not options.log:
            raise InputError(reading.only_a_log)
        data = record_of(reading, options, source.stored, given)
        _settle_doubts(data, reading, source, options, given)
    if len(data) == len(reading.runs):  # lags leave out runs that are too short
        data = data.replace(lines=source.lines(options))
    for caution in filter(None, [*reading.cautions, contradiction(reading.period, stated_dt)]):
        warnings.warn(f"{source.title}, {caution}", JSRWarning, stacklevel=3)
    logger.info(summary := _summary(data, reading, stated_dt))
    return Loaded(data, summary)


class _Outcome(IntEnum):
    """How far a way of reading a file gets."""

    FAILS = 0
    ASKS = 1
    READS = 2
    NOT_REFUTED = 3
    FITS = 4


def _only_way(
    doubt: Ambiguous, source: Source, options: Options, given: dict[str, Any]
) -> dict[str, Any]:
    """The decisive way that the modes fit alone. Otherwise asks, with the best ways."""
    # A reading as a log competes even where trajectories are wanted.
    trial = attrs.evolve(options, log=options.log or None) if doubt.decisive else options
    ways = doubt.ways[:MOST_WAYS]
    outcomes = [_outcome(source, attrs.evolve(trial, **way), given) for way in ways]
    # A way that leads to another question may yet turn out to be the right one.
    open_ways = {max(outcomes)} | ({_Outcome.ASKS} if max(outcomes) < _Outcome.FITS else set())
    best = [way for way, one in zip(ways, outcomes, strict=True) if one in open_ways]
    if max(outcomes) == _Outcome.FAILS:
        try:
            source.read(attrs.evolve(options, **ways[-1]))
        except InputError as error:
            raise InputError(f"{doubt.problem}, and no reading works. The last: {error}") from None
    if max(outcomes) == _Outcome.FITS and len(best) == 1 and best[0] in doubt.decisive:
        return best[0]
    raise Ambiguous(doubt.problem, best) from None


def _outcome(source: Source, options: Options, given: dict[str, Any]) -> _Outcome:
    try:
        reading = source.read(options)
        if reading.only_a_log and options.log is False:
            return _Outcome.FAILS
        modes = None if reading.labels else source.stored.get("modes") or 1
        data = record_of(reading, options, source.stored, {"modes": modes} | given)
    except InputError as error:
        return _Outcome.ASKS if isinstance(error, Question) else _Outcome.FAILS
    if data.steps <= 2 * data.dimension or ("modes" in given and _conflict(data)):
        return _Outcome.READS
    return _Outcome.FITS if "modes" in given and is_explained(data) else _Outcome.NOT_REFUTED


def _conflict(data: Record) -> Conflict | None:
    """A misfit that is more than the rounding of a file."""
    conflict = model_conflict(data)
    return conflict if conflict is not None and conflict.share > SMALL / 100 else None


def _settle_doubts(
    data: Record, reading: FoundRuns, source: Source, options: Options, given: dict[str, Any]
) -> None:
    """Raise if the modes do not fit the file as it was read, and do fit it read in another way."""
    if not reading.doubts:
        return
    conflict = _conflict(data)
    if conflict is None and (data.steps > FEW_STEPS or is_explained(data)):
        return
    seen = "no modes are found that fit it" if conflict is None else conflict.seen
    for doubt in reading.doubts:
        other, fits = attrs.evolve(options, log=options.log or None, **doubt), False
        with suppress(InputError):
            fits = is_explained(record_of(source.read(other), other, source.stored, given))
        if fits:
            if options.log is False and doubt.get("layout") == "run":
                raise InputError(
                    "its rows are the states of one long run. Read it as a log, with load_log."
                )
            problem = (
                f"its layout is ambiguous. Read in the usual way, {seen}; with "
                f"{spelled(**doubt)} the modes fit."
            )
            if "layout" in doubt and len(reading.runs) == 1:
                problem += f" If it is one run all the same, pass {spelled(layout='run')}."
            raise InputError(problem)


def _starts_at_rest(reading: FoundRuns) -> bool:
    runs = reading.runs
    return (
        isinstance(runs, np.ndarray)
        and runs.ndim == 3
        and runs.shape[1] > 2
        and not runs[:, 0].any()
    )


def _summary(data: Record, reading: FoundRuns, stated_dt: float | None) -> str:
    text = f"Read {data.summary}." if data.random_starts else f"Read a log: {data.summary}."
    text += f" Inputs: {', '.join(reading.input_names)}." * bool(reading.input_names)
    text += f" Passed over: {', '.join(reading.passed)}." * bool(reading.passed)
    on_dt = "" if data.random_starts else remark_on(reading.period, stated_dt)
    return " ".join(filter(None, [text, *reading.notes, on_dt]))
