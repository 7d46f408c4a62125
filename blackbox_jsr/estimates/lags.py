"""How many lags the outputs need, by Schwarz's criterion (BIC)."""

import math

import numpy as np

from .._arrays import Array, triangular_root
from ..data.rows import Rows, excerpt
from ..estimators.markov_switching import most_likely

MOST_LAGS, MOST_STATES = 40, 100  # a rig that needs more is better sampled more slowly
STEPS_FOR_EACH = 10  # parameter, at the most lags that are tried
COMPARED_ROWS = 100_000  # BIC settles long before
HIDDEN_LAGS, HIDDEN_ROWS = (1, 2, 3, 4, 6, 8, 12), 10_000  # each costs a run of EM
ROUNDING = 1e-11  # of the outputs: the least deviation, so that exact data has a likelihood


def most_lags(rows: Rows, modes: int) -> int:
    """As many as leave half of the steps of the runs, and several for each parameter."""
    counts = [len(rows) // modes] if rows.labels is None else np.bincount(rows.labels)
    by_steps = min(counts) // (STEPS_FOR_EACH * len(rows.columns(0)))
    by_runs = int(np.median(rows.history)) + 1
    return int(max(1, min(MOST_LAGS, MOST_STATES // rows.outputs.shape[1], by_steps, by_runs)))


def lags_by_bic(rows: Rows, modes: int, rng: np.random.Generator) -> int:
    """For rows with one lag. Every candidate is judged on the same steps."""
    most = most_lags(rows, modes)
    if rows.labels is None and modes > 1:
        return _hidden_lags(rows, modes, most, rng)
    longest = excerpt(rows, COMPARED_ROWS).with_lags(most)
    criteria = sum(_nested_bic(longest, own) for own in longest.by_mode(modes))
    return 1 + int(np.argmin(criteria))


def _nested_bic(rows: Rows, own: Array | slice) -> Array:
    """Of least squares with 1, 2, ... lags, all from one QR factorisation."""
    order = np.concatenate([[-1] * rows.offset, *map(rows.columns, range(rows.lags))]).astype(int)
    y, each = rows.outputs[own], len(rows.columns(0))
    if len(y) <= len(order) + y.shape[1]:
        return np.zeros(rows.lags)
    projections = triangular_root(np.hstack([rows.x[own][:, order], y]))[:, len(order) :]
    projections /= np.abs(y).max(axis=0).clip(1e-300) * math.sqrt(len(y))
    criteria = []
    for width in rows.offset + each * np.arange(1, rows.lags + 1):
        deviations = np.linalg.svd(projections[width:], compute_uv=False).clip(ROUNDING)
        criteria.append(
            2 * len(y) * np.log(deviations).sum() + width * y.shape[1] * math.log(len(y))
        )
    return np.array(criteria)


def _hidden_lags(rows: Rows, modes: int, most: int, rng: np.random.Generator) -> int:
    """Add lags while BIC improves."""
    candidates = [lags for lags in HIDDEN_LAGS if lags <= most]
    longest = excerpt(rows, HIDDEN_ROWS).with_lags(candidates[-1])
    best = math.inf, 1
    for lags in candidates:
        shorter = longest.with_lags(lags)
        criterion = most_likely(shorter, modes, rng).bic(shorter)
        if criterion >= best[0]:
            break
        best = criterion, lags
    return best[1]
