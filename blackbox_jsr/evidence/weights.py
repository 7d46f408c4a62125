"""Which steps to lean on, and how hard. Any weights are valid, so these are free to be rough."""

import numpy as np

from ..common.arrays import (
    Array,
    in_frame,
    leverages,
    refined_least_squares,
    row_dots,
    row_norms,
    spectral_norms,
    state_sizes,
    triangular_root,
)
from ..data.record import Record
from ..data.rows import Steps
from ..proof.logs.labelled_modes import WeightedSteps
from ..proof.logs.step_errors import LEAST_SCALE, StepErrors, moving_columns
from ..whitebox.preconditioning import mean_square_basis, preconditioning_basis

CANDIDATES = 1500  # steps among which the weights are sought
POWER = 4  # of the soft maximum over directions
LEAST_COST = 0.04  # of a step: what the bound keeps back from its credit for residuals


def strongest(scores: Array, most: int) -> Array:
    """The places of the `most` highest scores, best first."""
    return np.argsort(-scores, kind="stable")[:most]


def directions_that_matter(centres: Array) -> Array:
    """As columns: the axes of a rough Lyapunov function, in which the errors will be measured."""
    n, width = centres.shape[1:]
    basis = preconditioning_basis(centres[..., :n])
    moved = in_frame(centres[..., :n], basis)
    axes = np.linalg.inv(mean_square_basis(moved / (np.abs(moved).max() or 1.0)) @ basis)
    target = np.eye(width) * spectral_norms(axes) / 4  # inputs matter only for a gain
    target[:n, :n] = axes
    return np.asarray(target)


def best_weights(
    rows: Array, rounds: int, target: Array | None = None, residuals: Array | None = None
) -> Array:
    """Squared weights `w` for which `Σ w·cost` is least beside the weakest direction of `Σ w·zzᵀ`.

    Each row `z` is in units of its error, so it costs 1, less its squared residual from weighted
    least squares if `residuals` are given. `target` holds the directions that count, as columns.
    Each round moves weight to the rows that help the weak directions most for their cost, as in the
    multiplicative algorithm of optimal design.
    """
    span, triangle = np.linalg.qr(rows)
    weights = best = np.full(len(rows), 1 / len(rows))
    least, costs = np.inf, np.ones(len(rows))
    try:
        directions = np.linalg.solve(
            triangle.T, np.eye(rows.shape[1]) if target is None else target
        )
        directions /= np.abs(directions).max()
        for _ in range(rounds):
            covariance = np.linalg.inv(span.T * weights @ span)
            if residuals is not None:
                left_over = residuals - span @ (covariance @ (span.T * weights @ residuals))
                costs = 1 - row_dots(left_over, left_over)
            variances, axes = np.linalg.eigh(directions.T @ covariance @ directions)
            size = variances[-1] * max(weights @ costs, LEAST_COST)
            if size < least:
                least, best = size, weights
            pulls = span @ (covariance @ directions @ _weak_axes(variances, axes))
            gains = row_dots(pulls, pulls) / (costs.clip(0) + LEAST_COST)
            weights = weights * (gains / gains.max() + 1e-6) ** (1 / (POWER - 1))
            weights = np.maximum(weights / weights.sum(), 1e-12)
    except np.linalg.LinAlgError:  # the rows do not span
        pass
    return best


def promise_of_rows(
    rows: Array, residuals: Array, tried: Array, weights: Array, target: Array
) -> Array:
    """What `best_weights` would make of each row, beside the rows `tried` under their weights."""
    whitening = np.linalg.inv(triangular_root(rows[tried] * np.sqrt(weights)[:, None]))
    directions = whitening.T @ target
    directions /= np.abs(directions).max()
    weak = _weak_axes(*np.linalg.eigh(directions.T @ directions))
    pulls, costs = rows @ (whitening @ directions @ weak), 1 - row_dots(residuals, residuals)
    return np.asarray(row_dots(pulls, pulls) / (costs.clip(0) + LEAST_COST))


def _weak_axes(variances: Array, axes: Array) -> Array:
    """Each axis, times its part in the soft maximum of the variances."""
    return np.asarray(axes * (variances.clip(0) / variances[-1]) ** ((POWER - 1) / 2))


def weigh_steps(
    errors: StepErrors, mode: int, centre: Array, numbers: Array, target: Array
) -> WeightedSteps | None:
    """The weights for steps of one mode that shrink its region most along `target`.

    Their weighted least squares is the new centre.
    """
    steps = errors.log.steps_at(numbers)
    columns, sizes = moving_columns(steps), errors.sizes(centre, steps)
    if len(numbers) < (width := columns.sum()):
        return None
    z = steps.x[:, columns] * (sizes.min() / sizes)[:, None]
    candidates = max(CANDIDATES, 4 * width)
    if errors.exact:  # any spanning steps give a tiny region
        tried = strongest(leverages(z), candidates)
        shares, needed = best_weights(z[tried], 10, target[columns]), 4 * width + 20
    else:  # a step whose residual uses up its error costs little, and the optimum needs many
        residuals = errors.residuals(centre, steps) / sizes[:, None]
        costs = (1 - row_norms(residuals) ** 2).clip(0) + 0.3
        tried = strongest(leverages(z) / costs, candidates)
        shares = best_weights(z[tried], 80, target[columns], residuals[tried])
        needed = min(4 * centre.size + 60, 3000)
    best = strongest(shares, needed)
    steps, lengths = steps.pick(tried[best]), row_norms(steps.x[tried[best]])
    weights = np.sqrt(shares[best]) * lengths / sizes[tried[best]]
    weights /= weights.max()
    x, y = (part / lengths[:, None] * weights[:, None] for part in (steps.x, steps.y))
    moved = centre + refined_least_squares(x, y - x @ centre.T)
    return WeightedSteps(mode=mode, centre=moved, rows=numbers[tried[best]], weights=weights)


def evened_errors(log: Record, steps: Steps) -> StepErrors:
    """In the diagonal scaling that makes the errors of all states about equally large."""
    sizes = state_sizes(steps.x, steps.y)
    random = log.envelope * np.add(log.noise_std, log.disturbance_std)
    errors = np.broadcast_to(np.add(log.noise, log.disturbance) + random, len(sizes))
    errors = np.where(errors > 0, errors, sizes * ((errors / sizes).max() or 1.0))
    return StepErrors(log, np.diag((errors.min() / errors).clip(LEAST_SCALE)))
