"""Fits the modes of a record, and turns the fit into claims that await their white-box proofs."""

import logging

import attrs
import numpy as np

from .._arrays import Array, row_norms
from .._regression import leverages, whitening
from ..bounds import cover
from ..bounds.regions import Frame
from ..claims.averaged import AveragedClaim, unit_disturbances
from ..claims.certain import MOST_LIFTED, CertainClaim
from ..claims.cover import CoverClaim
from ..claims.labelling import Labelling
from ..claims.modes import frame_of
from ..data.log import Log
from ..data.pairs import Selection
from ..data.steps import CHUNK, Record, Steps, regressor_scales, rows_of, spread, steps_at
from ..estimators.base import ModeEstimator, fit_modes
from ..estimators.hidden import TOLERANCES, image_sizes, state_sizes, typical_gain
from ..templates.monomials import lift, lift_size
from ..whitebox.coordinates import in_frame, mean_square_basis, taming
from .inferring import Inferring

logger = logging.getLogger(__name__)

POOL = 20_000  # steps that a search holds, of each kind


def pool_of(data: Record, labelling: Labelling, among: Array | None = None) -> Array:
    """The numbers of the steps to search: a spread, the largest ones, and some of every label."""
    count = data.steps if among is None else len(among)
    if count <= 2 * POOL:
        return np.arange(count) if among is None else among
    everything = np.arange(count) if among is None else among
    lengths = np.concatenate(
        [row_norms(steps_at(data, everything[i : i + CHUNK]).x) for i in range(0, count, CHUNK)]
    )
    parts = [
        everything[spread(count, POOL)],
        everything[np.argpartition(-lengths, POOL // 2)[: POOL // 2]],
    ]
    for code in range(len(labelling.names) if labelling.codes is not None else 0):
        own = np.flatnonzero(labelling.codes == code)
        parts += [own[spread(len(own), POOL // 10)], own[np.argsort(-lengths[own])[: POOL // 10]]]
    return np.unique(np.concatenate(parts))


def even_errors(data: Record, steps: Steps) -> Array:
    """Diagonal coordinates in which the errors of all states are about equally large."""
    if isinstance(data, Log) and data.disturbance_std:
        return unit_disturbances(data)
    sizes = state_sizes(steps.x, steps.y)
    errors = np.broadcast_to(
        np.add(data.noise, data.disturbance if isinstance(data, Log) else 0.0), len(sizes)
    )
    errors = np.where(errors > 0, errors, sizes * ((errors / sizes).max() or 1.0))
    return np.diag(errors.min() / errors)


def fit_centres(
    estimator: ModeEstimator,
    data: Record,
    frame: Frame,
    steps: Steps,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """The estimator's fit to some steps, which it is given with their errors."""
    errors = None
    if not frame.exact or frame.misfit or steps.labels.max(initial=-1) >= 0:
        y = steps.y @ frame.left.T
        # The modes are still unknown, so the noise on x is taken to grow as a typical state does.
        carried = max(typical_gain(steps.x, y), 1.0) * frame.leverage(frame.left)
        declared = frame.errors(np.zeros((len(frame.left), steps.x.shape[1])), steps)
        lengths = declared + (steps.blur > 0) * carried + TOLERANCES[0] * image_sizes(steps.x, y)
        errors = lengths[:, None] / frame.left.diagonal()
    fitted = fit_modes(estimator, rows_of(data, steps, errors), count, rng)
    logger.info("Fitted %d modes to %d steps.", len(fitted), len(steps.x))
    return np.asarray(fitted / regressor_scales(data))


def certain_claim(
    data: Record, frame: Frame, labelling: Labelling, index: Array, centres: Array
) -> tuple[CertainClaim, Inferring]:
    """The regions that the steps `index` prove, and the search that found them."""
    n, width = centres.shape[1:]
    basis = taming(centres[..., :n])
    tame = in_frame(centres[..., :n], basis)
    basis = (
        mean_square_basis(tame / (np.abs(tame).max() or 1.0)) @ basis
    )  # near the Lyapunov function's
    target = np.eye(width) * np.linalg.norm(np.linalg.inv(basis), 2) / 4
    target[:n, :n] = np.linalg.inv(basis)
    search = Inferring(data, frame, labelling, index, centres, target)
    search.run()
    claim = CertainClaim(
        risk=0.0,
        samples=len(data),
        left=frame.left,
        centres=search.centres,
        inferences=tuple(search.inferences),
        labelled=labelling.codes is not None,
    )
    return claim, search


def averaged_claim(
    log: Log, labelling: Labelling, risk: float, estimator: ModeEstimator, rng: np.random.Generator
) -> AveragedClaim:
    """A fit to all the steps of each label."""
    assert labelling.codes is not None
    rows = attrs.evolve(log.rows(), labels=labelling.codes)
    centres = fit_modes(estimator, rows, len(labelling.names), rng) / regressor_scales(log)
    return AveragedClaim(risk=risk, samples=len(log), left=unit_disturbances(log), centres=centres)


def cover_claim(
    data: Record,
    labelling: Labelling,
    training: Array,
    judging: Selection,
    risk: float,
    estimator: ModeEstimator,
    rng: np.random.Generator,
) -> CoverClaim:
    """Fit to the steps `training`, and deal those of `judging` into groups."""
    steps = steps_at(data, pool_of(data, labelling, training))
    frame = frame_of(data, even_errors(data, steps))
    centres = fit_centres(estimator, data, frame, steps, labelling.modes, rng)
    errors = np.max([frame.errors(centre, steps) for centre in centres], axis=0)
    clear = _clearest(steps, errors)
    right = whitening(steps.x[clear]) if len(clear) else np.eye(steps.x.shape[1])
    misses = np.min([row_norms(frame.residuals(centre, steps)) for centre in centres], axis=0)
    lengths = row_norms(steps.x @ right.T)[clear]
    slope = (
        0.0
        if not len(clear)
        else 3 * float(np.quantile(((misses - errors / 2)[clear] / lengths).clip(0), 0.98))
    )
    slope = slope + (
        1e-12 * float(np.median(row_norms(steps.y @ frame.left.T)[clear] / lengths))
        if len(clear)
        else 0.0
    )
    claim = CoverClaim(
        risk=risk,
        samples=len(data),
        left=frame.left,
        centres=centres,
        right=right,
        slope=slope,
        rows=judging,
    )
    return with_groups(claim, data, frame)


def with_groups(claim: CoverClaim, data: Record, frame: Frame) -> CoverClaim:
    """Deal the most telling steps out in turn, for the first distance and for its refinement."""
    needed, count = claim.groups_needed(data, frame), len(claim.centres)
    index = pool_of(data, Labelling(count), claim.rows.spread(data.steps))
    index = index[row_norms(steps_at(data, index).x) > 1e-280]
    size = lift_size(len(claim.right), count)
    if size > MOST_LIFTED or len(index) < needed * size:
        return claim
    steps = steps_at(data, index)
    tau = claim.tolerances(frame, steps)[1]
    z = steps.x @ claim.right.T
    strength = row_norms(z) / tau
    units, strength = z / row_norms(z)[:, None], strength / strength.max()

    def dealt(rows: Array, degree: int) -> tuple[Array, ...]:
        each = 8 * lift_size(units.shape[1], degree) + 10
        rows = rows[np.argsort(-strength[rows], kind="stable")][
            : max(4 * needed * each, 2**23 // each)
        ]
        ranked = rows[
            np.argsort(-leverages(lift(units[rows], degree) * strength[rows, None]), kind="stable")
        ]
        return tuple(index[ranked[first : needed * each : needed]] for first in range(needed))

    claim = attrs.evolve(claim, groups=dealt(np.arange(len(index)), count))
    distance = claim.first(data, frame, needed)
    if count == 1 or not distance < np.inf:
        return claim
    clear = [
        cover.only_nearest(frame, claim.centres, j, claim.right, steps, tau, distance)
        for j in range(count)
    ]
    if min(map(np.count_nonzero, clear)) < needed * units.shape[1]:
        return claim
    return attrs.evolve(claim, refining=tuple(dealt(np.flatnonzero(rows), 1) for rows in clear))


def _clearest(steps: Steps, errors: Array) -> Array:
    """The steps that stand out of their noise nearly as far as the best few do."""
    strength = row_norms(steps.x) / errors
    rows = np.flatnonzero(row_norms(steps.x) > 1e-280)
    return (
        rows[strength[rows] >= np.sort(strength[rows])[-10 * steps.x.shape[1] :][0] / 10]
        if len(rows)
        else rows
    )
