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
    """`count` draws of the error of the blocks `A`, shape `(count, q, n, n)`.

    They centre on the step that would set the scores to zero, so they also show the bias of an
    estimator that leaves its residuals correlated with the regressors.
    """
    groups, size = block_groups(fit.rows, max(1, int(fit.steps_of_modes.min())))
    if fit.mixture is None or fit.is_exact:
        each = [_influences(fit, own, groups, size) for own in fit.shares > 0.5]
        influences, step = (
            np.stack([one[0] for one in each], axis=1),
            np.stack([one[1] for one in each]),
        )
    else:
        influences = _mixture_influences(fit, fit.mixture, groups, size)
        step = influences.sum(axis=0)
    n, freedom = fit.modes.shape[1], max(size - 1, 1)
    # Student's law, since few groups give only a rough variance.
    multipliers = rng.standard_normal((count, size))
    multipliers /= np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)
    errors = step[..., :n] + np.tensordot(multipliers, influences[..., :n], 1)
    return np.pad(errors, [(0, 0), (0, 0), (0, n - errors.shape[2]), (0, 0)])


def _influences(fit: Fit, own: Array, groups: Array, size: int) -> tuple[Array, Array]:
    """What each group adds to one mode's coefficients, shape `(size, p, k)`; and the step.

    With orthonormal instruments `Z` that is `(ZᵀX)⁻¹·(I − Z_gᵀZ_g)^(−1/2)·Z_gᵀr_g`. The middle
    factor restores the residuals of a group that the fit leans on, and so bends towards.
    """
    order = np.flatnonzero(own)[np.argsort(groups[own], kind="stable")]
    x, instruments = fit.rows.x[order], fit.residuals.instruments
    z = x if instruments is None else instruments[order]
    basis, z = orthonormaliser(x), z @ orthonormaliser(z)
    ends = np.searchsorted(groups[order], np.arange(1, size))
    parts = list(zip(np.split(z, ends), np.split(fit.residuals.values[order], ends), strict=True))
    scores = np.array([z_g.T @ r_g for z_g, r_g in parts])
    leverages, axes = np.linalg.eigh([z_g.T @ z_g for z_g, _ in parts])
    restoring = axes / np.sqrt((1 - leverages).clip(SOLE_WITNESS))[:, None] @ axes.mT
    solving = basis @ np.linalg.pinv(z.T @ x @ basis)
    return (solving @ restoring @ scores).mT, (solving @ scores.sum(axis=0)).T


def _mixture_influences(fit: Fit, mixture: Mixture, groups: Array, size: int) -> Array:
    """The same for all the hidden modes at once, shape `(size, q, p, k)`: `J⁻¹·Σ_g s̄`.

    A row would have the score `s_j` and the information `J_j` if its mode were known to be `j`.
    With `s̄` their mean over its chances `γ_j`, Louis's formula is
    `J = Σ_rows (Σ_j γ_j·(J_j − s_j·s_jᵀ) + s̄·s̄ᵀ)`.
    """
    basis = orthonormaliser(fit.rows.x)
    (count, outputs, _), width = mixture.modes.shape, basis.shape[1]
    # The places of the parameters: the modes, in coordinates in which regressors and errors are
    # white; the logarithms of their odds; and that of the size of the errors.
    coefficients = np.arange(count * outputs * width).reshape(count, -1)
    odds, spread = coefficients.size + np.arange(count), coefficients.size + count
    information, sums = np.zeros((spread + 1, spread + 1)), np.zeros((size, spread + 1))
    information[spread, spread] = 2 * outputs * len(fit.rows)
    information[odds, odds] = fit.shares.sum(axis=1)
    chunk = max(1, CHUNK_ENTRIES // len(information))
    for rows in (slice(start, start + chunk) for start in range(0, len(fit.rows), chunk)):
        x = fit.rows.x[rows] @ basis
        errors = mixture.standard_residuals(fit.rows.x[rows], fit.rows.outputs[rows])
        mean_scores = np.zeros((len(x), len(information)))
        for own, own_odds, chance, error in zip(
            coefficients, odds, fit.shares[:, rows], errors, strict=True
        ):
            products = (error[:, :, None] * x[:, None]).reshape(len(x), -1)
            scores = np.column_stack([products, np.ones(len(x)), (error**2).sum(axis=1) - outputs])
            places = [*own, own_odds, spread]
            mean_scores[:, places] += chance[:, None] * scores
            information[np.ix_(own, own)] += np.kron(np.eye(outputs), x.T * chance @ x)
            information[np.ix_(places, places)] -= scores.T * chance @ scores
        information += mean_scores.T @ mean_scores
        mean_scores[:, odds] -= np.exp(mixture.log_odds)
        sums += group_sums(mean_scores, groups[rows], size)
    moves = (sums @ _inverse(information))[:, coefficients].reshape(size, count, outputs, width)
    return np.asarray(mixture.deviation @ moves @ basis.T)


def _inverse(information: Array) -> Array:
    """Off the maximum of the likelihood some curvatures are negative; their sizes then serve."""
    sizes = np.sqrt(np.abs(information.diagonal())).clip(1e-150)
    values, vectors = np.linalg.eigh(information / sizes / sizes[:, None])
    vectors /= sizes[:, None]
    return np.asarray(vectors / np.abs(values).clip(SOLE_WITNESS) @ vectors.T)
