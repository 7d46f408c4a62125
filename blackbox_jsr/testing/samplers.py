"""Checks of a sampler."""

import math

import numpy as np
from scipy import special

from ..bounds.sampled.paper import norm_bound
from ..common import checks
from ..common.arrays import Array, Seed, row_norms
from ..common.probability import uniform_directions
from ..data.audit import audit
from ..errors import ConformanceError, InputError
from ..sampling.base import RecordedSampler, Sampler
from .common import RISK, SIGNIFICANCE, blamed_on, demand, demand_coverage

SEEDS = 8


def check_sampler(sampler: Sampler, samples: int = 400, rng: Seed = 0) -> None:
    """Test repeatability, the initial states, linearity, the stated modes, and coverage.

    Running it again with one seed from other states must switch in the same way, which lays
    the modes bare. That takes about `(n + 9)·samples` runs.
    """
    if not isinstance(sampler, Sampler):
        raise InputError(f"check_sampler takes a Sampler, not {type(sampler).__name__}.")
    source, count = checks.generator(rng), checks.whole_number(samples, "samples", SEEDS)
    seeds = source.integers(2**32, size=SEEDS).tolist()
    with blamed_on(sampler):
        recorded = isinstance(sampler, RecordedSampler)
        if isinstance(sampler, RecordedSampler):
            count = min(count, len(sampler.data))
        data, again, other = (sampler.draw(count, rng=seed) for seed in (seeds[0], *seeds[:2]))
        demand(len(data) == count, f"draw gave {len(data)} trajectories in place of {count}.")
        demand(
            np.array_equal(data.states, again.states),
            "the same seed gave different samples. Take all randomness from the rng that is "
            "passed in.",
        )
        demand(
            not np.array_equal(data.states, other.states), "different seeds gave the same samples."
        )
        try:
            audit(data)
        except InputError as error:
            raise ConformanceError(str(error)) from None
        if not recorded:
            batches = [_matrices(sampler, count // SEEDS, seed, source) for seed in seeds]
            _check_coverage(sampler, _check_modes(sampler, batches), count, source)


def _matrices(sampler: Sampler, count: int, seed: int, rng: np.random.Generator) -> Array:
    """The matrix that each row of a batch applies, once it is seen to be linear."""
    n, noise = sampler.dimension, sampler.assumed.noise_radius

    def images(x: Array) -> Array:
        return sampler.run(x, 1, seed).final

    x = uniform_directions(count, n, rng)
    y = images(x)
    matrices = np.stack([images(np.tile(axis, (count, 1))) for axis in np.eye(n)], axis=-1)
    rounding = 1e-6 * np.abs(matrices).max()
    for found, expected, allowed, complaint in (
        (images(-x), -y, 2, "it is not symmetric: −x does not go to −y"),
        (images(3 * x), 3 * y, 4, "it is not homogeneous: 3·x does not go to 3·y"),
        (np.einsum("kij,kj->ki", matrices, x), y, 1 + math.sqrt(n), "it is not linear"),
    ):
        demand(
            row_norms(found - expected).max() <= allowed * noise + rounding,
            f"{complaint} under the same seed. The mode may depend on the state, or the noise may "
            f"be above {noise:g}.",
        )
    return matrices


def _check_modes(sampler: Sampler, batches: list[Array]) -> Array:
    """One matrix for each mode."""
    matrices, model = np.concatenate(batches), sampler.assumed
    flat = matrices.reshape(len(matrices), -1)
    reach = 2 * model.noise_radius * math.sqrt(sampler.dimension) + 1e-6 * np.abs(flat).max()
    labels, firsts = np.full(len(flat), -1), list[int]()
    while (labels < 0).any():
        firsts.append(int(labels.argmin()))
        demand(
            len(firsts) <= model.modes, f"it has more modes than the {model.modes} that it states."
        )
        labels[(labels < 0) & (row_norms(flat - flat[firsts[-1]]) <= reach)] = len(firsts) - 1
    for group, advice in (
        (labels[None], "State min_mode_probability."),
        (labels.reshape(SEEDS, -1), "Draw a mode for each trajectory, not one for the batch."),
    ):
        fewest = min(int(np.bincount(row, minlength=len(firsts)).min()) for row in group)
        demand(
            special.bdtr(fewest, group.shape[1], model.mode_probability) * len(firsts) * len(group)
            >= SIGNIFICANCE,
            f"a mode came up {fewest} times in {group.shape[1]}, too rarely for a probability of "
            f"{model.mode_probability:.3g}. {advice}",
        )
    return matrices[firsts]


def _check_coverage(sampler: Sampler, modes: Array, count: int, rng: np.random.Generator) -> None:
    """The bound on the modes' norm, on successive parts of one draw."""
    model, n = sampler.assumed, sampler.dimension
    size = math.ceil(4 / model.weight(1))
    runs = 3 * count // size
    if runs:
        largest = (
            row_norms(sampler.draw(runs * size, rng=rng).final).reshape(runs, size).max(axis=1)
        )
        bounds = (largest + model.noise_radius) * norm_bound(1.0, size, model.weight(1), n, RISK)
        truth = np.linalg.norm(modes, 2, axis=(1, 2)).max() * (
            1 - 1e-6
        ) - model.noise_radius * math.sqrt(n)
        demand_coverage(int((bounds < truth).sum()), runs, "on this sampler's draws")
