"""Checks of a bound: of one for samples, and of one for the modes of a log."""

import math
from collections.abc import Iterator
from itertools import permutations, product
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..bounds.mode_bound import ModeBound
from ..bounds.sampled.base import ConfidenceBound, with_ratios
from ..bounds.sampled.observation import Observation
from ..certifiers.experiment import Experiment
from ..certifiers.scenario import ScenarioCertifier
from ..common import checks
from ..common.arrays import Array, Seed, pack, row_norms
from ..data.log import Log
from ..data.trajectories import Trajectories
from ..diagnostics.excitation import excited_regions
from ..engine.solvers import Solvers
from ..errors import InputError
from ..proof.logs.step_errors import Region, in_units
from ..registry import resolve
from ..sampling.base import MatrixSampler
from ..templates.base import LyapunovTemplate
from ..templates.function import LyapunovFunction
from ..templates.polynomial import Quadratic
from .common import RISK, blamed_on, demand, demand_coverage, random_modes, simulate


class _Case(NamedTuple):
    """A system with JSR 1, reached along one axis only."""

    name: str
    sampler: MatrixSampler
    template: LyapunovTemplate
    samples: int = 80
    length: int = 1
    noise: float = 0.0


def check_bound(
    bound: ConfidenceBound | ModeBound | str,
    template: LyapunovTemplate | str | None = None,
    runs: int = 200,
    rng: Seed = 0,
) -> None:
    """Test that the bound scales with the system and covers the JSR on cases where it is tight.

    `template` is for a bound that refuses `Quadratic`. `runs` is the number for each case. The
    regions of a `ModeBound` must hold the true modes, on a quarter as many logs of each kind.
    """
    method, source = resolve("bound", bound), checks.generator(rng)
    family = None if template is None else resolve("template", template)
    runs = checks.whole_number(runs, "runs")
    with blamed_on(method):
        if isinstance(method, ModeBound):
            check_mode_bound(method, -(-runs // 4), source)
            return
        if family is None:
            _check_formula(method)
        for case in _cases(family, noisy=method.handles_noise and family is None):
            failures = sum(_upper(method, case, source) < 1 for _ in range(runs))
            demand_coverage(failures, runs, case.name)


def _check_formula(bound: ConfidenceBound) -> None:
    function = LyapunovFunction(Quadratic(), pack(np.diag([1.0, 2.0, 3.0])), 3)
    seen = Observation(function, 5000, 0.5, ratio=0.8, norm=0.9, recorded_ratio=0.8)

    def growth(seen: Observation, risk: float) -> float:
        return bound.growth(with_ratios(bound, seen), risk)

    value = growth(seen, RISK)
    demand(
        value >= seen.ratio,
        f"growth gave {value} for a sampled ratio of 0.8. It cannot be lower, nor NaN.",
    )
    demand(growth(seen, RISK * 0.9) >= value * (1 - 1e-9), "a smaller risk gave a tighter bound.")
    doubled = attrs.evolve(seen, ratio=1.6, norm=1.8, recorded_ratio=1.6)
    demand(
        math.isclose(growth(doubled, RISK), 2 * value, rel_tol=1e-6),
        "it is not homogeneous: doubling the modes does not double the bound.",
    )
    demand(
        growth(attrs.evolve(seen, samples=3, weight=0.01), RISK) == math.inf,
        "The bound is too optimistic: it is finite on 3 samples of 100 modes, which leave most "
        "modes unseen.",
    )


def _cases(template: LyapunovTemplate | None, *, noisy: bool) -> Iterator[_Case]:
    def modes(dimension: int) -> list[Array]:
        return [np.diag(np.eye(dimension)[0]), np.zeros((dimension, dimension))]

    fixed, plane = template or Quadratic(1), MatrixSampler(modes(2))
    yield _Case("on a rank-one mode in the plane", plane, fixed)
    yield _Case("on a rank-one mode with 4 states", MatrixSampler(modes(4)), fixed)
    yield _Case("on trajectories of length 3", MatrixSampler(modes(3)), fixed, length=3)
    yield _Case("on a rare mode", MatrixSampler(modes(2), probabilities=[0.05, 0.95]), fixed, 200)
    yield _Case(
        "with a fitted function", MatrixSampler(modes(2)[:1]), template or Quadratic(10), 30
    )
    if noisy:
        yield _Case("with noise at its limit", plane, fixed, noise=0.05)


def _upper(bound: ConfidenceBound, case: _Case, rng: np.random.Generator) -> float:
    data = case.sampler.draw(case.samples, case.length, rng)
    if case.noise:  # every image is pulled toward the origin
        images = np.sign(data.final) * np.maximum(np.abs(data.final) - case.noise, 0)
        data = Trajectories.from_pairs(data.initial, images, data.modes, noise=case.noise)
    experiment = Experiment(data, None, None, rng, Solvers())
    claim, _ = ScenarioCertifier(case.template, bound).upper_claim(experiment, RISK)
    return experiment.finding(claim).upper


# Checks of a bound on the modes of a log.


ERRORS: dict[str, dict[str, Any]] = {
    "on an exact log": {},
    "under noise at its limit": {"noise": 0.02},
    "under disturbances at their limit": {"disturbance": 0.02},
    "under random disturbances": {"disturbance_std": 0.3},
    "under random sensor noise": {"noise_std": 0.1},
}
CENTRES = {"good": 1e-4, "poor": 0.3}  # their errors: a bound must hold whatever the estimator


def check_mode_bound(bound: ModeBound, runs: int, rng: np.random.Generator) -> None:
    """Count how often the regions miss known modes, on each kind of log that the bound accepts."""
    answered = 0
    for kind, labelled, quality in product(ERRORS, (True, False), CENTRES):
        case, misses = f"{kind}, with {quality} centres{' of hidden modes' * (not labelled)}", 0
        for run in range(runs):
            modes = random_modes(2, 1 + run % 2, run // 2 % 2, rng)
            log = simulate(modes, rng, steps=200, labelled=labelled, **ERRORS[kind])
            try:
                bound.check(log)
            except InputError:
                continue
            regions = _regions(
                bound, log, modes + CENTRES[quality] * rng.standard_normal(modes.shape)
            )
            answered += all(regions)
            misses += not _hold(regions, modes, bound.covers, labelled=labelled)
        demand(bound.spends_risk or not misses, f"It spends no risk, yet {case} it missed a mode.")
        demand_coverage(misses, runs, case)
    demand(answered, "It gave no regions on any log that was tried, so nothing was checked.")


def _regions(bound: ModeBound, log: Log, centres: Array) -> list[Region | None]:
    size, scales = bound.training_size(log.steps, centres[:, 0].size), log.regressor_scales
    seen, unseen = np.split(np.arange(log.steps), [log.steps if size is None else size])
    bound, centres = bound.search(log, centres, RISK, seen, unseen)
    return [in_units(one, scales) for one in excited_regions(bound, log, centres / scales, RISK)]


def _hold(regions: list[Region | None], modes: Array, covers: bool, *, labelled: bool) -> bool:
    """Whether the regions say of the true modes what their bound promises."""
    holds = np.array([[not one or _holds(one, mode) for mode in modes] for one in regions])
    if covers:
        return bool(holds.any(axis=0).all())
    orders = [range(len(modes))] if labelled else permutations(range(len(modes)))
    return any(holds[range(len(modes)), list(order)].all() for order in orders)


def _holds(region: Region, mode: Array) -> bool:
    """`|Δφ| ≤ |Hφ|` for all `φ`, along the axes of `HᵀH − ΔᵀΔ` and but for rounding."""
    error = region.scaling @ (mode - region.centre)
    axes = np.linalg.eigh(region.shape.T @ region.shape - error.T @ error)[1].T
    rounding = 1e-12 * np.abs(region.scaling).max()
    return bool((row_norms(axes @ error.T) <= row_norms(axes @ region.shape.T) + rounding).all())
