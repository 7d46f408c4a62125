"""Which steps to lean on, and how hard. Any weights are valid, so these are free to be rough."""

import numpy as np

from .._arrays import Array, row_dots

POWER = 4  # in the soft maximum over directions
LEAST_COST = 0.04


def best_weights(
    rows: Array, rounds: int, *, target: Array | None = None, residuals: Array | None = None
) -> Array:
    """Squared weights `w` for which `Σ w·cost` is least beside the weakest direction of `Σ w·zzᵀ`.

    Each row `z` is in units of its error, so it costs 1, less its squared residual from weighted
    least squares if `residuals` are given. `target` holds the directions that count, as columns.
    """
    span, triangle = np.linalg.qr(rows)
    directions = np.eye(rows.shape[1]) if target is None else target
    weights = best = np.full(len(rows), 1 / len(rows))
    least, costs = np.inf, np.ones(len(rows))
    try:
        directions = np.linalg.solve(triangle.T, directions)
        directions /= np.abs(directions).max()
        for _ in range(rounds):
            inverse = np.linalg.inv(span.T * weights @ span)
            if residuals is not None:
                left_over = residuals - span @ (inverse @ (span.T * weights @ residuals))
                costs = 1 - row_dots(left_over, left_over)
            values, vectors = np.linalg.eigh(directions.T @ inverse @ directions)
            merit = values[-1] * max(weights @ costs, LEAST_COST)
            if merit < least:
                least, best = merit, weights
            soft = vectors * (values.clip(0) / values[-1]) ** ((POWER - 1) / 2)
            pulls = span @ (inverse @ directions @ soft)
            gains = row_dots(pulls, pulls) / (costs.clip(0) + LEAST_COST)
            weights = weights * (gains / gains.max() + 1e-6) ** (1 / (POWER - 1))
            weights = np.maximum(weights / weights.sum(), 1e-12)
    except np.linalg.LinAlgError:  # the rows do not span
        pass
    return best
