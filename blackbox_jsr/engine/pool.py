"""The samples held in memory, and the few of them that the solver sees."""

import numpy as np

from .._arrays import Array, row_norms
from ..sampling.pairs import Pairs
from ..templates.base import LyapunovTemplate
from ..templates.function import LyapunovFunction

POOL_ROWS = 2**14
INTAKE = 2**11  # rows that one scan of all the data may add


class Pool:
    """Up to about `POOL_ROWS` pairs, with `y` divided by `scale` so that no power overflows.

    A level is a ratio `V(y) / V(x)` in these units. `working` indexes the working set.
    """

    def __init__(self, template: LyapunovTemplate, pairs: Pairs, size: int) -> None:
        self.template, self.pairs, self._size = template, pairs, size
        self.scale = pairs.extremes[0] or 1.0
        self._load(pairs.rows.spread(POOL_ROWS))
        self.working = self._spread(row_norms(self.y), np.arange(len(self.rows)), 3 * size + 12)

    def levels(self, function: LyapunovFunction) -> Array:
        """The level of each pair of the pool."""
        above, below = (self.template._combine(function.parameters, z) for z in self._embedded)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(below > 0, np.maximum(above, 0) / below, np.inf)

    def features(self) -> tuple[Array, Array]:
        """The features of `x` and of `y` on the working set."""
        features = self.template.features
        return features(self.x[self.working]), features(self.y[self.working])

    def exchange(self, levels: Array, threshold: float, *, drop: bool) -> bool:
        """Add the pairs that are worst above `threshold`; with `drop`, shed the slackest."""
        outside = levels > threshold
        outside[self.working] = False
        added = self._spread(levels, np.flatnonzero(outside), self._size + 12)
        if drop:
            order = np.argsort(-levels[self.working], kind="stable")
            self.working = self.working[order[: 2 * self._size + 24]]
        self.working = np.concatenate([self.working, added])
        return bool(len(added))

    def refill(self, function: LyapunovFunction, level: float) -> bool:
        """Scan all the data and take in its worst pairs. True if one is above `level`."""
        if len(self.rows) == len(self.pairs):
            return False
        rows, levels, bar = np.empty(0, int), np.empty(0), 0.0
        for chunk in self.pairs.chunks():
            found = function._values(chunk.y / self.scale) / function._values(chunk.x)
            high = found > bar
            rows, levels = np.append(rows, chunk.rows[high]), np.append(levels, found[high])
            if len(rows) > 2 * INTAKE:
                kept = np.argpartition(-levels, INTAKE)[:INTAKE]
                rows, levels, bar = rows[kept], levels[kept], levels[kept].min()
        self._load(np.append(self.rows, np.setdiff1d(rows, self.rows)))
        return bool((levels > level).any())

    def _load(self, rows: Array) -> None:
        chunk = self.pairs.take(rows)
        self.rows, self.x, self.y, self.noise = (
            rows,
            chunk.x,
            chunk.y / self.scale,
            chunk.noise / self.scale,
        )
        self._embedded = self.template._embed(self.y), self.template._embed(self.x)

    def _spread(self, scores: Array, candidates: Array, count: int) -> Array:
        """High-scoring candidates, no two of them from the same place.

        The top scores all sit on one peak, and a solver that sees only those moves to the
        next peak. So each pair is kept only if it beats its near neighbours.
        """
        if len(candidates) <= count:
            return candidates
        most = max(256, 4 * count)
        if len(candidates) > most:
            top = candidates[np.argpartition(-scores[candidates], count)[:count]]
            candidates = np.union1d(top, candidates[:: -(-len(candidates) // (most - count))])
        ranked = candidates[np.argsort(-scores[candidates], kind="stable")]
        points = np.hstack([self.x[ranked], self.y[ranked]])
        points /= row_norms(points)[:, None]
        likeness = np.tril(np.abs(points @ points.T), -1).max(axis=1)
        spaced: Array = ranked[np.argsort(likeness, kind="stable")[:count]]
        return spaced
