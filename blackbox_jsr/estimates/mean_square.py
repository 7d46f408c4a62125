"""The mean-square rate of fitted modes, and of many sets near them."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._coordinates import in_frame
from ..bounds.transitions import observed_odds, transition_counts
from ..claims.transitions import Transitions
from ..data.record import Record
from ..whitebox.moments import AMPLE_SIZE, Krylov, mean_square_rates
from ..whitebox.pace import tame_frame

NEAR_SIZE = 16  # of the Krylov space of a nearby set, which starts from the fit's own functions
MOST_ENTRIES = 2**22  # of the spaces of one batch of sets
NEAR = 1e-6  # of the rate: how far above it those functions are taken


class MeanSquareGrowth(NamedTuple):
    """Under these `odds`. If they were observed, `counts` has the transitions."""

    odds: Array
    counts: Array | None
    gap: float = 0.0  # the rate is exact

    @classmethod
    def of(cls, transitions: Transitions, log: Record, modes: int) -> "MeanSquareGrowth":
        """Among the `modes` that were fitted."""
        if transitions.stated is None and log.mode_codes is not None:
            return cls(observed_odds(counts := transition_counts(log)), counts)
        return cls(transitions.of_modes(log, modes).most, None)

    @property
    def worst_modes(self) -> list[int]:
        """All the modes have a part in it."""
        return list(range(len(self.odds)))

    def rate(self, matrices: Array) -> float:
        """Of one set."""
        return float(mean_square_rates(in_frame(matrices, tame_frame(matrices)), self.odds))

    def scattered(self, draws: Array, stretch: float, rng: np.random.Generator) -> Array:
        """The rate of each of many sets, under odds that scatter as the observed ones do.

        That scatter is multiplied by `stretch`, as that of the sets has been.
        """
        frame = tame_frame(draws.mean(axis=0))
        draws, odds = frame @ draws @ np.linalg.inv(frame), np.tile(self.odds, (len(draws), 1, 1))
        if self.counts is not None:  # by Jeffreys' posterior
            odds = rng.gamma(self.counts + 0.5, size=odds.shape)
            odds = (self.odds + stretch * (_shares(odds) - self.odds)).clip(0)
            odds = _shares(odds)
        start = self._functions(draws.mean(axis=0))
        batch = max(MOST_ENTRIES // (NEAR_SIZE * start.size), 1)
        parts = (slice(first, first + batch) for first in range(0, len(draws), batch))
        return np.concatenate(
            [mean_square_rates(draws[at], odds[at], start, NEAR_SIZE) for at in parts]
        )

    def _functions(self, matrices: Array) -> Array:
        """Nearly the leading eigenmatrices of `T`."""
        scaled = matrices / (np.abs(matrices).max() or 1.0)
        space = Krylov(scaled, self.odds, np.eye(matrices.shape[1]), AMPLE_SIZE)
        space.grow(AMPLE_SIZE)
        forms = space.solve(float(space.rate()) * (1 + NEAR) + NEAR)[0]
        return np.asarray(forms / np.abs(forms).max())


def _shares(rows: Array) -> Array:
    return np.asarray(rows / rows.sum(axis=-1, keepdims=True))
