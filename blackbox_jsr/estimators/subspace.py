"""A first state-space model, from the canonical variates of past and future outputs.

The states are the combinations of the past that best predict the future. Under switching, the
weight of an output depends on the labels between it and the present. So the nearest outputs get a
column for each sequence of those labels.

References
----------
Larimore, Proc. 29th IEEE Conf. on Decision and Control, 1990.
"""

import numpy as np

from .._arrays import Array
from .._regression import least_squares, orthonormaliser, refined_least_squares
from ..data.rows import Rows
from .predictor import Predictor, labels_of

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
