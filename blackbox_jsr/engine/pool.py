"""The samples held in memory, and the few of them that the solver sees."""

import numpy as np

from ..common.arrays import Array, row_dots
from ..data.trajectories import Pairs
from ..templates.base import LyapunovTemplate
from ..templates.function import LyapunovFunction

POOL_ROWS = 2**14
INTAKE = 2**11  # rows that one scan of all the data may add


class Pool:
    """Up to about `POOL_ROWS` pairs, with `y` divided by `scale` so that no power overflows.

    A level is a ratio `V(y) / V(x)` in these units. `working` indexes the working set.
    """

    def __init__(self, template: LyapunovTemplate, pairs: Pairs, size: int) -> None:
        self.template, self.pairs, self._batch = template, pairs, size + 12
        self.scale = pairs.extremes[0] or 1.0
        self._load(pairs.rows.spread(POOL_ROWS))
        everything = np.arange(len(self.rows))
        self.working = self._spaced(row_dots(self.y, self.y), everything, 2 * self._batch + 24)

    @property
    def complete(self) -> bool:
        """Whether the pool holds all the pairs."""
        return len(self.rows) == len(self.pairs)

    def levels(self, function: LyapunovFunction) -> Array:
        """The level of each pair of the pool."""
        above, below = (values(function.parameters) for values in self._values)
        if below.min() > 0 and above.max() < np.inf:
            levels: Array = above / below
            return levels.clip(0, out=levels)
        return np.full(len(below), np.inf)

    def constraints(self, function: LyapunovFunction) -> tuple[Array, Array, Array]:
        """The working set's features of `x` and of `y`, divided by `V(x)`; and those divisors."""
        features = self.template.features(np.vstack([self.x[self.working], self.y[self.working]]))
        before, after = features.reshape(2, len(self.working), -1)
        values = before @ function.parameters / np.abs(function.parameters).max()
        values = np.maximum(values, 1e-12 * values.max())
        return before / values[:, None], after / values[:, None], values

    def shed(self, levels: Array, binding: Array) -> None:
        """Drop the slackest of the working set, but none that is marked `binding`."""
        order = np.argsort(np.where(binding, -np.inf, -levels[self.working]), kind="stable")
        self.working = self.working[order[: max(self._batch + 60, binding.sum())]]

    def exchange(self, levels: Array, threshold: float) -> bool:
        """Add pairs to the working set, if any outside it is above `threshold`."""
        outside = levels.copy()
        outside[self.working] = -1.0
        violated = np.flatnonzero(outside > threshold)
        if not len(violated):
            return False
        count = min(self._batch, len(levels) - len(self.working))
        if len(violated) < count:  # the runners-up would be violated next
            added = np.argpartition(outside, -count)[-count:]
        else:
            added = self._spaced(levels, violated, count)
        self.working = np.concatenate([self.working, added])
        return True

    def refill(self, function: LyapunovFunction, level: float) -> bool:
        """Scan all the data and take in its worst pairs. True if one is above `level`."""
        rows, levels, bar = np.empty(0, int), np.empty(0), 0.0
        for chunk in self.pairs.chunks():
            found = function.values(chunk.y / self.scale) / function.values(chunk.x)
            high = found > bar
            rows, levels = np.append(rows, chunk.rows[high]), np.append(levels, found[high])
            if len(rows) > 2 * INTAKE:
                kept = np.argpartition(-levels, INTAKE)[:INTAKE]
                rows, levels, bar = rows[kept], levels[kept], levels[kept].min()
        self._load(np.append(self.rows, np.setdiff1d(rows, self.rows)))
        return bool((levels > level).any())

    def _load(self, rows: Array) -> None:
        chunk = self.pairs.take(rows)
        self.rows, self.x, self.y = rows, chunk.x, chunk.y / self.scale
        self._values = self.template.values_at(self.y), self.template.values_at(self.x)

    def _spaced(self, scores: Array, candidates: Array, count: int) -> Array:
        """High-scoring candidates, no two of them from the same place.

        The top scores all sit on one peak, and a solver that sees only those moves to the
        next peak. So a pair is preferred if it is far from every pair that beats it.
        """
        if len(candidates) <= count:
            return candidates
        most = 3 * count
        if len(candidates) > most:
            top = candidates[np.argpartition(scores[candidates], -count)[-count:]]
            candidates = np.union1d(top, candidates[:: -(-len(candidates) // (most - count))])
        ranked = candidates[np.argsort(-scores[candidates], kind="stable")]
        points = np.hstack([self.x[ranked], self.y[ranked]], dtype=np.float32)
        points /= np.sqrt(row_dots(points, points))[:, None]
        likeness = points @ points.T.copy()
        likeness *= likeness * np.tri(len(ranked), k=-1, dtype=np.float32)
        spaced: Array = ranked[np.argsort(likeness.max(axis=1), kind="stable")[:count]]
        return spaced
