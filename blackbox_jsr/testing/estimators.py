"""Checks of a mode estimator."""

import attrs
import numpy as np

from ..common import checks
from ..common.arrays import Array, Seed
from ..common.display import counted
from ..data.log import Log
from ..data.rows import Rows
from ..estimators.base import ModeEstimator, fit_modes
from ..estimators.prediction_error import predictor_of, with_gains
from ..estimators.state_space import (
    Prediction,
    StateSpace,
    StateSpaceEstimator,
    by_label,
    fit_state_space,
)
from ..registry import resolve
from .common import blamed_on, demand, random_modes, simulate

TOLERANCE = 0.05  # of an entry: loose enough for a fit that shrinks or smooths on purpose
DAMPED_MODES = (  # [A B c]; their poles differ, and one output shows both states
    [[0.6, 0.5, 1.0, 0.4], [-0.5, 0.6, 0.5, -0.2]],
    [[-0.5, 0.4, 0.7, 0.1], [0.2, 0.7, -1.0, 0.3]],
)


def check_estimator(
    estimator: ModeEstimator | StateSpaceEstimator | str,
    *,
    hidden: bool = False,
    switched: bool = True,
    rng: Seed = 0,
) -> None:
    """Test that the estimator recovers modes from clean logs, repeatably, and survives poor ones.

    The logs are labelled. With `hidden`, a `ModeEstimator` must also find two modes that have no
    labels. With `switched=False`, a `StateSpaceEstimator` gets logs of one mode only.
    """
    method, source = resolve("estimator", estimator), checks.generator(rng)
    with blamed_on(method):
        if isinstance(method, StateSpaceEstimator):
            for count in (1, 2)[: 1 + switched]:
                for outputs, runs, offset in ((1, 1, False), (2, 3, True)):
                    _check_state_space(method, count, outputs, runs, offset, source)
            return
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


def _check_state_space(
    estimator: StateSpaceEstimator,
    count: int,
    outputs: int,
    runs: int,
    offset: bool,
    rng: np.random.Generator,
) -> None:
    """Coordinates are the estimator's choice, so compare what does not depend on them."""
    modes = np.array(DAMPED_MODES[:count])
    readout, shape = np.eye(2)[:outputs] + 0.3, (runs, 1500 // runs)
    labels, inputs = rng.integers(count, size=shape), rng.standard_normal((*shape, 1))
    states = np.zeros((runs, shape[1] + 1, 2))
    for step, (label, u) in enumerate(zip(labels.T, inputs.swapaxes(0, 1), strict=True)):
        regressors = np.column_stack([states[:, step], u, np.full(runs, offset)])
        states[:, step + 1] = by_label(modes, label, regressors)
    measured = states @ readout.T + 1e-3 * rng.standard_normal((runs, shape[1] + 1, outputs))
    stated = {"labels": labels if count > 1 else None, "inputs": inputs, "offset": offset}
    rows = Log(measured, count, **stated).rows()  # type: ignore[arg-type]

    case = f"a clean log of {counted(count, 'mode')} and {counted(outputs, 'output')}"
    fitted, again = (
        fit_state_space(estimator, rows, 2, count, np.random.default_rng(0)) for _ in range(2)
    )
    demand(
        np.allclose(fitted.A, again.A, rtol=1e-9, atol=1e-12),
        "two fits with the same rng differ. Take all randomness from rng, and keep no state.",
    )
    for mode, (found, true) in enumerate(zip(fitted.A, modes[..., :2], strict=True)):
        demand(
            np.abs(np.poly(found) - np.poly(true)).max() <= TOLERANCE,
            f"on {case}, mode {mode} has the poles {np.linalg.eigvals(found).round(2)}, and not "
            f"{np.linalg.eigvals(true).round(2)}. The modes go in the order of the labels.",
        )
    demand(
        _simulation_error(fitted, rows) <= TOLERANCE,
        f"on {case}, the model does not reproduce the outputs. All the modes must share one basis, "
        "and each input acts on the next output.",
    )
    demand(with_gains(fitted, rows) is not None, f"on {case}, its predictor A − K·C is unstable.")


def _simulation_error(model: StateSpace, rows: Rows) -> float:
    """Relative, from the inputs alone."""
    bare = predictor_of(attrs.evolve(model, K=None))
    return float(np.linalg.norm(Prediction.of(bare, rows).errors) / np.linalg.norm(rows.y))
