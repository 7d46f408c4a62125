"""Which past outputs to stack for a hidden state. A certificate stores the choice.

Under `noise_std` the proof needs that only the pilot has a say, so `verify` chooses again. For
such logs, to change `choose_stack` is to change the format.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..common.arrays import least_squares
from . import runs
from .noise import column_formats
from .record import PILOT_SHARE, Record
from .rows import Stack
from .unfolding import Entry, with_words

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
