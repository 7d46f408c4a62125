"""Logs of known modes, for the checks."""

from typing import Any

import numpy as np

from .._arrays import Array, spectral_norms
from ..data.log import Log


def random_modes(count: int, dimension: int, others: int, rng: np.random.Generator) -> Array:
    """Matrices `[A B c]` with `others` columns after `A`, whose norm is 0.8."""
    modes = rng.standard_normal((count, dimension, dimension + others))
    modes[..., :dimension] *= 0.8 / spectral_norms(modes[..., :dimension])[:, None, None]
    return modes


def simulate(
    modes: Array, rng: np.random.Generator, *, steps: int, offset: bool, labelled: bool
) -> Log:
    """One exact run under Gaussian inputs, with the modes drawn uniformly."""
    count, n, width = modes.shape
    labels, others = rng.integers(count, size=steps), rng.standard_normal((steps, width - n))
    others[:, width - n - offset :] = 1
    states = [rng.standard_normal(n)]
    for label, other in zip(labels, others, strict=True):
        states.append(modes[label] @ np.append(states[-1], other))
    inputs: Any = others[:, : width - n - offset] if width > n + offset else None
    return Log(
        np.array(states), count, inputs=inputs, offset=offset, labels=labels if labelled else None
    )
