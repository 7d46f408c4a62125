"""Logs of known modes, for the checks."""

import numpy as np

from .._arrays import Array, row_norms, spectral_norms
from ..data.log import Log


def random_modes(count: int, dimension: int, others: int, rng: np.random.Generator) -> Array:
    """Matrices `[A B c]` with `others` columns after `A`, whose norm is 0.8."""
    modes = rng.standard_normal((count, dimension, dimension + others))
    modes[..., :dimension] *= 0.8 / spectral_norms(modes[..., :dimension])[:, None, None]
    return modes


def simulate(
    modes: Array,
    rng: np.random.Generator,
    *,
    steps: int,
    labelled: bool,
    offset: bool = False,
    noise: float = 0.0,
    noise_std: float = 0.0,
    disturbance: float = 0.0,
    disturbance_std: float = 0.0,
) -> Log:
    """Runs of five steps under Gaussian inputs, with the modes drawn uniformly.

    Bounded errors are at their limit, and make the modes look as stable as they can.
    """
    (count, n, width), runs = modes.shape, steps // 5
    labels, others = rng.integers(count, size=(runs, 5)), rng.standard_normal((runs, 5, width - n))
    others[..., width - n - offset :] = 1
    states = [rng.standard_normal((runs, n))]
    for label, other in zip(labels.T, others.swapaxes(0, 1), strict=True):
        image = np.einsum("rij,rj->ri", modes[label], np.hstack([states[-1], other]))
        states.append(
            _shortened(image, disturbance) + disturbance_std * rng.standard_normal((runs, n))
        )
    recorded = [_shortened(state, noise * (-1) ** (time + 1)) for time, state in enumerate(states)]
    return Log(
        np.stack(recorded, axis=1) + (noise_std and noise_std * rng.standard_normal((runs, 6, n))),
        count,
        noise=noise,
        noise_std=noise_std,
        disturbance=disturbance,
        disturbance_std=disturbance_std,
        inputs=others[..., : width - n - offset] if width > n + offset else None,
        offset=offset,
        labels=labels if labelled else None,
        min_mode_probability=1 / count,
    )


def _shortened(rows: Array, by: float) -> Array:
    return np.asarray(rows * (1 - (1 - 1e-9) * by / row_norms(rows))[:, None])
