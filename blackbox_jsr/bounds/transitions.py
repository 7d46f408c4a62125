"""What the labels of a log prove of the odds with which one mode follows another."""

import math

import numpy as np
from scipy import special

from .._arrays import Array
from ..data.record import Record

HALVINGS = 50  # which find a limit to the last digits


def followed_steps(log: Record) -> Array:
    """The numbers of the steps that have a next one in their run."""
    last = np.zeros(log.steps + 1, bool)
    last[log.first_steps[1:]] = True
    return np.flatnonzero(~last[1:])


def transition_counts(log: Record) -> Array:
    """How often label `j` came straight after label `i`."""
    assert log.mode_codes is not None
    steps, count = followed_steps(log), len(log.mode_names)
    pairs = log.mode_codes[steps].astype(int) * count + log.mode_codes[steps + 1]
    return np.bincount(pairs, minlength=count**2).reshape(count, count)


def observed_odds(counts: Array) -> Array:
    """The shares of each row. A mode that nothing has followed gets even odds."""
    counts = np.where(counts.any(axis=1, keepdims=True), counts, 1)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def statements(modes: int) -> int:
    """How many limits share the risk. The labels that happen to be seen must have no say."""
    return 2 if modes == 2 else modes**2  # of two entries in a row, each gives the other


def limits_of_odds(counts: Array, modes: int, risk: float) -> tuple[Array, Array]:
    """The least and the largest each entry can be. All hold together, except with `risk`.

    If `k` of the `v` steps after mode `i` were `j`, then `(v + 1)·C(v, k)·p^k·(1 − p)^(v − k) ≥ α`
    except with probability `α`, wherever the count stops (Robbins, Ann. Math. Stat. 41, 1970).
    """
    if modes == 1:
        return np.ones((1, 1)), np.ones((1, 1))
    if not risk > 0:
        return np.zeros(counts.shape), np.ones(counts.shape)
    misses = counts.sum(axis=1, keepdims=True) - counts
    least = math.log(risk / statements(modes)) + special.betaln(counts + 1, misses + 1)
    limits = []
    for end in (0.0, 1.0):
        inside, outside = observed_odds(counts), np.full(counts.shape, end)
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            allowed = special.xlogy(counts, middle) + special.xlog1py(misses, -middle) >= least
            inside, outside = np.where(allowed, middle, inside), np.where(allowed, outside, middle)
        limits.append(outside)
    return limits[0], limits[1]
