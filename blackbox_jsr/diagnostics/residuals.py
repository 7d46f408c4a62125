"""Whether the residuals of a fit look like errors that are new at each step.

The test regresses them on what the model calls irrelevant: earlier residuals, outputs and inputs.
It is the score test with White's variance, so it needs no noise level, and errors whose size
changes do not trip it.

References
----------
Godfrey, Econometrica 46, 1978. White, Econometrica 48, 1980.
"""

import math

import numpy as np
from scipy import sparse, special

from .._arrays import Array, row_norms
from .._regression import orthonormaliser
from ..data.rows import Rows

EARLIER_RESIDUALS = 3  # steps back: a slow disturbance adds up over several
MOST_PROBES = 40  # with many states, each output is tested against its own past alone
MOST_GROUPS = 256  # enough to estimate a variance to a tenth
ROUNDING = 1e-10  # of the outputs: residuals this small are arithmetic, and need not be white
REDUNDANT = 1e-7  # of a probe: if the regressors leave no more of it, it tests nothing
MOST_WORK, FEWEST_ROWS = 2e8, 5000  # multiplications in one test; later rows are left out


def residuals_of(rows: Rows, modes: Array, shares: Array) -> Array:
    """The outputs less their predictions. `shares` is each mode's part in each row."""
    outputs = rows.outputs
    residuals = outputs * shares.sum(axis=0)[:, None]
    for mode, share in zip(modes[:, : outputs.shape[1]], shares, strict=True):
        residuals -= share[:, None] * (rows.x @ mode.T)
    return np.asarray(residuals)


def label_shares(rows: Rows, modes: int) -> Array:
    """1 where a mode is the label of a row, and otherwise 0."""
    labels = np.zeros(len(rows), int) if rows.labels is None else rows.labels
    return np.asarray(labels == np.arange(modes)[:, None])


def is_rounding(rows: Rows, residuals: Array) -> bool:
    """Whether the fit is exact, but for arithmetic."""
    return bool(
        (np.abs(residuals).max(axis=0) <= ROUNDING * np.abs(rows.outputs).max(axis=0)).all()
    )


def block_groups(rows: Rows, fewest: int) -> tuple[Array, int]:
    """For each row a group of blocks of consecutive rows; and how many groups there are.

    A block is long beside the memory of the errors, so sums over groups are nearly independent.
    Its length is the cube root of the `fewest` rows that a mode has.
    """
    length = max(round(fewest ** (1 / 3)), min(2 * rows.lags, fewest // 20), 1)
    count = min(-(-len(rows) // length), MOST_GROUPS)
    return np.arange(len(rows)) // length % count, count


def group_sums(values: Array, groups: Array, count: int) -> Array:
    """The sum of the rows of each group."""
    entries = np.ones(len(groups)), groups, np.arange(len(groups) + 1)
    return np.asarray(sparse.csc_array(entries, shape=(count, len(groups))) @ values)


def whiteness(
    rows: Rows, residuals: Array, owners: Array, instruments: Array | None = None
) -> float:
    """The chance of so much correlation with the past, if the model is right: a p-value.

    `owners[j]` marks the rows of mode `j`. With `instruments`, the model includes sensor noise,
    which ties each residual to the last `lags` of them.
    """
    if is_rounding(rows, residuals):
        return 1.0
    memory = 0 if instruments is None else rows.lags
    outputs = residuals.shape[1]
    width = EARLIER_RESIDUALS * outputs + len(rows.columns(0))
    work_per_row = outputs * min(width, MOST_PROBES) ** 2 + (width + rows.x.shape[1]) ** 2
    rows = rows.pick(np.arange(min(len(rows), max(FEWEST_ROWS, int(MOST_WORK / work_per_row)))))
    probes = _probes(rows, residuals[: len(rows)], memory)
    chances = []
    for own in map(np.flatnonzero, owners[:, : len(rows)]):
        z = None if instruments is None else instruments[own]
        fresh = _beyond_regressors(probes[own], rows.x[own], z)
        groups, count = block_groups(rows, len(own))
        for output in range(outputs):
            tested = fresh[:, output::outputs] if fresh.shape[1] > MOST_PROBES else fresh
            scores = tested * residuals[own, output, None]
            chances.append(
                _score_test(group_sums(scores, groups[own], count) if memory else scores)
            )
    return min(1.0, len(chances) * min(chances))  # Bonferroni


def excess_kurtosis(residuals: Array) -> float:
    """The largest over the outputs. It is 0 for Gaussian errors, and 3 for Laplace's."""
    lengths = row_norms(residuals.T)
    units = residuals[:, lengths > 0] / lengths[lengths > 0]
    return float(len(units) * (np.square(units) ** 2).sum(axis=0).max(initial=0) - 3)


def autocorrelation(rows: Rows, residuals: Array, most: int) -> Array:
    """Of each output's residuals within their runs, at lags from 1, shape `(most, outputs)`."""
    units = residuals / row_norms(residuals.T).clip(1e-300)
    return np.array([(units * rows.earlier(units, lag)).sum(axis=0) for lag in range(1, most + 1)])


def _probes(rows: Rows, residuals: Array, memory: int) -> Array:
    """Earlier residuals; and the outputs and inputs that one or two more lags would add."""
    oldest = rows.x[:, rows.columns(rows.lags - 1)]
    columns = [rows.earlier(residuals, memory + 1 + ago) for ago in range(EARLIER_RESIDUALS)]
    columns += [rows.earlier(oldest, ago) for ago in range(1, 3 if memory else 2)]
    return np.hstack(columns)


def _beyond_regressors(probes: Array, x: Array, z: Array | None) -> Array:
    """The part of each probe that the fit has not already made orthogonal to the residuals."""
    x = x @ orthonormaliser(x)
    z = x if z is None else z @ orthonormaliser(z)
    fresh = probes - z @ np.linalg.lstsq(x.T @ z, x.T @ probes)[0]
    return np.asarray(fresh * (row_norms(fresh.T) > REDUNDANT * row_norms(probes.T)))


def _score_test(scores: Array) -> float:
    """The p-value of `(Σs)ᵀ·(Σssᵀ)⁻¹·(Σs)`, which is chi-squared if the scores have mean zero."""
    whitened = scores.sum(axis=0) @ orthonormaliser(scores, REDUNDANT)
    statistic = float(whitened @ whitened)
    return float(special.chdtrc(len(whitened), statistic)) if 0 < statistic < math.inf else 1.0
