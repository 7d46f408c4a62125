"""Tunes a quadratic function and its bound to the noise. Only training samples come here."""

import attrs
import numpy as np
from scipy import special

from ..bounds.sampled.base import safe_growth
from ..bounds.sampled.holdout import Holdout
from ..bounds.sampled.observation import observe
from ..common.arrays import Array, row_norms
from ..data.noise import farthest
from ..data.trajectories import Pairs
from ..templates.function import LyapunovFunction
from .fitting import Training

MOST_STATES, MOST_PAIRS = 8, 2000
PAIRS_EACH = 15  # for each parameter; fewer would be overfitted
FELT = 2e-3  # noise over growth, from which tuning is worth its time
SHARPNESS, FEW_MODES = 2, 6
DISCARDS = (0, 1, 2, 4, 8, 16, 32, 64)  # of the training pairs


def can_tune(pairs: Pairs) -> bool:
    """Whether noise matters, and there are pairs enough for few enough states."""
    n, (growth, _, noise) = pairs.data.dimension, pairs.extremes
    enough = len(pairs) >= PAIRS_EACH * n * (n + 1) // 2
    return bool(pairs.data.noise) and enough and n <= MOST_STATES and noise > FELT * growth > 0


def quieter_basis(pairs: Pairs, basis: Array) -> Array:
    """Nearby coordinates in which the largest growth is least once the noise is added to it.

    The semidefinite program cannot see the noise, so L-BFGS goes on from its answer.
    """
    steps, upper = pairs.unscaled(pairs.rows.spread(MOST_PAIRS)), np.triu_indices(len(basis))
    lengths = row_norms(steps.x)
    x, y = steps.x / lengths[:, None], steps.y / lengths[:, None]

    # With few states and few modes many ratios will be discarded, so the maximum may be soft.
    sharpness = SHARPNESS * (len(basis) * max(1, pairs.data.modes / FEW_MODES)) ** 2

    def moved(entries: Array) -> Array:
        change = np.eye(len(basis))
        change[upper] += entries
        return np.asarray(change @ basis)

    def cost(entries: Array) -> float:
        trial = moved(entries)
        images = farthest(pairs.data.noise, trial, y @ trial.T, 1 / lengths)
        logs = np.log(images / row_norms(x @ trial.T))
        return float(special.logsumexp(sharpness * logs)) / sharpness

    from scipy import optimize  # slow to import, and few runs need it

    count = len(upper[0])
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            cost, np.zeros(count), bounds=[(-0.7, 0.7)] * count, options={"maxiter": 40}
        )
    best = moved(found.x) if found.fun < cost(np.zeros(count)) else basis
    return np.asarray(best / np.linalg.norm(best, 2))


def with_discards(training: Training, pairs: Pairs, judges: int, risk: float) -> Training:
    """Holdout with the discards that would be best, if the judges were like these pairs."""
    if training.fit is None or not isinstance(training.bound, Holdout):
        return training
    discard = _forecast(training.fit.member.point, pairs, judges, risk)[1]
    return training._replace(bound=Holdout(training.bound.training_share, discard=discard))


def _forecast(
    function: LyapunovFunction, pairs: Pairs, judges: int, risk: float
) -> tuple[float, int]:
    """The least bound to expect, and the discards that give it."""
    seen, options = observe(function, pairs, DISCARDS[-1] + 1), []
    for count in (count for count in DISCARDS if count < len(seen.ratios)):
        like = attrs.evolve(seen, samples=judges, ratio=seen.ratios[count], runners_up=())
        discard = count * judges // len(pairs)
        options.append((safe_growth(Holdout(discard=discard), like, risk), discard))
    return min(options)
