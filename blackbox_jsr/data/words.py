"""Outputs of a hidden state, as a log whose states are past outputs and whose modes are words.

A *word* is the sequence of the labels that a stack of outputs spans. See docs/proofs.md.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._arrays import Array
from .._checks import Label
from .._regression import least_squares
from ..errors import InputError
from . import runs
from .noise import radius
from .precision import column_formats
from .record import Record, Unfolding
from .stack import Stack

PILOT_SHARE = (
    0.1  # under random noise only these first steps may pick the stack: they judge nothing
)
DEPENDENT = 3.0  # times its errors: an entry that the others predict so well adds no direction
ROUNDING = 1e-9  # of its size


def check(log: Record) -> None:
    """Refuse a log whose `order` can have no proof."""
    if log.mode_codes is None and log.modes != 1:
        raise InputError(
            "order= needs the label of each step, or modes=1. With hidden modes, record the whole "
            "state, or use lags= if the outputs follow an ARX model."
        )
    if log.disturbance or log.disturbance_std:
        raise InputError(
            "order= takes no disturbance: one that acts on a hidden state shows in several outputs "
            "in a row. For one that acts on the outputs themselves, use lags=."
        )
    if (longest := int(np.diff(log.first_steps).max())) < -(-log.order // log.dimension):
        raise InputError(
            f"With order={log.order}, a run of {longest} steps is too short, and none is longer."
        )


def unfolded(log: Record, raw: runs.Parsed) -> dict[str, Any]:
    """The fields of that log, for the outputs `raw` of one with an `order`."""
    stack = choose_stack(log, raw)
    if np.diff(log.first_steps).max() < stack.lags:
        raise InputError(
            f"With order={log.order}, these outputs need a run of at least {stack.lags} steps."
        )
    stacked, words = _with_words(raw, stack)
    letters = log.mode_names or (0,)
    fields = stacked._replace(
        mode_names=tuple(spelled(letters[code] for code in word) for word in words)
    )._asdict()
    fields["names"] = tuple(
        log.names[i] + f"[-{lag}]" * bool(lag) for lag, i in zip(*stack, strict=True)
    )
    for name in ("noise", "noise_std"):
        if isinstance(sizes := getattr(log, name), tuple):
            fields[name] = tuple(sizes[source] for source in stack.sources)
        elif name == "noise":
            fields[name] = sizes * stack.lags**0.5
    return fields | {
        "modes": len(words),
        "lags": stack.lags,
        "unfolding": Unfolding(log, stack, words),
    }


def spelled(labels: Iterable[Label]) -> str:
    """A word in the user's labels, in order of time."""
    return ", ".join(map(repr, labels))


def choose_stack(log: Record, raw: runs.Parsed) -> Stack:
    """`order` entries, the latest first. One that adds no direction ends its output's part."""
    outputs, entries = raw.states.shape[1], list[tuple[int, int]]()
    going_on = list(range(outputs))
    for delay in range(log.order):
        for source in list(going_on):
            if len(entries) == log.order:
                break
            entries.append((delay, source))
            if len(going_on) > 1 and _is_dependent(log, raw, Stack(*zip(*entries, strict=True))):
                going_on.remove(entries.pop()[1])
    return Stack(*zip(*entries, strict=True))


def _is_dependent(log: Record, raw: runs.Parsed, stack: Stack) -> bool:
    """Whether the last entry follows from the others and the inputs, under some word."""
    if np.diff(raw.starts).max() <= stack.lags:
        return False
    stacked, words = _with_words(raw, stack)
    states = np.delete(stacked.states, stacked.starts[1:] - 1, axis=0)
    others = np.column_stack([states[:, :-1], stacked.input_rows, np.full(len(states), log.offset)])
    pilot = PILOT_SHARE * (log.steps - len(log) * log.order) / stack.lags
    looked_at = np.arange(len(states)) < (pilot if log.noise_std else len(states))
    absolute, relative = column_formats(states[:, -1:])
    noise = radius(log.noise) + np.max(log.noise_std) + absolute[0]
    for word in range(len(words)):
        own = np.flatnonzero((np.asarray(stacked.mode_codes) == word) & looked_at)
        if len(own) > others.shape[1] + 1:
            entry = states[own, -1:]
            gain = least_squares(others[own], entry)
            from_noise = noise * (1 + np.abs(gain[0, : states.shape[1] - 1]).sum())
            errors = from_noise + (ROUNDING + relative[0]) * np.abs(entry).max()
            if np.abs(entry - others[own] @ gain.T).max() <= DEPENDENT * errors:
                return True
    return False


def _with_words(raw: runs.Parsed, stack: Stack) -> tuple[runs.Parsed, tuple[tuple[int, ...], ...]]:
    """The stacked runs, with the index of a word for each step; and the words."""
    letters = np.zeros(len(raw.input_rows), int) if raw.mode_codes is None else raw.mode_codes
    stacked = runs.stacked(
        raw._replace(input_rows=np.column_stack([raw.input_rows, letters])), stack.lags
    )
    past: Array = stacked.input_rows.reshape(len(stacked.input_rows), stack.lags, -1)
    words, codes = np.unique(past[:, ::-1, -1].astype(int), axis=0, return_inverse=True)
    columns = np.array(stack.delays) * raw.states.shape[1] + np.array(stack.sources)
    found = stacked._replace(
        states=stacked.states[:, columns],
        input_rows=past[..., :-1].reshape(len(past), -1),
        mode_codes=codes.ravel(),
        node_codes=None,
    )
    return found, tuple(map(tuple, words.tolist()))
