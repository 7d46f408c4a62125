"""How the fitted modes would scatter over other logs of the same system.

The scores `z·r` are summed over groups of blocks of steps. Each sum is multiplied by a standard
normal number and the fit is solved again, to first order: a wild bootstrap. It assumes neither a
law of the errors, nor that they keep their size, nor that neighbouring ones are independent.

References
----------
Bell, McCaffrey, Survey Methodology 28, 2002, for the leverage of a group. Louis, J. R. Stat. Soc.
B 44, 1982, for the information that hidden labels withhold.
"""

import numpy as np

from .._arrays import Array
from .._regression import orthonormaliser
from ..diagnostics.residuals import block_groups, group_sums
from ..estimators.mixture import Mixture
from .fit import Fit

SOLE_WITNESS = 1e-6  # keeps the correction finite where one group alone excites a direction
CHUNK_ENTRIES = 2**21


def draw_errors(fit: Fit, count: int, rng: np.random.Generator) -> Array:
    """`count` draws of the error of the blocks `A`, shape `(count, q, n, n)`."""
    groups, size = block_groups(fit.rows, max(1, int(fit.steps_of_modes.min())))
    if fit.mixture is None or fit.is_exact:
        owners = fit.shares > 0.5
        influences = np.stack([_influences(fit, own, groups, size) for own in owners], axis=1)
    else:
        influences = _mixture_influences(fit, fit.mixture, groups, size)
    n, freedom = fit.modes.shape[1], max(size - 1, 1)
    # Student's law, since few groups give only a rough variance.
    multipliers = rng.standard_normal((count, size))
    multipliers /= np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)
    errors = np.tensordot(multipliers, influences[..., :n], 1)
    return np.pad(errors, [(0, 0), (0, 0), (0, n - errors.shape[2]), (0, 0)])


def _influences(fit: Fit, own: Array, groups: Array, size: int) -> Array:
    """What the errors of each group add to one mode's coefficients, shape `(size, p, k)`."""
    order = np.flatnonzero(own)[np.argsort(groups[own], kind="stable")]
    x, residuals = fit.rows.x[order], fit.residuals[order]
    basis = orthonormaliser(x)
    x = z = x @ basis
    if fit.instruments is not None:
        z = fit.instruments[order] @ orthonormaliser(fit.instruments[order])
    ends = np.searchsorted(groups[order], np.arange(1, size))
    parts = list(zip(np.split(z, ends), np.split(residuals, ends), strict=True))
    scores = np.array([part.T @ own_residuals for part, own_residuals in parts])
    # The fit bends towards a group as far as it leans on it, which shrinks that group's residuals.
    leverages, directions = np.linalg.eigh([part.T @ part for part, _ in parts])
    restoring = directions / np.sqrt((1 - leverages).clip(SOLE_WITNESS))[:, None] @ directions.mT
    return np.asarray((basis @ np.linalg.pinv(z.T @ x) @ restoring @ scores).mT)


def _mixture_influences(fit: Fit, mixture: Mixture, groups: Array, size: int) -> Array:
    """The same for all the hidden modes at once, shape `(size, q, p, k)`.

    The parameters are the modes, in coordinates in which regressors and errors are white; the
    odds; and the size of the errors. The information is what labels would give, less the variance
    of the score over the labels that each row may have.
    """
    basis = orthonormaliser(fit.rows.x)
    (count, outputs, _), width = mixture.modes.shape, basis.shape[1]
    each = outputs * width + 1  # parameters of a mode: its coefficients, and its odds
    information, sums = np.zeros(2 * [count * each + 1]), np.zeros((size, count * each + 1))
    chunk = max(1, CHUNK_ENTRIES // len(information))
    for rows in (slice(start, start + chunk) for start in range(0, len(fit.rows), chunk)):
        x, shares = fit.rows.x[rows] @ basis, fit.shares[:, rows]
        errors = mixture.standard_residuals(fit.rows.x[rows], fit.rows.outputs[rows])
        mean_scores = np.zeros((len(x), len(information)))
        for mode, (share, error) in enumerate(zip(shares, errors, strict=True)):
            own = np.append(mode * each + np.arange(each), -1)
            coefficients = (error[:, :, None] * x[:, None]).reshape(len(x), -1)
            scores = np.column_stack([coefficients, np.ones(len(x)), (error**2).sum(1) - outputs])
            mean_scores[:, own] += share[:, None] * scores
            information[np.ix_(own, own)] -= scores.T * share @ scores
            information[np.ix_(own[:-2], own[:-2])] += np.kron(np.eye(outputs), x.T * share @ x)
            information[own[-2], own[-2]] += share.sum()
        information += mean_scores.T @ mean_scores
        information[-1, -1] += 2 * outputs * len(x)
        mean_scores[:, each - 1 : -1 : each] -= np.exp(mixture.log_odds)
        sums += group_sums(mean_scores, groups[rows], size)
    moves = (sums @ _inverse(information))[:, :-1].reshape(size, count, each)[..., :-1]
    return np.asarray(mixture.deviation @ moves.reshape(size, count, outputs, width) @ basis.T)


def _inverse(information: Array) -> Array:
    """Off the maximum of the likelihood some curvatures are negative; their sizes then serve."""
    sizes = np.sqrt(np.abs(information.diagonal())).clip(1e-150)
    values, vectors = np.linalg.eigh(information / sizes / sizes[:, None])
    vectors /= sizes[:, None]
    return np.asarray(vectors / np.abs(values).clip(SOLE_WITNESS) @ vectors.T)
