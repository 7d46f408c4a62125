"""Checks of a mode estimator."""

import numpy as np

from .. import _checks
from .._arrays import Array, Seed
from ..data.log import Log
from ..data.rows import Rows
from ..estimators.base import ModeEstimator, fit_modes
from ..registry import resolve
from .common import blamed_on, demand
from .logs import random_modes, simulate

TOLERANCE = 0.05  # of an entry: loose enough for a fit that shrinks or smooths on purpose


def check_estimator(estimator: ModeEstimator | str, *, hidden: bool = False, rng: Seed = 0) -> None:
    """Test that the estimator recovers modes from clean logs, repeatably, and survives poor ones.

    The logs are labelled. With `hidden`, it must also find two modes that have no labels.
    """
    method, source = resolve("estimator", estimator), _checks.generator(rng)
    with blamed_on(method):
        for labelled in (True, False)[: 1 + hidden]:
            for n, inputs, offset in ((1, 1, False), (2, 1, True), (3, 2, False)):
                modes = random_modes(2, n, inputs + offset, source)
                log = simulate(modes, source, steps=600, offset=offset, labelled=labelled)
                _check_fit(method, log.rows(), modes)
        at_rest = Log(np.zeros((30, 2)), labels=np.arange(29) % 2)
        few_steps = Log(source.standard_normal((3, 2)), labels=["a", "b"])
        for log, case in ((at_rest, "a log at rest"), (few_steps, "one step of each mode")):
            try:
                fit_modes(method, log.rows(), 2, source)
            except ValueError as error:
                demand(False, f"it fails on {case} ({error}). Any finite matrices will do there.")


def _check_fit(estimator: ModeEstimator, rows: Rows, modes: Array) -> None:
    fitted, again = (fit_modes(estimator, rows, 2, np.random.default_rng(0)) for _ in range(2))
    demand(
        fitted.shape == again.shape and np.allclose(fitted, again, rtol=1e-9, atol=1e-12),
        "two fits with the same rng differ. Take all randomness from rng, and keep no state.",
    )
    distances = np.abs(modes[:, None] - fitted).max(axis=(2, 3))
    case = f"an exact log of {modes.shape[1]} states and {len(rows)} steps"
    demand(
        (worst := distances.min(axis=1).max()) <= TOLERANCE,
        f"on {case}, an entry of a mode is off by {worst:.2g}. Each mode must have y ≈ x @ mode.T.",
    )
    demand(
        rows.labels is None or distances.diagonal().max() <= TOLERANCE,
        "the modes are not in the order of the labels.",
    )
    instruments = estimator.instruments(rows, 2)
    demand(
        instruments is None or np.shape(instruments) == rows.x.shape,
        "instruments must have the shape of rows.x.",
    )
