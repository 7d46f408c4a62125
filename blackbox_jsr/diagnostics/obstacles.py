"""Says what a log lacks, when it gives no upper end."""

from contextlib import suppress

import numpy as np

from ..bounds.mode_bound import ModeBound
from ..common.arrays import AT_REST, Array, least_squares, row_norms
from ..common.reason import Reason
from ..data.log import Log
from ..data.noise import column_formats, reach
from ..data.record import Record
from ..data.rows import Steps
from ..errors import InputError
from ..evidence.weights import evened_errors
from ..proof.claims.base import NoProof
from ..proof.claims.regions import ModeRegions, RegionsClaim
from ..proof.logs.hidden_modes import MOST_MONOMIALS
from ..proof.logs.random_errors import enveloped
from ..proof.logs.step_errors import StepErrors
from ..proof.logs.unseen_modes import group_count
from ..templates.monomials import lift_size
from . import reasons
from .conflicts import SMALL
from .excitation import following_input, inputs_acting_in_sums, largest_noise
from .least_noise import model_conflict
from .misfit import ROWS
from .orders import lower_order, missing_word

ROUNDING = 1e-9  # relative: a direction or a residual this small is no sign of anything


def obstacle(claim: RegionsClaim, known: ModeRegions, risk: float) -> Reason:
    """The first thing that is missing. `risk` is what there was to spend."""
    log = known.labelling.log
    if log.auto_lags:
        return reasons.LagsNotStated()
    if claim.bound is None and log.has_random_errors:
        return reasons.NeedsRisk()
    if known.complete:
        return NoProof()
    if log.unfolding:
        outputs = log.unfolding.outputs
        found = missing_word(log, log.unfolding, claim.rules)
        return lower_order(outputs) or found or reasons.OpenDirection(outputs.order)
    if log.mode_codes is None and claim.risk:
        log, risk = enveloped(log, claim.risk), 0.0 if log.has_random_errors else risk
    steps = log.steps_at(log.pool(np.arange(log.steps)))
    steps = steps.pick(row_norms(steps.x) > AT_REST)
    if len(steps.x) < steps.x.shape[1]:
        return reasons.TooFewRows(*steps.x.shape)
    if found := _lacks_excitation(log, steps, ""):
        return found
    lacking = [mode for mode, region in enumerate(known.regions) if region is None]
    bound = claim.bound and claim.bound.build(ModeBound)
    if lacking and bound and not bound.needs_only_excitation:
        return reasons.Declined(bound.title)
    if log.mode_codes is not None:
        return _of_labels(log, steps, lacking)
    return _of_hidden_modes(evened_errors(log, steps), steps, claim.centres, lacking, risk)


def _of_labels(log: Record, steps: Steps, lacking: list[int]) -> Reason:
    if len(log.mode_names) < log.modes or not lacking:
        return reasons.UnseenLabel(len(log.mode_names), log.modes)
    for mode in lacking:
        own, label = steps.pick(steps.labels == mode), log.mode_names[mode]
        if len(own.x) < steps.x.shape[1]:
            return reasons.TooFewRowsOfLabel(label, *own.x.shape)
        if found := _lacks_excitation(log, own, f" under the mode {label!r}"):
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
    for mode in np.array(lacking)[np.argsort(counts)]:
        if found := _lacks_excitation(log, steps.pick(nearest == mode), " under one of the modes"):
            return found
    if not errors.exact or log.allowance:
        return reasons.NoisyModes()
    return _fewer_lags(log) if log.lags > 1 else reasons.OnHyperplanes()


def _lacks_excitation(log: Record, steps: Steps, where: str) -> Reason | None:
    found = unexcited(log, steps, where)
    return _fewer_lags(log) if found and log.lags > 1 else found


def _fewer_lags(log: Record) -> Reason:
    """The most lags that leave no direction open, if the record does not refute those."""
    for lags in range(log.lags - 1, 0, -1):
        other = under_lags(log, lags)
        if other and unexcited(other, other.some_steps(ROWS), "") is None:
            conflict = model_conflict(other)
            fits = conflict is None or conflict.share <= SMALL
            return reasons.TooManyLags(log.lags, lags) if fits else reasons.NoLagsWork(log.lags)
    return reasons.NoLagsWork(log.lags)


def under_lags(log: Record, lags: int) -> Record | None:
    """The same outputs under other lags, if the runs are long enough."""
    with suppress(InputError):
        return log.with_lags(lags) if isinstance(log, Log) else None
    return None


def unexcited(log: Record, steps: Steps, where: str) -> Reason | None:
    """Which regressors do not move apart from the others in these steps, if any."""
    n, sizes = log.dimension, np.abs(steps.x).max(axis=0, initial=0)
    scaled = steps.x / np.where(sizes > 0, sizes, 1.0)
    directions = scaled / row_norms(scaled).clip(AT_REST)[:, None]
    rank = int(np.linalg.matrix_rank(directions[:, :n], ROUNDING / 10)) if len(scaled) else 0
    if (state := _repeated_state(log, steps.x[:, :n])) is not None and rank >= n - 1:
        return reasons.RepeatedState(where, log.names[state])
    if rank < n:
        return reasons.Unexcited(where, rank, n)
    if log.offset and _inputs_follow(steps, steps.x[:, -1:]):
        return reasons.LikeTheOffset(where)
    rows = steps.x / log.regressor_scales, steps.y, largest_noise(log)
    if rounded := following_input(*rows) is not None:
        modes = np.unique(steps.labels[steps.labels >= 0]).tolist()
        acting = {index for mode in modes for index in inputs_acting_in_sums(log, mode)}
        rounded = following_input(*rows, acting=acting) is not None
    follow = rounded or _inputs_follow(steps, steps.x[:, n:][:, sizes[n:] > 0])
    return reasons.InputsFollow(where) if follow else None


def _repeated_state(log: Record, states: Array) -> int | None:
    """The last state that moves, and is a linear function of the others to within its errors."""
    if not 1 < states.shape[1] < len(states) / 2:
        return None
    absolute, relative = column_formats(states)
    rounding = absolute + (relative + ROUNDING) * np.abs(states).max(axis=0)
    for state in reversed(range(states.shape[1])):
        gain = least_squares(np.delete(states, state, axis=1), states[:, state, None])[0]
        normal = np.insert(-gain, state, 1.0)
        errors = 2 * (reach(log.noise, normal[None]) + np.abs(normal) @ rounding)
        motion = np.ptp(states[:, state]) if log.offset else np.abs(states[:, state]).max()
        if np.abs(states @ normal).max() <= errors < motion / 10:
            return state
    return None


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
