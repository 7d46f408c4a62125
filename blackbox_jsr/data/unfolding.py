"""Outputs of a hidden state, as a log whose states are past outputs and whose modes are words.

A *word* is the sequence of the labels that a stack of outputs spans. See docs/proofs.md.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._checks import Label
from ..errors import InputError
from . import runs
from .noise import checked
from .record import Record, Unfolding
from .stack_choice import choose_stack, unexplained_output, with_words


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
