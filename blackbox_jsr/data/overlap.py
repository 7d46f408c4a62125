"""Whether two data sets hold the same runs."""

import numpy as np
from scipy import special

from .._arrays import Array, row_norms
from .precision import column_formats
from .trajectories import Trajectories

RESOLUTION = 1e-13
RISK = 1e-7


def shared_runs(first: Trajectories, second: Trajectories) -> int:
    """How many runs of `second` start as one of `first` does, if more than chance explains.

    With one state all runs start alike, and a function cannot learn anything from them.
    """
    if first.dimension != second.dimension or first.dimension == 1:
        return 0
    if len(first) == len(second) and np.array_equal(first.initial, second.initial):
        return len(second)
    known, keys = _keys(first), _keys(second)
    above = np.searchsorted(known, keys - RESOLUTION)
    matches = int((np.append(known, np.inf)[above] <= keys + RESOLUTION).sum())
    # Rounded directions also coincide by chance, about as often as they do within one set.
    repeats = sum(int((np.diff(part) <= RESOLUTION).sum()) for part in (known, keys))
    rounded = any(part.any() for part in column_formats(second.initial))
    pairs = (len(known) ** 2 + len(keys) ** 2) / 2
    chance = 2 * (repeats + 3 * rounded) / pairs + 20 * RESOLUTION
    expected = chance * len(known) * len(keys)
    significant = matches and special.gammainc(matches, expected) < (RISK if rounded else 1e-3)
    return matches if significant else 0


def _keys(data: Trajectories) -> Array:
    """One number for each initial direction, sorted."""
    axis = np.sqrt(np.arange(2.0, data.dimension + 2))
    axis /= np.linalg.norm(axis)
    parts = [np.abs(chunk[:, 0] @ axis) / row_norms(chunk[:, 0]) for _, chunk in data.chunks()]
    return np.sort(np.concatenate(parts))
