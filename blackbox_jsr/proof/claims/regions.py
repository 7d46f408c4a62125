"""Calls a `ModeBound`, and checks what it gives."""

import math
from typing import ClassVar, NamedTuple

import attrs
import numpy as np

from ...bounds.mode_bound import ModeBound
from ...common.arrays import Array, length, residuals, row_norms, spectral_norms
from ...common.checks import Label
from ...common.display import counted
from ...data import assumptions
from ...data.assumptions import Premises
from ...data.noise import enlarged, radius
from ...data.record import Record
from ...data.rows import Scale, Steps
from ...diagnostics.excitation import dithered_inputs, following_input, inputs_acting_in_sums
from ...errors import InputError
from ...evidence.summed_steps import Sums
from ...graphs.cycle import Cycle
from ...graphs.markov import Markov
from ...graphs.switching import Switching
from ...templates.function import LyapunovFunction
from ..logs.random_errors import enveloped, largest_noise
from ..logs.step_errors import Region, StepErrors, in_units, is_bounded, recentred
from ..logs.summed_steps import rounding_as_noise
from ..logs.transitions import Transitions
from ..matrices.bracket import Bounds, Proofs, Uncertain
from ..matrices.enclosures import Errors
from .base import Claim, Finding, per_step
from .conflicts import Conflict, claim_conflict
from .labelling import Labelling, labelling_of
from .parts import Part

MARGIN = 2.0  # times what the fitted modes make of the rounding, for the error of that fit


def as_seen_by(bound: ModeBound, log: Record, centres: Array) -> Record:
    """The log, with its allowance among the stated errors unless the bound reads that itself.

    The rounding of the states is noise, if the bound accepts noise. All the rounding is also a
    disturbance, as releases up to 0.3.0 promised, of the size that the fitted `centres` give it.
    """
    if bound.handles_rounding or not (log.allowance.step or log.allowance.rounding):
        return log
    longest = max(float(row_norms(steps.x).max()) for steps in log.all_steps())
    disturbance = float(log.allowance.step.at(longest))
    if rounding := log.allowance.rounding:
        n, scales = log.dimension, log.regressor_scales
        peaks = [
            (np.abs(steps.x).max(axis=0), np.abs(steps.y).max(axis=0)) for steps in log.all_steps()
        ]
        x, y = (np.max(one, axis=0) for one in zip(*peaks, strict=True))
        on_x, on_y = rounding.before.errors(x / scales) * scales, rounding.after.errors(y)
        box = np.maximum(on_x[:n], on_y)
        noise = enlarged(log.noise, box) if log.noise else length(box)
        log = noisy if _accepts(bound, noisy := log.replace(noise=noise)) else log
        disturbance += length(on_y) + MARGIN * float(row_norms(np.abs(centres) @ on_x).max())
    total = np.add(log.disturbance, disturbance).tolist()
    return log.replace(disturbance=tuple(total) if isinstance(total, list) else total)


def _accepts(bound: ModeBound, log: Record) -> bool:
    try:
        bound.check(log)
    except InputError:
        return False
    return True


def regions_of(
    bound: ModeBound | None, log: Record, centres: Array, risk: float, *, dithered: bool = False
) -> list[Region | None]:
    """What a bound gives, checked. The centres and the regions are in step units.

    With `dithered`, only an input's own resolution is doubted, and no other idle remainder.
    """
    if bound is None or (bound.spends_risk and not risk > 0):
        return [None] * len(centres)
    bound.check(log := as_seen_by(bound, log, centres))
    scales = log.regressor_scales
    found = bound.regions(log, centres * scales, risk)
    suits = isinstance(found, list | tuple) and len(found) == len(centres)
    if not suits or not all(
        one is None or (isinstance(one, Region) and one.centre.shape == centres[0].shape)
        for one in found
    ):
        raise InputError(
            f"{type(bound).__name__}.regions must return a list with a Region or None for each of "
            f"the {len(centres)} centres, of shape {centres[0].shape}."
        )
    regions = [in_units(one, 1 / scales) if one and is_bounded(one) else None for one in found]
    trusted = range(len(log.input_scales) * dithered)
    return _without_false_excitation(log, regions, trusted, summed=bound.sums_steps)


def _without_false_excitation(
    log: Record, regions: list[Region | None], trusted: range, *, summed: bool
) -> list[Region | None]:
    """No bound can tell an input's rounding from a signal, so its modes lose their regions here."""
    placed = [mode for mode, region in enumerate(regions) if region]
    if len(log.input_scales) == log.offset or not placed:
        return regions
    steps, centres = (
        log.steps_at(log.pool(np.arange(log.steps))),
        np.array([one.centre for one in regions if one]),
    )
    nearest = np.array(placed)[residuals(centres, steps.x, steps.y).argmin(axis=0)]
    owners, x = np.where(steps.labels < 0, nearest, steps.labels), steps.x / log.regressor_scales
    noise = largest_noise(log)
    rows = {mode: (x[owners == mode], steps.y[owners == mode], noise) for mode in placed}
    blind = [mode for mode in placed if following_input(*rows[mode], dithered=trusted) is not None]
    if blind:  # a dither that acts under one mode is real under another too, as in a lost packet
        dithered = {index for mode in placed for index in dithered_inputs(*rows[mode])}
        acting = {mode: inputs_acting_in_sums(log, mode) if summed else () for mode in blind}
        blind = [
            mode
            for mode in blind
            if following_input(*rows[mode], dithered=dithered, acting=acting[mode]) is not None
        ]
    return [None if mode in blind else region for mode, region in enumerate(regions)]


# What regions prove of the modes, and of how a graph may name them.


MOST_WALKED = 20_000  # steps that must be a walk; more could only rule out more namings


class Knowledge(NamedTuple):
    """What a claim proves of the modes, in step units."""

    labelling: Labelling
    errors: StepErrors  # in the scaling that the regions share
    regions: list[Region | None]  # one for each centre
    holding: bool  # each region holds a true mode
    complete: bool  # each true mode is in a region

    def excesses(self, steps: Steps) -> Array:
        """For each region and step, how far it is ruled out; −inf where there is no region."""
        nothing = np.full(len(steps.x), -math.inf)
        return np.array(
            [self.errors.excess(one, steps) if one else nothing for one in self.regions]
        )

    def namings(self) -> list[tuple[int, ...]]:
        """The orders of the regions that may be the graph's. Empty if they cannot be listed."""
        log, switching, naming = self.labelling
        if switching is None or naming is not None:
            return [naming or tuple(range(len(self.regions)))]
        if not (self.complete and self.holding):
            return []
        if log.mode_codes is not None:
            return self.labelling.namings(self.labelling.labelled_runs())
        steps = self.errors.log.steps_at(np.arange(min(log.steps, MOST_WALKED)))
        possible = ~(self.excesses(steps) > 0) | self.errors.log.has_random_errors
        possible[:, ~possible.any(axis=0)] = True  # the tests of the model deal with such a step
        kinds, kind_of_step = np.unique(possible, axis=1, return_inverse=True)
        modes = [tuple(np.flatnonzero(kind).tolist()) for kind in kinds.T]
        runs = np.split(kind_of_step.ravel(), log.first_steps[1 : steps.runs[-1] + 1])
        return self.labelling.namings([[modes[kind] for kind in run.tolist()] for run in runs])


# The test of sums of steps under bounded errors: one that is too small for a step adds up.


def drift_conflict(bound: ModeBound, known: Knowledge, scale: Scale) -> Conflict | None:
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


# Regions that hold the true modes, by some `ModeBound`, and the white-box proofs on them.


FAR_OUT = 1e-6  # the chance that a sound log has a random error so large as to refute it


@attrs.frozen(eq=False, kw_only=True)
class RegionsClaim(Claim):
    """What `bound` proves of the modes near `centres`, which are in step units.

    With a `gain`, the bounds are for the loop that it closes. Under `switching`, they are the
    worst over all the namings of the centres that the record allows. With `transitions`, they are
    for the mean-square rate.
    """

    kind: ClassVar[str] = "regions"

    bound: Part | None  # None if no bound applies
    centres: Array
    fitted: Array | None = None  # what the bound is given, if its regions have other centres
    switching: tuple[tuple[Label, ...], ...] | None = None
    transitions: Transitions | None = None
    gain: Array | None = None
    input_scales: Array | None = None  # which the centres are for, if there is a gain
    structured: bool = True  # False in claims of release 0.2.0: see `knowledge`
    letters: Array | None = None  # if the modes are words: the last label of each
    proofs: tuple[Proofs, ...] = ()
    worst: int = 0  # the proofs with the largest upper end

    def __attrs_post_init__(self) -> None:
        if self.centres.ndim != 3 or not 0 <= self.worst < max(len(self.proofs), 1):
            raise ValueError("a claim has no centres, or names proofs that it does not hold")
        if self.transitions and (self.switching or not 0 <= self.transitions.risk <= self.risk):
            raise ValueError("a claim has both odds and a graph, or odds that overspend its risk")

    @property
    def risk_of_regions(self) -> float:
        """What any observed odds leave of the risk."""
        return self.risk - (self.transitions.risk if self.transitions else 0.0)

    @property
    def method(self) -> str:
        """The bound, and how many modes were fitted."""
        title = "no bound" if self.bound is None else self.bound.build(ModeBound).title
        loop = ", closed loop" * (self.gain is not None)
        count = len(self.centres if self.letters is None else np.unique(self.letters))
        return f"{title} ({counted(count, 'mode')}{loop})"

    @property
    def mode_bound(self) -> ModeBound | None:
        """The bound itself."""
        return None if self.bound is None else self.bound.build(ModeBound)

    @property
    def rules(self) -> Switching | None:
        """The rules of the switching."""
        return None if self.switching is None else Switching.again(self.switching)

    @property
    def subject(self) -> tuple[Switching | Markov | None, Array | None]:
        """The rules or the odds, and the gain."""
        return self.transitions.markov if self.transitions else self.rules, self.gain

    def knowledge(self, data: Record) -> Knowledge:
        """Have the bound check its argument on the data."""
        labelling = labelling_of(data, self.rules)
        data, scales = labelling.log, labelling.log.regressor_scales
        if not np.array_equal(self.letters, labelling.letters):  # type: ignore[arg-type]
            raise InputError("the words do not match the labels.")
        given = self.centres if self.fitted is None else self.fitted
        if not self.centres.shape == given.shape == (len(given), data.dimension, len(scales)):
            raise InputError("the fitted modes do not match the data.")
        if self.gain is not None:
            shape = len(data.input_scales) - data.offset, data.dimension
            stored = [] if self.input_scales is None else self.input_scales.tolist()
            if (self.gain.shape, stored) != (shape, data.input_scales.tolist()):
                raise InputError("the gain does not match the inputs.")
        # Release 0.2.0 took stacked outputs for any state, and a small idle dither for real.
        earlier = not (self.structured or data.unfolding)
        seen = data.replace(lags=0) if earlier else data
        found = regions_of(self.mode_bound, seen, given, self.risk_of_regions, dithered=earlier)
        return self.knowing(labelling, found)

    def knowing(self, labelling: Labelling, found: list[Region | None]) -> Knowledge:
        """What follows from the regions that the bound has found."""
        scaling = next((one.scaling for one in found if one), np.eye(labelling.log.dimension))
        regions = [
            one and recentred(one, centre, scaling)
            for one, centre in zip(found, self.centres, strict=True)
        ]
        bound = self.mode_bound
        covers = bound is not None and bound.covers
        complete = all(regions) and (covers or len(regions) == labelling.log.maps)
        # The graph is walked within the errors that the regions rest on, at no further risk.
        log = bound.assumed_errors(labelling.log, self.risk_of_regions) if bound else labelling.log
        errors = StepErrors(log, scaling)
        return Knowledge(labelling, errors, regions, not covers, complete)

    def sets(self, known: Knowledge) -> dict[tuple[int, ...], Uncertain]:
        """For each naming: the matrices whose JSR is asked for, and how far the true ones can be.

        If the namings cannot be listed, the upper end under free switching holds for all of them.
        """
        namings, loop, sets = known.namings(), self._loop(), {}
        stack, free = known.labelling.log.stack, [tuple(range(len(self.centres)))]
        shifts = np.array_equal(self.centres, stack.with_shift(self.centres[:, : stack.outputs]))
        outputs = stack.outputs if self.structured and shifts and stack.lags > 1 else None
        rules, odds, complete = known.labelling.rules, None, known.complete
        if self.transitions:  # they are in the order of the centres, or the same in every order
            odds = self.transitions.among_fitted(known.labelling.log, len(self.centres))
            namings, rules = free, None
            complete |= known.holding and self.transitions.has_all_words(known.labelling.log)
        for order in namings or (free if complete else []):
            errors = Errors.of_regions([known.regions[index] for index in order], loop, outputs)
            sets[order] = Uncertain(
                self.centres[list(order)] @ loop,
                errors if complete else None,
                errors if known.holding and namings else None,
                rules if namings else None,
                odds,
            )
        return sets

    def evaluate(self, data: Record) -> Finding:
        """Check the regions, then the white-box proofs with their sizes added."""
        known, proofs = (
            self.knowledge(data),
            {tuple(one.names.tolist()): one for one in self.proofs},
        )
        sets = self.sets(known).items()
        each = [
            proofs[order].check(modes) if order in proofs else Bounds() for order, modes in sets
        ]
        lowers, uppers, rates = zip(*each or [Bounds()], strict=True)
        return per_step(Bounds(min(lowers), max(uppers), max(rates)), data.stride, known)

    def conflict(self, data: Record, finding: Finding, scale: Scale) -> Conflict | None:
        """Every step must fit some region: under bounded errors, that of any label it has."""
        known: Knowledge = finding.evidence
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

        found = claim_conflict(log.all_steps(), excess, scale, wording)
        drift = drift_conflict(self.bound.build(ModeBound), known, scale) if self.bound else None
        # A glitch shows in a sum too, but no more than in its own step.
        return drift if drift and (found is None or drift.share > 2 * found.share) else found

    def function(self, dimension: int) -> LyapunovFunction | None:
        """The gauge of the white-box proof."""
        if not self.proofs or self.letters is not None:
            return None
        proofs = self.proofs[self.worst]  # with no lower proof, they are for free switching
        graph = self.rules.numbered(self.rules.modes) if self.rules and proofs.lower else None
        return proofs.function(self._matrices(), graph)

    def fitted_modes(self) -> tuple[Array, tuple[int, ...]] | None:
        """Under switching, in the order of the graph's modes."""
        if self.proofs and self.transitions:
            return self._matrices(), ()
        sequence = self.proofs[self.worst].worst_sequence if self.proofs else None
        return None if sequence is None else (self._matrices(), sequence)

    def labels_of(self, sequence: tuple[int, ...]) -> tuple[int, ...]:
        """The labels along a cycle of words, as `fitted_modes` gives it."""
        assert self.letters is not None
        return Cycle(self.letters[self.proofs[self.worst].names[list(sequence)]].tolist())

    def premises(self, data: Record) -> Premises:
        """Those of the record, of the graph, and of the bound."""
        both = assumptions.of_the_system(data)
        if self.switching is not None:
            both += (assumptions.RULES, *[assumptions.NODES] * (data.node_codes is not None))
        if self.transitions:
            both += (self.transitions.premise(data),)
        if self.bound is None:
            return Premises(both, both)
        own = (bound := self.bound.build(ModeBound)).assumptions_for(data)
        return Premises(both if bound.covers else both + own, both + own)

    def unverified(self) -> tuple[str, ...]:
        """The honesty of any split."""
        splits = (
            self.bound and self.bound.build(ModeBound).training_size(self.samples, 1) is not None
        )
        return ("the fit did not see the steps that judge it",) if splits else ()

    def inferred(self, data: Record, index: Array) -> tuple[Steps, Array, Array, list[str]]:
        """Some steps, the mode and the residual of each, and the modes' names."""
        log = labelling_of(data, self.rules).log
        steps, named = (
            log.steps_at(index[index < log.steps]),
            self.proofs and log.mode_codes is None,
        )
        centres = self.centres[self.proofs[self.worst].names] if named else self.centres
        misses = residuals(centres, steps.x, steps.y)
        owners = np.where(steps.labels < 0, misses.argmin(axis=0), steps.labels)
        own, names = own_or_least(misses, owners), data.mode_names if data.order else log.mode_names
        if self.letters is not None:
            owners = self.letters[owners]
        return steps, owners, own, list(map(str, names or range(len(centres))))

    def _matrices(self) -> Array:
        return np.asarray(self.centres[self.proofs[self.worst].names] @ self._loop())

    def _loop(self) -> Array:
        """What turns a state into `φ`, as far as the JSR is concerned: `[I; K; 0]`."""
        n, width = self.centres.shape[1:]
        loop = np.eye(width, n)
        if self.gain is not None and self.input_scales is not None:
            loop[n : n + len(self.gain)] = self.gain * self.input_scales[: len(self.gain), None]
        return loop


def own_or_least(table: Array, labels: Array) -> Array:
    """From a row for each mode and a column for each step: its label's entry, or else the least."""
    return np.where(labels < 0, table.min(axis=0), table[labels, np.arange(len(labels))])
