"""Finds pairs of one mode from their linear dependence.

The stacked vectors `(x, y)` of one mode lie in a subspace of dimension `n`, so any `n + 1` of
them are dependent, while a mixed set of that size is not. Write every pair in a basis of up to
`2n` pairs: if `n` of these share a mode, its other pairs have only `n` coefficients. That is far
likelier than drawing `n` pairs of one mode outright (information-set decoding).
"""

import numpy as np

from .._arrays import Array


def coordinates(x: Array, y: Array, tolerance: float) -> Array:
    """The stacked pairs, in orthonormal coordinates of the space that they span."""
    left, values, _ = np.linalg.svd(np.hstack([x, y]), full_matrices=False)
    spanning: Array = left[:, values > tolerance * len(x) ** 0.5]
    return spanning


def likely_circuits(
    points: Array, preference: Array, dimension: int, count: int
) -> tuple[Array, Array]:
    """The `count` sets of `dimension + 1` rows that are nearest to dependent, and how near.

    Each row of `preference` ranks the points; the first ones form one basis.
    """
    trials, (size, rank) = len(preference), points.shape
    bases = np.argsort(preference, axis=1)[:, :rank]
    jitter = 1e-15 * np.cos(np.arange(rank * rank).reshape(rank, rank) ** 2.0)
    sizes = np.ones((trials, size, rank + 1))
    frames = points[bases] + jitter  # a dependent basis then shows its own circuit
    frames[np.linalg.slogdet(frames).sign == 0] = np.eye(rank)
    sizes[..., :rank] = np.abs(points @ np.linalg.inv(frames))
    ordered = np.sort(sizes, axis=-1)
    scores = ordered[..., -dimension - 2] / ordered[..., -dimension - 1].clip(1e-300)
    np.put_along_axis(scores, bases, np.inf, axis=1)
    rows = scores.argmin(axis=1)
    least = scores[np.arange(trials), rows]
    best = np.argsort(least)[:count]
    members = np.column_stack([bases[best], rows[best]])
    support = np.argsort(sizes[best, rows[best]], axis=-1)[:, -dimension - 1 :]
    return np.take_along_axis(members, support, axis=1), least[best]
