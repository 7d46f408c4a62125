"""Outputs of a hidden state, as a log whose states are past outputs and whose modes are words.

A *word* is the sequence of the labels that a stack of outputs spans. See docs/proofs.md.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..common.arrays import Array, least_squares
from ..common.checks import Label
from ..errors import InputError
from . import runs
from .noise import checked, column_formats
from .record import Record, Unfolding
from .rows import Stack


class Word(str):
    """Labels in order of time. In a message it reads as they do, with no quotes of its own."""

    __slots__ = ()
    __repr__ = str.__str__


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
    stacked, words = with_words(raw, list(zip(*stack, strict=True)))
    letters = log.mode_names or (0,)
    fields = stacked._replace(
        mode_names=tuple(spelled(letters[code] for code in word) for word in words)
    )._asdict()
    fields["names"] = tuple(
        log.names[i] + f"[-{lag}]" * bool(lag) for lag, i in zip(*stack, strict=True)
    )
    for name in ("noise", "noise_std"):
        if isinstance(sizes := getattr(log, name), tuple):
            fields[name] = checked([sizes[source] for source in stack.sources])
        elif name == "noise":
            fields[name] = sizes * stack.lags**0.5
    return fields | {
        "modes": len(words),
        "lags": stack.lags,
        "unfolding": Unfolding(log, stack, words, unexplained_output(log, raw, stack)),
    }


def spelled(labels: Iterable[Label]) -> str:
    """A word in the user's labels, in order of time."""
    return Word(", ".join(map(repr, labels)))


# Which past outputs tell a hidden state, and whether the others then follow from them.


Entry = tuple[int, int]  # a delay, and an output
Words = tuple[tuple[int, ...], ...]

PILOT_SHARE = 0.1  # of the steps: under random noise they alone may choose, and they judge nothing
DEPENDENT = 1.5  # times its errors: an entry that the others predict so well adds no direction
UNEXPLAINED = 3.0  # and one that they miss by so much shows a further state
NEARLY = 0.5  # of the best entry's news: the first such is taken, so that rounding breaks no tie
ROUNDING = 1e-9  # of an entry's size


def choose_stack(log: Record, raw: runs.Parsed) -> Stack:
    """`order` entries: the latest first, and among those the ones that add most.

    An output whose entry adds nothing has no earlier ones.
    """
    rows = PILOT_SHARE * (log.steps - len(log) * log.order) if log.noise_std else math.inf
    entries, going_on = list[Entry](), list(range(log.dimension))

    def news(entry: Entry) -> float:
        return min(_surprises(log, raw, [*entries, entry], rows), default=math.inf)

    at_rest = len(going_on) > 1 and max(news((0, source)) for source in going_on) <= DEPENDENT
    while len(entries) < log.order:
        delay, waiting, going_on = (entries[-1][0] + 1 if entries else 0), going_on, []
        while waiting and len(entries) < log.order:
            no_choice = at_rest or len(waiting) + len(going_on) == 1
            each = [math.inf if no_choice else news((delay, source)) for source in waiting]
            if going_on and max(each) <= DEPENDENT:
                break
            first = next(place for place, one in enumerate(each) if one >= NEARLY * max(each))
            going_on.append(waiting.pop(first))
            entries.append((delay, going_on[-1]))
        going_on.sort()
    return Stack(*zip(*sorted(entries), strict=True))


def unexplained_output(log: Record, raw: runs.Parsed, stack: Stack) -> int | None:
    """The first output that is left out of the stack, and yet does not follow from it."""
    entries = list(zip(*stack, strict=True))
    for source in (source for source in range(log.dimension) if source not in stack.sources):
        if max(_surprises(log, raw, [*entries, (0, source)]), default=0) > UNEXPLAINED:
            return source
    return None


def with_words(raw: runs.Parsed, entries: list[Entry]) -> tuple[runs.Parsed, Words]:
    """The runs of those entries, with the index of a word for each step; and the words."""
    delays, sources = np.array(entries).T
    letters = np.zeros(len(raw.input_rows), int) if raw.mode_codes is None else raw.mode_codes
    lags, beside = int(delays.max()) + 1, np.column_stack([raw.input_rows, letters])
    stacked = runs.stacked(raw._replace(input_rows=beside), lags)
    past: Array = stacked.input_rows.reshape(len(stacked.input_rows), lags, -1)
    words, codes = np.unique(past[:, ::-1, -1].astype(int), axis=0, return_inverse=True)
    found = stacked._replace(
        states=stacked.states[:, delays * raw.states.shape[1] + sources],
        input_rows=past[..., :-1].reshape(len(past), -1),
        mode_codes=codes.ravel(),
        node_codes=None,
    )
    return found, tuple(map(tuple, words.tolist()))


def _surprises(
    log: Record, raw: runs.Parsed, entries: list[Entry], rows: float = math.inf
) -> Iterator[float]:
    """For each word: what the other entries and the inputs leave of the last, over its errors.

    Only the first `rows` steps count, less any margin for the steps that stacking skips.
    """
    lags = max(delay for delay, _ in entries) + 1
    if np.diff(raw.starts).max() <= lags:
        return
    stacked, words = with_words(raw, entries)
    states = np.delete(stacked.states, stacked.starts[1:] - 1, axis=0)
    others = np.column_stack([states[:, :-1], stacked.input_rows, np.full(len(states), log.offset)])
    looked_at = np.arange(len(states)) < rows / lags
    stated = np.broadcast_to(np.add(log.noise, log.noise_std), log.dimension)
    absolute, relative = column_formats(states)
    errors = stated[[source for _, source in entries]] + absolute
    for word in range(len(words)):
        own = np.flatnonzero((np.asarray(stacked.mode_codes) == word) & looked_at)
        if len(own) > others.shape[1] + 1:
            gain = least_squares(others[own], states[own, -1:])[0]
            left = states[own, -1] - others[own] @ gain
            each = errors + (relative + ROUNDING) * np.abs(states[own]).max(axis=0)
            total = each[-1] + np.abs(gain[: len(entries) - 1]) @ each[:-1]
            yield float(np.sqrt(np.mean(left**2)) / total) if total else 0.0
