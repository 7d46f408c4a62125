"""The second test of a model: every recorded step must obey what a bound rests on."""

import math
from collections.abc import Callable, Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..bounds.mode_bound import ModeBound
from ..common.arrays import Array, residuals, row_norms, spectral_norms
from ..data.audit import flatness
from ..data.noise import TINY, radius
from ..data.record import Record
from ..data.rows import CHUNK, Scale, Steps
from ..data.trajectories import Selection, Trajectories
from ..evidence.summed_steps import Sums
from ..proof.claims.base import Claim, Finding
from ..proof.claims.regions import ModeRegions, RegionsClaim
from ..proof.claims.sampled import ScenarioClaim, SurrogateClaim
from ..proof.logs.random_errors import enveloped
from ..proof.logs.step_errors import StepErrors
from ..proof.logs.summed_steps import rounding_as_noise

SMALL = 1e-3  # of the states' size: up to here a misfit is rounding or a solver's tolerance
ARITHMETIC = 1e-12  # of the largest image that a state could have
FAR_OUT = 1e-6  # the chance that a sound log has a random error so large as to refute it


class Conflict(NamedTuple):
    """What the record shows against a model."""

    seen: str
    share: float  # the misfit beyond the stated noise, over the states' size
    noise: float  # no less noise explains it
    steps: Steps  # those that show it
    summed: bool = False  # they are sums of steps, of which no single one shows it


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
    norms = spectral_norms(claim.matrices)[:, None] + distance

    def excess(steps: Steps) -> Array:
        allowed = distance * row_norms(steps.x) + norms * steps.x_noise + steps.y_noise
        return np.asarray((residuals(claim.matrices, steps.x, steps.y) - allowed).min(axis=0))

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
    drift = _drift(claim.bound.build(ModeBound), known, data.scale) if claim.bound else None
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


def arithmetic_error(steps: Steps, scale: Scale) -> Array:
    """What rounding may add to the residual of each step."""
    with np.errstate(over="ignore"):
        return ARITHMETIC * scale.peak * row_norms(steps.x) + TINY


def false_override(claim: Claim, data: Record) -> str | None:
    """In words, why initial states that a claim takes for uniform by `assume_uniform` cannot be."""
    pairs = claim.validation(data)
    return flatness(pairs.data) if pairs is not None and pairs.data.assume_uniform else None


def _drift(bound: ModeBound, known: ModeRegions, scale: Scale) -> Conflict | None:
    """The sum that fits its region worst, among the modes that the bound has placed by sums.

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


def own_or_least(table: Array, labels: Array) -> Array:
    """From a row for each mode and a column for each step: its label's entry, or else the least."""
    return np.where(labels < 0, table.min(axis=0), table[labels, np.arange(len(labels))])
