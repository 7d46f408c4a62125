"""Turns the arrays that users have into the flat ones of a log."""

from typing import Any, NamedTuple

import numpy as np

from ..common import checks
from ..common.arrays import Array
from ..common.checks import Label
from ..errors import InputError

MAX_LABELS = 1000  # a rig has a few dozen at most, and the work grows with labels times steps


class Parsed(NamedTuple):
    """The first fields of a `Log`."""

    states: Array
    starts: Array
    input_rows: Array
    mode_codes: Array | None
    mode_names: tuple[Label, ...]
    node_codes: Array | None
    node_names: tuple[Label, ...]


def parse(runs: Any, inputs: Any, labels: Any, nodes: Any) -> Parsed:
    """Checked, and copied."""
    several = _is_list_of_runs(runs)
    pieces = [_rows(run, f"run {index}") for index, run in enumerate(runs if several else [runs])]
    steps = [len(piece) - 1 for piece in pieces]
    if min(steps, default=0) < 0 or not sum(steps):
        raise InputError(
            "A log needs at least one step, and no empty run. Each run has shape (steps + 1, n)."
        )
    states, starts = _joined(pieces, "run", "states"), np.cumsum([0, *map(len, pieces)])
    rows = np.empty((sum(steps), 0))
    if inputs is not None:
        parts = [_rows(part, "inputs") for part in _beside(inputs, "inputs", steps, several)]
        rows = _joined(parts, "inputs of run", "inputs")
    modes = _coded(None if labels is None else _beside(labels, "labels", steps, several), "labels")
    if len(modes[1]) > MAX_LABELS:
        raise InputError(
            f"There are {len(modes[1])} different labels, and the limit is {MAX_LABELS}. A label "
            "names the mode of a step. If these count events or runs, leave them out, in a file "
            "with ignore= or --ignore."
        )
    counts = [count + 1 for count in steps]
    places = _coded(None if nodes is None else _beside(nodes, "nodes", counts, several, 0), "nodes")
    return Parsed(states, starts, rows, *modes, *places)


def stacked(log: Parsed, lags: int) -> Parsed:
    """Each state with the `lags − 1` before it, and each input likewise."""
    sizes = np.diff(log.starts)
    runs = np.repeat(np.arange(len(sizes)), sizes)
    times = np.arange(len(runs)) - log.starts[runs]
    kept = np.flatnonzero((times >= lags - 1) & (sizes[runs] > lags))
    if not len(kept):
        raise InputError(f"With lags={lags}, a run needs at least {lags + 1} outputs. None has.")
    steps = (kept - runs[kept])[times[kept] < sizes[runs[kept]] - 1]
    return log._replace(
        states=np.hstack([log.states[kept - lag] for lag in range(lags)]),
        starts=np.cumsum([0, *(sizes[sizes > lags] - lags + 1)]),
        input_rows=np.hstack([log.input_rows[steps - lag] for lag in range(lags)]),
        mode_codes=None if log.mode_codes is None else log.mode_codes[steps],
        node_codes=None if log.node_codes is None else log.node_codes[kept],
    )


def _is_list_of_runs(runs: Any) -> bool:
    """Lists of one length are the rows of one run, unless they are too long to be states."""
    if isinstance(runs, np.ndarray) and runs.dtype != object:
        return runs.ndim == 3
    if not isinstance(runs, list | tuple | np.ndarray) or not len(runs):
        return False
    if not all(hasattr(run, "__len__") for run in runs):
        return False
    first = checks.real_array(runs[0], "run 0")
    return first.ndim == 2 or len(set(map(len, runs))) > 1 or len(first) > max(len(runs), 8)


def _rows(value: Any, name: str) -> Array:
    array = checks.real_array(value, name)
    if array.ndim not in (1, 2) or (array.ndim == 2 and not array.shape[1]):
        raise InputError(
            f"{name} must have one row for each point in time, not shape {array.shape}."
        )
    return array[:, None] if array.ndim == 1 else array


def _joined(pieces: list[Array], owner: str, what: str) -> Array:
    width = next(piece.shape[1] for piece in pieces if len(piece))
    for index, piece in enumerate(pieces):
        if len(piece) and piece.shape[1] != width:
            raise InputError(
                f"The {owner} {index} has {piece.shape[1]} {what}, and the first has {width}. Each "
                "needs a row for each point in time, and the same columns."
            )
    whole = np.concatenate([piece for piece in pieces if len(piece)], dtype=float)
    if not (finite := np.isfinite(whole).all(axis=1)).all():
        ends = np.cumsum(list(map(len, pieces)))
        run = int(np.searchsorted(ends, finite.argmin(), side="right"))
        raise InputError(
            f"The {owner} {run} holds NaN or inf in row "
            f"{finite.argmin() - ends[run] + len(pieces[run])} (both counted from 0). Repair it, "
            "or cut the run in two there."
        )
    whole.flags.writeable = False
    return whole


def _beside(value: Any, name: str, counts: list[int], several: bool, spare: int = 1) -> list[Any]:
    """For each run, its `count` entries; up to `spare` more are passed over."""
    parts = value if several else [value]
    if not hasattr(parts, "__len__") or len(parts) != len(counts):
        raise InputError(f"{name} must be shaped like the runs: a list of {len(counts)} sequences.")
    found = []
    for index, (part, count) in enumerate(zip(parts, counts, strict=True)):
        sized = hasattr(part, "__len__") and not isinstance(part, str)
        if not sized or not count <= len(part) <= count + spare:
            raise InputError(
                f"{name} has {len(part) if sized else 'no'} entries for run {index}, which needs "
                f"{count}: one for each {'step' if spare else 'state'}."
            )
        # Whatever can mark an entry as missing keeps its type until it is checked.
        keeps_type = isinstance(part, list | tuple | np.ndarray) or hasattr(part, "null_count")
        used = (part if keeps_type else np.asarray(part))[:count]
        checks.refuse_masked(used, f"{name} of run {index}")
        found.append(used if isinstance(used, list | tuple) else np.asarray(used))
    return found


def _coded(parts: list[Any] | None, name: str) -> tuple[Array | None, tuple[Label, ...]]:
    """For each entry its place among the sorted distinct ones, and those."""
    if parts is None:
        return None, ()
    arrays = [
        part if isinstance(part, np.ndarray) else np.array(part, object)
        for part in parts
        if len(part)
    ]
    if any(array.size != len(array) for array in arrays):
        raise InputError(f"{name} must hold one value for each entry, not rows.")
    values = [value for array in arrays for value in array.ravel().tolist()]
    distinct = set(values)
    if any(isinstance(value, float) and value % 1 > 0 for value in distinct):
        raise InputError(
            f"Each of the {name} must be a whole number or text, and some are fractions. If they "
            "measure the switch, threshold them."
        )
    found = {value: checks.label(value, f"Each of the {name}") for value in distinct}
    names = checks.sorted_labels(found.values())
    places = {label: place for place, label in enumerate(names)}
    codes = {value: places[label] for value, label in found.items()}
    return np.fromiter(map(codes.__getitem__, values), int, len(values)), names
