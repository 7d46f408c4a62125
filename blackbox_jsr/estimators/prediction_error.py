"""The prediction-error method: the state-space model whose predictor errs least."""

from collections.abc import Iterator

import numpy as np

from ..common.arrays import Array, least_squares, orthonormaliser, refined_least_squares
from ..common.display import tick
from ..data.rows import Rows
from ..registry import built_in, register
from .state_space import Prediction, Predictor, StateSpace, StateSpaceEstimator, labels_of

TRIAL_STEPS = 6  # local minima are common, so starts compete: the worst drops out after each trial
MOST_STEPS = 50
SETTLED = 0.1  # a gain in the cost; an error of one standard deviation costs 1
LONG_HORIZON = 20  # steps: a slow pole shows only over many
# Of the predictor over the log. With more, the initial state could cancel the future's noise, and
# lower the cost by twice its logarithm. A little must pass, for an integrator with no disturbance.
MOST_GROWTH = 20.0
NEW_POLE = 0.9  # of an added state: slow, since the slow poles decide
NOISE_LEVELS, RICCATI_STEPS = (1e-4, 1.0, 1e4), 100  # a start for the gains need not be good
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-3, 1e-13, 1e4  # of the Gauss-Newton diagonal


@register("prediction-error")
@built_in
class PredictionError(StateSpaceEstimator):
    """Minimises `log det` of the covariance of the one-step prediction errors.

    Each mode has a gain `K` of its own. The fit is consistent under feedback, and the plant may be
    unstable. It is the maximum of the likelihood for Gaussian errors.

    References
    ----------
    Ljung, System Identification: Theory for the User, 2nd ed., 1999, chapters 7 and 10.
    """

    def fit(
        self, rows: Rows, order: int, modes: int, rng: np.random.Generator, start: StateSpace | None
    ) -> StateSpace:
        """A `start` of this order is refined. Otherwise several starts compete."""
        if start is not None and start.A.shape[1] == order:
            return minimise(stabilised(predictor_of(start), rows)).predictor.state_space
        if start is None and order > 1:
            start = PredictionError.fit(self, rows, order - 1, modes, rng, None)
        trials = [stabilised(one, rows) for one in _starts(rows, order, modes, rng, start)]
        while len(trials) > 1:
            trials = [minimise(trial, TRIAL_STEPS) for trial in trials]
            trials = sorted(trials, key=lambda trial: trial.cost)[:-1]
        return minimise(trials[0]).predictor.state_space


def predictor_of(model: StateSpace) -> Predictor:
    """With zeros for what the model leaves out."""
    modes, (outputs, n) = len(model.A), model.C.shape
    K = np.zeros((modes, n, outputs)) if model.K is None else model.K
    return Predictor(
        model.A, model.B, model.C, K, np.zeros(outputs) if model.d is None else model.d
    )


def with_gains(model: StateSpace, rows: Rows) -> Predictor | None:
    """The model's predictor, with the best gains if it has none. None if no stable one is found.

    The search starts from each mode's Kalman filter, for sensor noise of several sizes.
    """
    bare = predictor_of(model)
    if model.K is not None:
        return bare if bare.growth(rows) < MOST_GROWTH**2 else None
    filters = [bare._replace(K=_kalman_gains(bare, noise)) for noise in NOISE_LEVELS]
    stable = [
        Prediction.of(one, rows) for one in (bare, *filters) if one.growth(rows) < MOST_GROWTH
    ]
    if not stable:
        return None
    return minimise(min(stable, key=lambda run: run.cost), gains_only=True).predictor


def _kalman_gains(model: Predictor, noise: float) -> Array:
    """For a disturbance of 1 on each state, and sensor noise of `noise` times what that shows."""
    A, C = model.A, model.C
    sensors, disturbance = np.diag(noise * (C**2).sum(axis=1) + 1e-150), np.eye(C.shape[1])
    covariances = np.broadcast_to(disturbance, A.shape)
    for _ in range(RICCATI_STEPS):
        gains = A @ covariances @ C.T @ np.linalg.pinv(C @ covariances @ C.T + sensors)
        covariances = ((A - gains @ C) @ covariances @ A.mT + disturbance).clip(-1e100, 1e100)
    return np.asarray(gains)


def stabilised(predictor: Predictor, rows: Rows) -> Prediction:
    """Its run, once its poles are pulled far enough inside the unit circle."""
    shrinking = 0.01
    while predictor.growth(rows) > MOST_GROWTH:
        predictor = predictor._replace(A=predictor.A - shrinking * predictor.F)
        shrinking = min(2 * shrinking, 0.5)
    return Prediction.of(predictor, rows)


def minimise(
    current: Prediction, steps: int = MOST_STEPS, *, gains_only: bool = False
) -> Prediction:
    """By the steps of Levenberg and Marquardt, among stable predictors."""
    current, damping = _with_white_states(current), FIRST_DAMPING
    for _ in range(steps):
        tick()
        curvature, gradient = _normal_equations(current)
        free = current.gain_directions() if gains_only else np.eye(len(gradient))
        curvature, gradient = free.T @ curvature @ free, free.T @ gradient
        sizes = np.sqrt(curvature.diagonal() + 1e-6 * curvature.diagonal().mean() + 1e-300)
        values, axes = np.linalg.eigh(curvature / sizes / sizes[:, None])
        slopes, axes = axes.T @ (gradient / sizes), free @ (axes / sizes[:, None])
        before = current.cost
        while damping < MOST_DAMPING:
            trial = _trial(current, axes @ (slopes / (np.abs(values) + damping)))
            if trial is not None and trial.cost < before:
                current, damping = trial, max(damping / 10, LEAST_DAMPING)
                break
            damping *= 10
        if before - current.cost < SETTLED:
            break
    return _with_white_states(current)


def _trial(current: Prediction, step: Array) -> Prediction | None:
    predictor = current.moved(step)
    if predictor.growth(current.rows) > MOST_GROWTH:
        return None
    return Prediction.of(predictor, current.rows, current.whitener)


def _normal_equations(current: Prediction) -> tuple[Array, Array]:
    """`JᵀJ` and `Jᵀe`, for the whitened errors."""
    errors, parts = current.errors @ current.whitener.T, []
    for piece, derivatives in current.derivatives():
        flat = derivatives.reshape(errors[piece].size, -1)
        parts.append((flat.T @ flat, flat.T @ errors[piece].ravel()))
    curvature, gradient = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
    return curvature, gradient


def _with_white_states(current: Prediction) -> Prediction:
    """In the basis in which the states are uncorrelated and of size 1, if they span one."""
    transform = orthonormaliser(current.states, 1e-8).T * len(current.rows) ** 0.5
    if len(transform) < current.states.shape[1]:
        return current
    return Prediction.of(current.predictor.in_basis(transform), current.rows, current.whitener)


def _starts(
    rows: Rows, order: int, modes: int, rng: np.random.Generator, smaller: StateSpace | None
) -> Iterator[Predictor]:
    """The smaller model with one more state; and canonical variates, of a short and a long past."""
    outputs = rows.y.shape[1]
    if smaller is None:
        shapes = (modes, 0, 0), (modes, 0, rows.x.shape[1] - outputs), (outputs, 0)
        A, B, C = map(np.zeros, shapes)
        smaller = StateSpace(A, B, C, d=rows.y.mean(axis=0) * rows.offset)
    yield _with_unseen_state(predictor_of(smaller), rows, rng)
    short = -(-order // outputs) + 1
    affordable = min(int(np.median(rows.history)) // 2 + 1, len(rows) // (20 * rows.x.shape[1]))
    for horizon in {short, max(short, min(LONG_HORIZON, affordable))}:
        if (found := canonical_variates(rows, order, modes, horizon)) is not None:
            yield found


def _with_unseen_state(smaller: Predictor, rows: Rows, rng: np.random.Generator) -> Predictor:
    """It predicts the same: random signals drive the new state, and no output sees it yet."""
    _, B, C, K, d = smaller
    sizes = np.abs(rows.x - np.append(d, np.zeros(B.shape[2]))).max(axis=0).clip(1e-150)
    new_K, new_B = np.split(rng.standard_normal(len(sizes)) / sizes, [len(C)])
    row, column = [(0, 0), (0, 1), (0, 0)], [(0, 0), (0, 0), (0, 1)]
    F, B, K = np.pad(np.pad(smaller.F, row), column), np.pad(B, row), np.pad(K, row)
    F[:, -1, -1], B[:, -1], K[:, -1] = NEW_POLE, new_B, new_K
    C = np.pad(C, [(0, 0), (0, 1)])
    return Predictor(F + K @ C, B, C, K, d)


# A first state-space model, from the canonical variates of past and future outputs.
#
# The states are the combinations of the past that best predict the future. Under switching, the
# weight of an output depends on the labels between it and the present. So the nearest outputs get a
# column for each sequence of those labels.
#
# References: Larimore, Proc. 29th IEEE Conf. on Decision and Control, 1990.


MOST_SEQUENCES, STEPS_FOR_EACH = 16, 100  # of labels: rarer ones would fit the noise
NEGLIGIBLE = 1e-9  # a direction of the past or the future that is this small is rounding


def canonical_variates(rows: Rows, order: int, modes: int, horizon: int) -> Predictor | None:
    """From `horizon` steps on either side of the present; None if too few rows have those."""
    outputs, labels = rows.y.shape[1], labels_of(rows)
    d = rows.y.mean(axis=0) * rows.offset
    x, y = rows.x - np.append(d, np.zeros(rows.x.shape[1] - outputs)), rows.y - d
    # The state after such a row has a whole past, and a whole future from that row's `y` on.
    ready = np.flatnonzero(rows.history >= horizon - 1)
    ends = ready[rows.history[ready] >= 2 * horizon - 2]
    if len(ends) <= 2 * order:
        return None
    sequences = min(MOST_SEQUENCES, len(ends) // STEPS_FOR_EACH)
    depth = int(np.log(max(sequences, 1)) / np.log(modes) + 1e-9) if modes > 1 else 0

    def by_sequence(values: Array, steps: list[Array]) -> Array:
        """Columns of their own for each sequence of the labels at the first `depth` steps."""
        if len(steps) > depth:
            return values
        code = sum((labels[at] * modes**place for place, at in enumerate(steps)), start=0)
        own = np.reshape(code, (-1, 1, 1)) == np.arange(modes ** len(steps))[:, None]
        return np.asarray(own * values[:, None]).reshape(len(values), -1)

    def past(now: Array) -> Array:
        steps = [now - ago for ago in range(horizon)]
        return np.hstack([by_sequence(x[at], steps[: k + 1]) for k, at in enumerate(steps)])

    steps = [ends - ago for ago in reversed(range(horizon))]
    future = np.hstack([by_sequence(y[at], steps[1 : k + 1]) for k, at in enumerate(steps)])
    coming_inputs = np.hstack([x[at, outputs:] for at in steps[1:] or steps])
    weights = _most_predictive(past(steps[0]), future, coming_inputs, order)

    states = np.zeros((len(rows), order))
    states[ready] = past(ready) @ weights
    states -= states[ready].mean(axis=0) * rows.offset
    known = ready[rows.history[ready] >= horizon]
    regressors = np.hstack([states[known - 1], x[known]])
    pooled = refined_least_squares(regressors, states[known])
    fits = np.array(
        [
            refined_least_squares(regressors[own], states[known][own])
            if own.sum() > 2 * regressors.shape[1]
            else pooled
            for own in labels[known] == np.arange(modes)[:, None]
        ]
    )
    F, K, B = np.split(fits, [order, order + outputs], axis=2)
    C = least_squares(states[ready], y[ready])
    return Predictor(F + K @ C, B, C, K, d)


def _most_predictive(past: Array, future: Array, inputs: Array, order: int) -> Array:
    """The weights of the past in its first canonical variates, beyond what the inputs explain."""
    inputs = inputs @ orthonormaliser(inputs, NEGLIGIBLE)
    past, future = (part - inputs @ (inputs.T @ part) for part in (past, future))
    of_past, of_future = (orthonormaliser(part, NEGLIGIBLE) for part in (past, future))
    directions = np.linalg.svd((past @ of_past).T @ (future @ of_future))[0][:, :order]
    return np.pad(of_past @ directions, [(0, 0), (0, order - directions.shape[1])])
