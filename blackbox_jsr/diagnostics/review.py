"""Holds the model and the claims against the record, when a certificate is issued or verified.

The first test asks whether any system explains the steps, once lost digits are allowed for. The
second asks whether the record obeys what a claim rests on. A small misfit is allowed for as noise,
and a large one withdraws the bracket.
"""

import math
from collections.abc import Callable, Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..bounds.mode_bound import ModeBound
from ..common.arrays import AT_REST, Array, residuals, row_norms, spectral_norms
from ..common.display import two_digits
from ..data.audit import flatness
from ..data.noise import INSPECTED, Allowance, Misfit, Rounding, radius, spelled
from ..data.record import Record
from ..data.rounding import rounding_of
from ..data.rows import CHUNK, Scale, Steps, joined
from ..data.trajectories import Selection, Trajectories
from ..evidence.summed_steps import Sums
from ..proof.claims.base import Claim, Finding
from ..proof.claims.regions import ModeRegions, RegionsClaim
from ..proof.claims.sampled import ScenarioClaim, SurrogateClaim
from ..proof.logs.random_errors import enveloped
from ..proof.logs.step_errors import StepErrors
from ..proof.logs.summed_steps import rounding_as_noise
from .causes import likely_cause, other_order, places_of
from .dependent_errors import dependent_errors
from .labels import refutation_of_markov_chain
from .misfit import (
    ARITHMETIC,
    EXACT,
    FALSE,
    MOST_PARAMETERS,
    ROWS,
    SMALL,
    Conflict,
    arithmetic_error,
    excesses,
    misfit_of,
    model_conflict,
    own_or_least,
    quick_fit,
    without_labels,
)
from .random_errors import drift_reason, refutation_of_random_errors

FAR_OUT = 1e-6  # the chance that a sound log has a random error so large as to refute it
MARGIN = 1.1  # the largest misfit seen is a little under the largest there can be
HARMLESS = 1e-6  # of the states' size: such rounding is allowed for without a second look


class Review(NamedTuple):
    """What the tests have found in a record: an allowance with notes on it, or a refutation."""

    record: Record  # with the allowance so far
    notes: tuple[str, ...] = ()
    refutation: str | None = None

    @classmethod
    def of_the_model(cls, data: Record) -> "Review":
        """The first test, after allowing for the digits that were lost."""
        data = data.unfolded
        review = cls(data.replace(allowance=data.arithmetic_allowance()))
        lost = lost_digits(data)
        digits = data.digits_misfit() if lost else Misfit()
        if review.record.allowance.ends.absolute > digits.absolute:
            review = review._replace(
                notes=("Some states underflow. That is allowed for as noise.",)
            )
        coarse = share_of(digits, data) > 2 * SMALL * data.dimension**0.5  # SMALL in each value
        if coarse and (conflict := model_conflict(data)):
            noise = two_digits(digits.at(data.scale.length) + radius(data.noise), up=True)
            explains = float(noise) >= conflict.noise and not model_conflict(
                data.replace(noise=float(noise))
            )
            cause = f"the values are rounded. Record more digits, or pass noise={noise}"
            return review._refuted(conflict, cause if explains else None)
        if lost.rounding:
            worth_a_note = digits or not data.noise  # beside far larger noise it is not
            note = _note("The values are rounded", _share_of_rounding(lost.rounding, data))
            record = data.replace(allowance=review.record.allowance + lost)
            review = cls(record, (*review.notes, note) if worth_a_note else review.notes)
        if (conflict := model_conflict(review.record)) is None:
            return review
        if conflict.share <= SMALL:  # that is only a lower bound, so modes must be found
            steps = joined([data.some_steps(ROWS), conflict.steps])
            matrices = quick_fit(steps, data.maps, data.scale, conflict.share).matrices
            if allowing := review.with_fit(matrices, least=0.0):
                return allowing
        return review._refuted(conflict)

    def with_fit(self, centres: Array, least: float = ARITHMETIC) -> "Review | None":
        """Allow for the misfit that these modes leave, if it is small. None if there is no such."""
        scale = self.record.scale
        share, misfit = misfit_of(centres, self.record.all_steps(), scale)
        if share > SMALL or (least and share <= least * scale.peak):
            return None
        misfit = Misfit(MARGIN * misfit.absolute, MARGIN * misfit.relative)
        return self._allowing(misfit, "The steps do not fit the modes exactly")

    def with_claim(self, claim: Claim, finding: Finding) -> "Review | None":
        """The second test, for a claim that was evaluated on `record`. None if it passes."""
        why = false_assumption(claim, finding, self.record) or _unchecked_instability(
            claim, finding
        )
        if why:
            return self._replace(refutation=why)
        scale = self.record.scale
        if (conflict := conflict_of(claim, self.record, finding)) is None:
            return None
        if conflict.share > SMALL:
            return self._refuted(conflict)
        each = MARGIN * conflict.share * max(1.0, scale.growth)
        misfit = Misfit(each * scale.length, each)
        return self._allowing(misfit, "A recorded step slightly exceeds the bound")

    def _allowing(self, misfit: Misfit, what: str) -> "Review":
        if not misfit:
            return self
        data = self.record
        allowance = data.allowance + data.allowance_for(misfit)
        return Review(
            data.replace(allowance=allowance), (*self.notes, _note(what, share_of(misfit, data)))
        )

    def _refuted(self, conflict: Conflict, cause: str | None = None) -> "Review":
        data = self.record.replace(allowance=Allowance())
        if conflict.summed:
            return Review(data, (), drift_reason(conflict.seen))
        if data.has_random_errors:
            why = (
                f"{FALSE}: {conflict.seen}, by more than random errors of the stated size can. "
                "Likely cause: a glitch, runs that were pasted end to end, larger errors, or one "
                "more mode"
            )
            return Review(data, (), why)
        if data.unfolding and not cause:
            cause = other_order(data.unfolding.outputs) or (
                "noise that was not stated, a disturbance, wrong labels, or sensors that switch"
            )
        least = two_digits(conflict.noise, up=False)
        cause = cause or likely_cause(data, conflict)
        why = (
            f"{FALSE}: {conflict.seen}. No noise under {least} could explain that, and "
            f"noise={spelled(data.noise)} is stated. Likely cause: {cause}"
        )
        return Review(data, (), why)


# The digits that a record has lost.


def lost_digits(data: Record) -> Allowance:
    """The rounding of a record, unless its short values are the true ones."""
    if (rounding := rounding_of(data)) is None:
        return Allowance()
    modes = exact_modes(data, _share_of_rounding(rounding, data))
    # States that stand still in their last digit may have moved by less than that.
    if modes is not None and not any(np.allclose(one, np.eye(*one.shape)) for one in modes):
        return Allowance()
    # A simulation that was itself run with these digits carries each step's loss on to the end.
    carried = data.digits_misfit() if data.steps > len(data) else Misfit()
    return Allowance(ends=data.allowance_for(carried).ends, rounding=rounding)


def exact_modes(data: Record, share: float) -> Array | None:
    """Modes that fit the short values exactly, as none would if this `share` were rounded off."""
    if share <= HARMLESS or data.noise:
        return None
    steps, parameters = data.some_steps(ROWS), data.maps * data.dimension
    if not 0 < 2 * parameters <= min(len(steps.x), 2 * MOST_PARAMETERS):
        return None
    matrices, left = quick_fit(steps, data.maps, data.scale, once=True)
    return matrices if left <= EXACT and matrices.any(axis=(1, 2)).all() else None


def _share_of_rounding(rounding: Rounding, data: Record) -> float:
    """That of both ends of a step together, over the states' size."""
    steps, scales = data.some_steps(INSPECTED), data.regressor_scales
    on_x, on_y = rounding.before.errors(steps.x / scales) * scales, rounding.after.errors(steps.y)
    return float(((row_norms(on_x) + row_norms(on_y)) / data.scale.sizes(steps)).max())


def _note(what: str, share: float) -> str:
    return f"{what}, by about {share:.0e} of the states' size. That is allowed for as noise."


def share_of(misfit: Misfit, data: Record) -> float:
    """Of the states' size."""
    scale = data.scale
    return max(misfit.absolute / scale.length, misfit.relative) / max(1.0, scale.growth)


# The second test: the record must obey what a claim rests on.


def false_assumption(claim: Claim, finding: Finding, data: Record) -> str | None:
    """The first statistical assumption of a claim that the record refutes, if any."""
    pairs = claim.validation(data)
    if pairs is not None and pairs.data.assume_uniform and (flat := flatness(pairs.data)):
        return (
            f"the record refutes that the initial states are uniform: {flat}. Start some runs off "
            "that subspace"
        )
    if not isinstance(claim, RegionsClaim):
        return None
    log = finding.evidence.labelling.log
    if why := refutation_of_random_errors(log):
        if log.unfolding and (cause := other_order(log.unfolding.outputs)):
            return f"{FALSE}: the stated model does not explain the outputs. Likely cause: {cause}"
        return why
    not_markov = refutation_of_markov_chain(claim.transitions, log)
    return not_markov or dependent_errors(claim, finding.evidence)


def conflict_of(claim: Claim, data: Record, finding: Finding) -> Conflict | None:
    """The recorded step that most clearly breaks what the claim's bounds rest on, if any does."""
    match claim, data:
        case ScenarioClaim(), Trajectories():
            return _of_a_function(claim, data, finding)
        case SurrogateClaim(), Trajectories():
            return _of_a_surrogate(claim, data, finding)
        case RegionsClaim(), _:
            return _of_regions(claim, data, finding)
    return None


def _of_a_function(claim: ScenarioClaim, data: Trajectories, finding: Finding) -> Conflict | None:
    """No run may have `ν(y) > upper^l·ν(x)`."""
    function, pairs = claim.function(data.dimension), claim.validation(data)
    with np.errstate(over="ignore"):
        growth = float(np.float64(finding.upper) ** pairs.length)
    if function is None or growth == math.inf:
        return None
    stretch = 1.0 if claim.basis is None else float(np.linalg.norm(claim.basis, 2))
    lipschitz = function.inner.constants[2] * stretch
    judged = finding.evidence.ratio <= growth  # unless the bound has discarded some
    selections = claim.rows.others(len(data)) if judged else [Selection(0, len(data))]
    batches = (pairs.unscaled(index) for rows in selections for index in rows.pieces(CHUNK))

    def excess(steps: Steps) -> Array:
        rise: Array = function(steps.y) - growth * function(steps.x)
        return rise / lipschitz - steps.y_noise - growth * steps.x_noise

    def wording(run: Steps) -> str:
        return (
            f"run {run.runs[0]} (counted from 0) raises the Lyapunov function "
            f"{function(run.y[0]) / function(run.x[0]):.6g}-fold, where the bound allows "
            f"{growth:.6g}"
        )

    return _worst_step(batches, excess, data.scale, wording)


def _of_a_surrogate(claim: SurrogateClaim, data: Trajectories, finding: Finding) -> Conflict | None:
    """Every step must be explained by a matrix within the validated distance of the fit."""
    if (distance := finding.evidence) is None:
        return None
    unjudged = (index for rows in claim.rows.others(len(data)) for index in rows.pieces(CHUNK))
    longer_runs = data.all_steps() if data.steps > len(data) else ()
    later = (steps.pick(steps.times > 0) for steps in longer_runs)

    def excess(steps: Steps) -> Array:
        return excesses(claim.matrices, without_labels(steps), distance)

    def wording(step: Steps) -> str:
        return (
            f"{step.where(0)} is {residuals(claim.matrices, step.x, step.y).min():.3g} from "
            f"what any fitted mode makes of it, though they were validated to {distance:.2g}"
        )

    batches = chain(map(claim.validation(data).unscaled, unjudged), later)
    return _worst_step(batches, excess, data.scale, wording)


def _of_regions(claim: RegionsClaim, data: Record, finding: Finding) -> Conflict | None:
    """Every step must fit some region: under bounded errors, that of any label it has."""
    known: ModeRegions = finding.evidence
    log, unit = known.labelling.log, float(spectral_norms(known.errors.scaling))
    if log.noise_std or (log.disturbance_std and log.mode_codes is None):
        log = enveloped(log, FAR_OUT)
        known = known._replace(errors=StepErrors(log, known.errors.scaling))
    if log.has_random_errors or not (known.complete or log.mode_codes is not None):
        return None

    def excess(steps: Steps) -> Array:
        return own_or_least(known.excesses(steps), steps.labels) / unit

    def wording(step: Steps) -> str:
        return f"{step.where(0)} fits none of the modes that the other steps allow"

    found = _worst_step(log.all_steps(), excess, data.scale, wording)
    drift = _of_sums(claim.bound.build(ModeBound), known, data.scale) if claim.bound else None
    # A glitch shows in a sum too, but no more than in its own step.
    return drift if drift and (found is None or drift.share > 2 * found.share) else found


def _worst_step(
    batches: Iterable[Steps],
    excess_of: Callable[[Steps], Array],
    scale: Scale,
    wording: Callable[[Steps], str],
) -> Conflict | None:
    """The worst step. Its excess is the noise on `y` that a step needs, beyond what it has."""
    worst: Conflict | None = None
    for steps in batches:
        excess = excess_of(steps)
        beyond = excess - arithmetic_error(steps, scale)
        if not (beyond > 0).any():
            continue
        shares = np.nan_to_num(beyond / scale.sizes(steps), nan=0.0)
        row = int(shares.argmax())
        if worst is None or shares[row] > worst.share:
            one = steps.pick(np.array([row]))
            later = bool(one.times[0]) or scale.noisy_starts  # then noise on x helps explain it too
            noise = float(excess[row] + one.y_noise[0]) / (1 + later * scale.peak)
            worst = Conflict(wording(one), float(shares[row]), noise, one)
    return worst


def _of_sums(bound: ModeBound, known: ModeRegions, scale: Scale) -> Conflict | None:
    """The sum that fits its region worst, among the modes that the bound has identified by sums.

    All of its excess counts as that of one step, so that an allowance for it is ample.
    """
    log, conflicts = known.errors.log, []
    for mode in sorted(bound.summed_modes):
        if not (region := known.regions[mode]):
            continue
        sums = Sums.of_mode(log, mode)
        excess = sums.excess(rounding_as_noise(known.errors), region)
        shares = np.nan_to_num(excess / scale.sizes(sums.steps)[sums.starts], nan=0.0)
        if shares[worst := int(shares.argmax())] > 0:
            first = sums.steps.pick(sums.starts[[worst]])
            seen = (
                f"over {sums.lengths[worst]} steps from {first.where(0)}, the states drift further "
                "than the stated errors allow"
            )
            conflicts.append(Conflict(seen, float(shares[worst]), radius(log.noise), first, True))
    return max(conflicts, key=lambda conflict: conflict.share, default=None)


# Modes that pass both tests whatever their steps hold.


def _unchecked_instability(claim: Claim, finding: Finding) -> str | None:
    """A hidden mode that any numbers would fit, such as joints between runs, proves no growth."""
    if not isinstance(claim, RegionsClaim) or finding.lower <= 1:
        return None
    log = finding.evidence.labelling.log
    if log.mode_codes is not None or log.modes == 1:
        return None
    return next(iter(modes_without_spare_steps(finding.evidence)), None)


def modes_without_spare_steps(known: ModeRegions) -> list[str]:
    """Those that any numbers would fit, since no step beyond their regressors is theirs alone."""
    log, has_region = known.labelling.log, np.array([bool(one) for one in known.regions])
    identified = np.flatnonzero(has_region).tolist()
    own: dict[int, list[Steps]] = {mode: [] for mode in identified if known.holding}
    for steps in log.all_steps():
        possible = ~(known.excesses(steps) > 0) & has_region[:, None]
        for mode in list(own):
            alone = np.where(
                steps.labels < 0, possible[mode] & (possible.sum(axis=0) == 1), steps.labels == mode
            )
            own[mode].append(steps.pick(alone & (row_norms(steps.x) > AT_REST)))
            found = joined(own[mode])
            if len(np.unique(found.x, axis=0)) > np.count_nonzero(found.x.any(axis=0)):
                del own[mode]
        if not own:
            break
    lone = {mode: joined(parts) for mode, parts in own.items()}
    return [_no_spare_step(log, mode, steps) for mode, steps in lone.items() if len(steps.x)]


def _no_spare_step(log: Record, mode: int, steps: Steps) -> str:
    name = log.mode_names[mode] if log.mode_names else mode
    places = places_of(log, steps.runs, steps.times + 1)
    return (
        f"the mode {name!r} rests on no spare step. Some matrix fits any {len(steps.x)} such "
        "steps, so nothing shows that these are free of noise, glitches or joints between runs: "
        f"{places}"
    )
