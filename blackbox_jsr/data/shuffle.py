"""A random order of recorded trajectories."""

from collections.abc import Iterable

import numpy as np

from ..common.arrays import Array

WHOLE = 2**20  # up to here the order is made at once, and does not depend on the file's


def _fingerprint(chunks: Iterable[tuple[int, Array]]) -> int:
    """A number that ignores the order of the trajectories and the last digits of their values."""
    total = 0
    for _, chunk in chunks:
        mantissas = np.frexp(chunk + 0.0)[0].astype("<f4")
        total += int(mantissas.view("<u4").sum(dtype=np.uint64))
    return total


class Shuffle:
    """A uniformly random permutation of the rows, made as far as it is asked for.

    The data is part of the seed. Otherwise one seed, used for every file, would always send the
    same ranks of a sorted file to training, and the split would not be random.
    """

    def __init__(
        self, initial: Array, chunks: Iterable[tuple[int, Array]], rng: np.random.Generator
    ) -> None:
        self._count = len(initial)
        self._rng = np.random.default_rng([_fingerprint(chunks), int(rng.integers(2**63))])
        self._order: Array = np.empty(0, np.int64)
        if self._count <= WHOLE:
            self._order = self._rng.permutation(np.argsort(initial[:, 0], kind="stable"))

    def first(self, count: int) -> Array:
        """The first `count` rows of the order."""
        if count > max(len(self._order), self._count // 4):
            rest = np.delete(np.arange(self._count), self._order)
            self._order = np.concatenate([self._order, self._rng.permutation(rest)])
        while len(self._order) < count:  # under a quarter is taken, so most draws are new
            drawn = np.append(self._order, self._rng.integers(self._count, size=count))
            self._order = drawn[np.sort(np.unique(drawn, return_index=True)[1])]
        return self._order[:count]
