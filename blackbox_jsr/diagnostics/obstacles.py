"""Says what a log lacks, when it gives no upper end."""

import numpy as np

from .._arrays import AT_REST, Array, row_norms
from .._reason import Reason
from ..bounds.modes.base import ModeBound
from ..bounds.modes.hidden_theorem import MOST_MONOMIALS
from ..bounds.modes.odds_theorem import group_count
from ..bounds.modes.step_errors import StepErrors
from ..claims.reasons import NoProof
from ..claims.regions import Knowledge, RegionsClaim
from ..data.record import Record
from ..data.steps import Steps
from ..templates.monomials import lift_size
from . import reasons

ROUNDING = 1e-9  # relative: a direction or a residual this small is no sign of anything


def obstacle(claim: RegionsClaim, known: Knowledge, risk: float) -> Reason:
    """The first thing that is missing. `risk` is what there was to spend."""
    log = known.labelling.log
    if log.auto_lags:
        return reasons.LagsNotStated()
    if claim.bound is None and log.disturbance_std:
        return reasons.NeedsLabels()
    if known.complete:
        return NoProof()
    steps = log.steps_at(log.pool(np.arange(log.steps)))
    steps = steps.pick(row_norms(steps.x) > AT_REST)
    if len(steps.x) < steps.x.shape[1]:
        return reasons.TooFewRows(*steps.x.shape)
    if found := _unexcited(log, steps, ""):
        return found
    lacking = [mode for mode, region in enumerate(known.regions) if region is None]
    if lacking and claim.bound and not (bound := claim.bound.build(ModeBound)).handles_rounding:
        return reasons.Declined(bound.title)
    if log.mode_codes is not None:
        return _of_labels(log, steps, lacking)
    return _of_hidden_modes(StepErrors.evened(log, steps), steps, claim.centres, lacking, risk)


def _of_labels(log: Record, steps: Steps, lacking: list[int]) -> Reason:
    if len(log.mode_names) < log.modes or not lacking:
        return reasons.UnseenLabel(len(log.mode_names), log.modes)
    for mode in lacking:
        own, label = steps.pick(steps.labels == mode), log.mode_names[mode]
        if len(own.x) < steps.x.shape[1]:
            return reasons.TooFewRowsOfLabel(label, *own.x.shape)
        if found := _unexcited(log, own, f" under the mode {label!r}"):
            return found
    return reasons.NoisyLabel(log.mode_names[lacking[0]])


def _of_hidden_modes(
    errors: StepErrors, steps: Steps, centres: Array, lacking: list[int], risk: float
) -> Reason:
    log, width = errors.log, steps.x.shape[1]
    if (size := lift_size(width, log.maps)) > MOST_MONOMIALS and len(centres) > 1:
        return reasons.TooManyMonomials(
            log.maps, width, size if size < 10**9 else "over 1e9", MOST_MONOMIALS
        )
    misses = errors.misses(centres, steps)
    allowed = 3 * np.max([errors.sizes(centre, steps, ROUNDING) for centre in centres], axis=0)
    if strays := np.count_nonzero(misses.min(axis=0) > allowed):
        return reasons.FailedFit(int(strays), len(allowed))
    if len(centres) < log.maps and risk and log.min_mode_probability:
        groups = group_count(0, log.min_mode_probability**log.stride, risk)
        return reasons.UnseenModeDespiteOdds(len(centres), log.maps, groups)
    if len(centres) < log.maps:
        return reasons.UnseenMode(len(centres), log.maps)
    nearest = misses.argmin(axis=0)
    counts = np.bincount(nearest, minlength=len(centres))[lacking]
    needed = lift_size(width, len(lacking))
    if counts.max() < needed:
        return reasons.TooFewRowsOfMode(len(lacking), counts.max(), needed)
    rarest = steps.pick(nearest == lacking[counts.argmin()])
    if found := _unexcited(log, rarest, " under one of the modes"):
        return found
    if not errors.exact or log.allowance.step:
        return reasons.NoisyModes()
    return reasons.TooManyLags(log.lags, log.lags - 1) if log.lags > 1 else reasons.OnHyperplanes()


def _unexcited(log: Record, steps: Steps, where: str) -> Reason | None:
    n, sizes = log.dimension, np.abs(steps.x).max(axis=0, initial=0)
    scaled = steps.x / np.where(sizes > 0, sizes, 1.0)
    directions = scaled / row_norms(scaled).clip(AT_REST)[:, None]
    rank = int(np.linalg.matrix_rank(directions[:, :n], ROUNDING / 10)) if len(scaled) else 0
    if rank == n and not _inputs_follow(steps, steps.x[:, n:][:, sizes[n:] > 0]):
        return None
    if log.lags > 1:
        return reasons.TooManyLags(log.lags, log.lags - 1)
    return reasons.Unexcited(where, rank, n) if rank < n else reasons.InputsFollow(where)


def _inputs_follow(steps: Steps, inputs: Array) -> bool:
    """Whether some mix of the inputs is a linear function of the state, to within its noise."""
    if not inputs.size or len(inputs) <= steps.x.shape[1]:
        return False
    states = steps.x[:, : steps.y.shape[1]]
    gain = np.linalg.lstsq(states, inputs)[0]
    floor = ROUNDING * np.linalg.norm(inputs) + np.linalg.norm(gain, 2) * np.linalg.norm(
        steps.x_noise
    )
    return bool(np.linalg.svd(inputs - states @ gain, compute_uv=False)[-1] <= floor)
