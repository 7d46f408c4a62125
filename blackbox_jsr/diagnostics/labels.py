"""Tests of the labels of a log: that they are a Markov chain, and stand in the right rows."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import special

from ..common.arrays import Array, length, orthonormaliser, row_dots
from ..data.record import Record
from ..data.rows import Rows, chunks
from ..graphs.markov import spelled
from ..proof.logs.transitions import (
    Transitions,
    followed_steps,
    observed_transitions,
    transition_counts,
    transition_limits,
    with_the_labels,
)
from .residuals import Residuals, group_sums, left_over

PLAIN = 1e-4  # the chance that a true chain fails either test
DEPTHS = (2, 3, 5, 8)  # of the past modes that may tell the next one
LONGEST_DWELL, PARTS = 64, (2, 8, 32)  # likewise for the dwell time, and the part of the log
PAIRED_STATES = 8  # the first so many are also tried two at a time


def refutation_of_markov_chain(transitions: Transitions | None, log: Record) -> str | None:
    """Why observed transitions say nothing of the rig, if the labels are no Markov chain."""
    observed = transitions is not None and transitions.stated is None
    cause = what_else_tells(with_the_labels(log)) if observed else None
    if cause is None:
        return None
    return (
        f"the labels are no Markov chain: the next mode depends on {cause}. To ask what would "
        "happen under a chain, state its transition probabilities"
    )


def notes_on_transitions(transitions: Transitions, log: Record) -> list[str]:
    """What the labels show, if the transition matrix is taken from them or plainly differs."""
    log = with_the_labels(log)
    if log.mode_codes is None or log.modes == 1:
        return []
    counts, shown = transition_counts(log), len(log.mode_names)
    seen = f"{spelled(observed_transitions(counts), 3)} for the modes {list(log.mode_names)}"
    if not counts.any():
        return ["No run has two steps, so the labels say nothing of the transition probabilities."]
    if transitions.stated is None:
        return [
            f"The labels show the transition probabilities {seen}, in {counts.sum()} transitions."
        ]
    stated = transitions.among_labels(log).least[:shown, :shown]
    least, most = transition_limits(counts, log.modes, PLAIN)
    impossible = (counts > 0) & (stated == 0)
    if ((stated < least) | (stated > most) | impossible).any():
        how = f"they show {seen}"
    elif cause := what_else_tells(log):
        how = f"the next mode depends on {cause}"
    else:
        return []
    return [
        f"The labels do not follow the stated transition probabilities: {how}. The result is "
        "for the stated ones."
    ]


def what_else_tells(log: Record) -> str | None:
    """What, besides the present mode, plainly helps to predict the next one; or None.

    Each rival learns its probabilities as it goes, and must beat the best chain in hindsight. Under
    a true chain its likelihood ratio is at most a martingale, and passes `1/α` with chance `α`.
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
    dwell_times = np.minimum(steps - np.maximum.accumulate(changes)[steps], times)
    yield "how long the present one has lasted", np.minimum(dwell_times, LONGEST_DWELL), 0.0
    yield "how long the present one has lasted", np.log2(dwell_times + 1).astype(int), 0.0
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
    """Its logarithm, under Jeffreys' prior on the probabilities of each row."""
    half = table.shape[1] / 2
    entries = (special.gammaln(table + 0.5) - special.gammaln(0.5)).sum()
    return float(
        entries - (special.gammaln(table.sum(axis=1) + half) - special.gammaln(half)).sum()
    )


# Labels that stand some rows away from the steps that they describe.


NEAR = (1, -1, 2, -2)  # rows by which labels are most often late: these are always refitted
FARTHEST, SHORTLIST = 100, 2  # rows that are screened; and how many shifts of those are refitted
MOST_SCORES = 1_000_000  # numbers summed for each screened shift; later rows are left out
ONE_SIZE = 1e-3  # a p-value over which the residuals do not look like two modes taken for one
CLEARLY = 4.5  # standard errors


def label_shift(residuals: Residuals, scales: Array) -> int:
    """By how many rows the labels seem late; 0 if they do not.

    A later label may depend on a step's disturbance, and then it too improves the fit. But that
    leaves the residuals one size, and the step's own label still counts beside it.
    """
    rows = residuals.rows
    if len(residuals.owners) < 2 or residuals.are_rounding or residuals.constant_size() > ONE_SIZE:
        return 0
    assert rows.labels is not None
    gains = {}
    for shift in dict.fromkeys([*NEAR, *_promising_shifts(rows, len(residuals.owners))]):
        shifted = _shifted_labels(rows, shift)
        kept = np.flatnonzero((shifted >= 0) & (rows.labels >= 0))
        x, y, own, other = (
            rows.x[kept],
            rows.outputs[kept] * scales,
            rows.labels[kept],
            shifted[kept],
        )
        by_own, by_other, by_both = (
            _squares(x, y, one) for one in (own, other, own * len(residuals.owners) + other)
        )
        if (
            _improvement(by_own, by_other) > CLEARLY
            and (by_other - by_both).sum() < (by_own - by_both).sum() / 4
        ):
            gains[shift] = (by_own - by_other).sum()
    return max(gains, key=gains.__getitem__, default=0)


def _shifted_labels(rows: Rows, shift: int) -> Array:
    """For each row the label that many rows on; −1 if that is outside its run."""
    assert rows.labels is not None
    same_run = np.roll(rows.history, -shift) == rows.history + shift
    return np.where(same_run, np.roll(rows.labels, -shift), -1)


def _promising_shifts(rows: Rows, modes: int) -> list[int]:
    """Those whose labels best explain what one mode for all rows leaves. This needs no refit."""
    width = rows.x.shape[1] * rows.outputs.shape[1]
    rows = rows.pick(np.arange(min(len(rows), max(MOST_SCORES // width, FARTHEST))))
    x, left = (part @ orthonormaliser(part) for part in (rows.x, left_over(rows.x, rows.outputs)))
    scores = (x[:, :, None] * left[:, None]).reshape(len(rows), -1)

    def explained(shift: int) -> float:
        groups = _shifted_labels(rows, shift) + 1  # group 0 has no label
        sums, counts = group_sums(scores, groups, modes + 1), np.bincount(groups, None, modes + 1)
        return float((row_dots(sums, sums) / counts.clip(1))[1:].sum())

    farthest = min(FARTHEST, int(rows.history.max()))
    shifts = (shift for shift in range(-farthest, farthest + 1) if shift)
    return sorted(shifts, key=explained, reverse=True)[:SHORTLIST]


def _squares(x: Array, y: Array, labels: Array) -> Array:
    """The squared residual of each row, after least squares for each label."""
    squares = np.zeros(len(x))
    for own in (labels == label for label in np.unique(labels)):
        squares[own] = (left_over(x[own], y[own]) ** 2).sum(axis=1)
    return squares


def _improvement(before: Array, after: Array) -> float:
    """In standard errors."""
    return float((before - after).sum() / (length(before - after) or 1.0)) if len(before) else 0.0
