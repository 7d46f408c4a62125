"""Decides whether stored runs are those of the simulator at hand, and takes them over."""

from collections.abc import Callable, Sequence

import numpy as np

from .._arrays import Array
from .base import same_states
from .identity import Identity, differences, identity_of

Stored = tuple[Array, Array]  # row numbers, and their trajectories
Replay = Callable[[Sequence[Stored]], list[Array]]

REPEATS = 24  # runs that must come out the same before a simulator counts as repeatable


def restore(stored: Sequence[Stored], states: Array) -> tuple[Array, int]:
    """Fill in the trajectories that were stored with the same initial state, and mark them.

    Also returns how many were stored only with another initial state.
    """
    done = np.zeros(len(states), bool)
    offered = np.zeros(len(states), bool)
    wanted = states[:, 0].copy()
    for rows, runs in stored:
        rows, runs = rows[rows < len(states)], runs[rows < len(states)]
        same = same_states(runs[:, 0], wanted[rows])
        states[rows[same]], done[rows[same]], offered[rows] = runs[same], True, True
    return done, int((offered & ~done).sum())


def single_runs(stored: Sequence[Stored], count: int) -> list[Stored]:
    """Up to `count` of the stored trajectories, evenly spread, each as a batch of its own."""
    ends = np.cumsum([len(rows) for rows, _ in stored])
    picks = np.unique(np.linspace(0, ends[-1] - 1, count).astype(int))
    batches = np.searchsorted(ends, picks, side="right")
    return [
        (stored[batch][0][[place]], stored[batch][1][[place]])
        for batch, place in zip(batches, picks - ends[batches], strict=True)
    ]


def objection(
    function: object, recorded: Identity, samples: Sequence[Stored], replay: Replay
) -> str | None:
    """Why the stored `samples` are not this function's, or None.

    They are run again. If they come out otherwise each time, as on hardware, the function is
    compared with the identity that was `recorded`, apart from what running it changes.
    """
    before, first = identity_of(function), replay(samples)
    if _agree(first, [runs for _, runs in samples]):
        return None
    repeats = -(-REPEATS // sum(len(rows) for rows, _ in samples))
    if all(_agree(replay(samples), first) for _ in range(repeats)):
        return "it holds runs of another model: run again, they come out otherwise"
    changed = differences(recorded, before) - differences(before, identity_of(function))
    return f"it holds runs of another model: {min(changed)} has changed" if changed else None


def _agree(first: Sequence[Array], second: Sequence[Array]) -> bool:
    """Whether every state agrees, however small it has become."""
    return all(
        same_states(one.reshape(-1, one.shape[-1]), other.reshape(-1, one.shape[-1])).all()
        for one, other in zip(first, second, strict=True)
    )
