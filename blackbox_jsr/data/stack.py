"""Which past outputs make up a state."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._arrays import Array


class Stack(NamedTuple):
    """Entry `i` of a state is the output `sources[i]`, as it was `delays[i]` steps ago.

    The latest come first. An output is in it at every delay up to its last, so all but the latest
    entries of the next state repeat entries of this one. A recorded state has no delays.
    """

    delays: tuple[int, ...]
    sources: tuple[int, ...]

    @staticmethod
    @cache
    def whole(outputs: int, lags: int) -> "Stack":
        """All the outputs at each of the last `lags` steps."""
        delays, sources = np.divmod(np.arange(outputs * lags), outputs)
        return Stack(tuple(delays.tolist()), tuple(sources.tolist()))

    @property
    def lags(self) -> int:
        """How many steps it spans."""
        return self.delays[-1] + 1

    @property
    def outputs(self) -> int:
        """How many entries are new at each step."""
        return self.delays.count(0)

    @property
    def is_whole(self) -> bool:
        """Whether every output is in it for all of its steps."""
        return len(self.delays) == self.outputs * self.lags

    def at(self, delay: int) -> Array:
        """The entries with this delay."""
        return np.flatnonzero(np.equal(self.delays, delay))

    def shift(self, width: int) -> Array:
        """The rows of every mode that only move entries one step back, for `width` regressors."""
        entries = list(zip(self.delays, self.sources, strict=True))
        earlier = [entries.index((delay - 1, source)) for delay, source in entries if delay]
        return np.asarray(np.eye(width)[earlier])

    def with_shift(self, coefficients: Array) -> Array:
        """A whole mode, or several, from the rows that give the new outputs."""
        shift = self.shift(coefficients.shape[-1])
        rows = np.broadcast_to(shift, (*coefficients.shape[:-2], *shift.shape))
        return np.concatenate([coefficients, rows], axis=-2)
