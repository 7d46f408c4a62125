"""Checks of a bound on the modes of a log."""

from itertools import permutations, product
from typing import Any

import numpy as np

from .._arrays import Array, row_norms
from ..bounds.modes.base import ModeBound
from ..claims.checked_regions import regions_of
from ..data.log import Log
from ..errors import InputError
from ..region import Region, in_units
from .common import RISK, demand, demand_coverage
from .logs import random_modes, simulate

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
    return [in_units(one, scales) for one in regions_of(bound, log, centres / scales, RISK)]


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
