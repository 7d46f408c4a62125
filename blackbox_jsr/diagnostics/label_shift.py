"""Labels that stand some rows away from the steps that they describe."""

import numpy as np

from ..common.arrays import Array, length, orthonormaliser, row_dots
from ..data.rows import Rows
from .residuals import Residuals, group_sums, left_over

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
