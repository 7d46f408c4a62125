"""Holds the labels of a log against the claim that they are a Markov chain, and its odds."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import special

from ..common.arrays import Array
from ..common.reason import Reason
from ..data.record import Record
from ..data.rows import chunks
from ..graphs.markov import spelled
from ..proof.logs.transitions import (
    Transitions,
    followed_steps,
    observed_transitions,
    transition_counts,
    transition_limits,
    with_the_labels,
)
from . import reasons

PLAIN = 1e-4  # the chance that a true chain fails either test
DEPTHS = (2, 3, 5, 8)  # of the past modes that may tell the next one
LONGEST_STAY, PARTS = 64, (2, 8, 32)  # likewise for the length of a stay, and the part of the log
PAIRED_STATES = 8  # the first so many are also tried two at a time


def refutation_of_odds(transitions: Transitions | None, log: Record) -> Reason | None:
    """Why observed odds say nothing of the rig, if the labels are plainly no Markov chain."""
    observed = transitions is not None and transitions.stated is None
    cause = what_else_tells(with_the_labels(log)) if observed else None
    return None if cause is None else reasons.NotMarkov(cause)


def notes_on_odds(transitions: Transitions, log: Record) -> list[str]:
    """What the labels show, if the odds are taken from them or plainly differ from them."""
    log = with_the_labels(log)
    if log.mode_codes is None or log.modes == 1:
        return []
    counts, shown = transition_counts(log), len(log.mode_names)
    seen = f"{spelled(observed_transitions(counts), 3)} for the modes {list(log.mode_names)}"
    if not counts.any():
        return ["No run has two steps, so the labels say nothing of the odds."]
    if transitions.stated is None:
        return [f"The labels show the odds {seen}, in {counts.sum()} transitions."]
    stated = transitions.among_labels(log).least[:shown, :shown]
    least, most = transition_limits(counts, log.modes, PLAIN)
    impossible = (counts > 0) & (stated == 0)
    if ((stated < least) | (stated > most) | impossible).any():
        return [str(reasons.OtherOdds(f"they show the odds {seen}"))]
    cause = what_else_tells(log)
    return [] if cause is None else [str(reasons.OtherOdds(f"the next mode depends on {cause}"))]


def what_else_tells(log: Record) -> str | None:
    """What, besides the present mode, plainly helps to predict the next one; or None.

    Each rival learns its odds as it goes, and must beat the best chain in hindsight. Under a true
    chain its likelihood ratio is at most a martingale, so it passes `1/α` with probability `α`.
    """
    steps = followed_steps(log)
    if log.mode_codes is None or len(log.mode_names) < 2 or not len(steps):
        return None
    codes, count = log.mode_codes.astype(int), len(log.mode_names)
    now, following = codes[steps], codes[steps + 1]
    table = _table(now, following, count)
    best_chain = special.xlogy(table, observed_transitions(table)).sum()
    gains = [
        (_learnt_likelihood(_table(context * count + now, following, count)) - cost, name)
        for name, context, cost in _rivals(log, codes, steps)
    ]
    likelihood, name = max(gains)
    return name if likelihood - best_chain > math.log(len(gains) / PLAIN) else None


def _rivals(log: Record, codes: Array, steps: Array) -> Iterator[tuple[str, Array, float]]:
    """A name, what it knows at each step, and the logarithm of its choices in hindsight."""
    runs = np.searchsorted(log.first_steps, steps, side="right") - 1
    times, past = steps - log.first_steps[runs], np.zeros(len(steps), int)
    for back in range(1, max(DEPTHS)):
        before = np.where(times >= back, codes[np.maximum(steps - back, 0)] + 1, 0)
        past = _renumbered(past * (len(log.mode_names) + 1) + before)
        if back + 1 in DEPTHS:
            yield "the modes before the present one", past, 0.0
    changes = np.where(np.diff(codes, prepend=-1) != 0, np.arange(len(codes)), 0)
    stays = np.minimum(steps - np.maximum.accumulate(changes)[steps], times)
    yield "how long the present one has lasted", np.minimum(stays, LONGEST_STAY), 0.0
    yield "how long the present one has lasted", np.log2(stays + 1).astype(int), 0.0
    for parts in PARTS:
        yield "the part of the log", np.arange(len(steps)) * parts // len(steps), 0.0
    highs, threshold = {}, math.log(len(steps))  # a median is one of so many possible thresholds
    for name, values in zip(log.names, _next_states(log, steps).T, strict=True):
        highs[name] = values > np.median(values)
        yield f"the value of {name}", highs[name], threshold
        yield f"the value of {name}", np.abs(values) > np.median(np.abs(values)), threshold
    for first, second in combinations(log.names[:PAIRED_STATES], 2):
        yield f"the values of {first} and {second}", 2 * highs[first] + highs[second], 2 * threshold


def _next_states(log: Record, steps: Array) -> Array:
    """Those on which the next mode acts."""
    return np.vstack([log.steps_at(steps[chunk]).y for chunk in chunks(len(steps))])


def _table(contexts: Array, following: Array, count: int) -> Array:
    """For each context that occurs, how often each mode came next."""
    rows = _renumbered(contexts)
    return np.bincount(rows * count + following, minlength=(rows.max() + 1) * count).reshape(
        -1, count
    )


def _renumbered(contexts: Array) -> Array:
    """From 0, without those that never occur."""
    return np.asarray((np.cumsum(np.bincount(contexts) > 0) - 1)[contexts])


def _learnt_likelihood(table: Array) -> float:
    """Its logarithm, under Jeffreys' prior on the odds of each row."""
    half = table.shape[1] / 2
    entries = (special.gammaln(table + 0.5) - special.gammaln(0.5)).sum()
    return float(
        entries - (special.gammaln(table.sum(axis=1) + half) - special.gammaln(half)).sum()
    )
