"""The built-in bounds for logs. Each joins a theorem of `proof/logs` to its search."""

import math
from contextlib import suppress

import attrs
import numpy as np

from ..common.arrays import AT_REST, Array, row_norms
from ..data import assumptions
from ..data.record import Record
from ..data.trajectories import Selection
from ..data.unfolding import PILOT_SHARE
from ..errors import InputError
from ..evidence.hidden_modes import HiddenSearch, deal_groups, whitening_and_slope
from ..evidence.summed_steps import (
    is_worth_smoothing,
    modes_worth_summing,
    smoothed_regions,
    with_sums,
)
from ..evidence.weights import (
    directions_that_matter,
    weigh_steps,
)
from ..proof.logs.hidden_modes import Inference
from ..proof.logs.labelled_modes import Placement
from ..proof.logs.random_errors import (
    enveloped,
    pilot_instruments,
    regions_after_pilot,
    regions_without_pilot,
)
from ..proof.logs.step_errors import Region, StepErrors, in_units, is_well_scaled
from ..proof.logs.summed_steps import SummedPlacement
from ..proof.logs.unseen_modes import Judgement
from ..registry import built_in, changed, register
from .mode_bound import ModeBound, searched_regions


@attrs.frozen(eq=False)
class LabelledEvidence:
    """What the search found, in step units."""

    scaling: Array
    placements: tuple[Placement, ...]
    sums: tuple[SummedPlacement, ...] = ()


@register("labelled")
@built_in
class LabelledBound(ModeBound):
    """Certain, for labelled modes under bounded errors. Each needs steps in every direction.

    For a mode near the identity it adds up consecutive steps, between which sensor noise cancels.

    References
    ----------
    The proofs page of the manual, under "Labelled modes" and "Summed steps".
    """

    spends_risk, handles_rounding, needs_only_excitation = False, True, True
    title = "certain, labelled"

    evidence: LabelledEvidence | None = attrs.field(default=None, kw_only=True, repr=False)

    @property
    def summed_modes(self) -> frozenset[int]:
        """Those with stored sums."""
        return frozenset(one.mode for one in (self.evidence.sums if self.evidence else ()))

    def check(self, log: Record) -> None:
        """It needs labels, and errors that are bounded."""
        if log.mode_codes is None or log.has_random_errors:
            raise InputError("The labelled bound needs labels, and takes no random errors.")

    def search(
        self, log: Record, centres: Array, risk: float, seen: Array, unseen: Array
    ) -> tuple[ModeBound, Array]:
        """Weigh the steps of each label, and their sums where those can help."""
        steps, centres = log.steps_at(seen), centres / log.regressor_scales
        errors, target = StepErrors.evened(log, steps), directions_that_matter(centres)
        placements, moving = [], row_norms(steps.x) > AT_REST
        for mode, centre in enumerate(centres):
            if found := weigh_steps(
                errors, mode, centre, seen[moving & (steps.labels == mode)], target
            ):
                placements.append(found)
        if slow := modes_worth_summing(errors, centres, steps):
            errors, placements = with_sums(errors, centres, placements, slow)
        for placement in placements:
            centres[placement.mode] = placement.centre
        sums = tuple(one for one in placements if isinstance(one, SummedPlacement))
        evidence = LabelledEvidence(
            errors.scaling, tuple(one for one in placements if one not in sums), sums
        )
        return changed(self, evidence=evidence), centres * log.regressor_scales

    def regions(self, log: Record, centres: Array, risk: float) -> list[Region | None]:
        """From the stored rows, as far as they have the right label."""
        if self.evidence is None:
            return list(searched_regions(self, log, centres, risk))
        errors = StepErrors.stored(log, self.evidence.scaling)
        placements = *self.evidence.placements, *self.evidence.sums
        found = {one.mode: one.labelled(errors, len(centres)) for one in placements}
        return [in_units(found.get(mode), log.regressor_scales) for mode in range(len(centres))]


# The certain bound for steps whose modes are hidden.


@attrs.frozen(eq=False)
class HiddenEvidence:
    """What the search found, in step units. Each inference replaces the region of its mode."""

    scaling: Array
    inferences: tuple[Inference, ...]


@register("hidden")
@built_in
class HiddenBound(ModeBound):
    """Certain, for hidden modes that all show, and differ by far more than the bounded errors.

    References
    ----------
    The proofs page of the manual, under "Hidden modes".
    """

    spends_risk, handles_rounding, needs_only_excitation = False, True, True
    title = "certain, hidden"

    evidence: HiddenEvidence | None = attrs.field(default=None, kw_only=True, repr=False)

    def check(self, log: Record) -> None:
        """It needs errors that are bounded, and leaves labels to the labelled bound."""
        if log.mode_codes is not None or log.has_random_errors:
            raise InputError("The hidden bound takes neither labels nor random errors.")

    def search(
        self, log: Record, centres: Array, risk: float, seen: Array, unseen: Array
    ) -> tuple[ModeBound, Array]:
        """Place one mode at a time."""
        errors = StepErrors.evened(log, log.steps_at(seen))
        search = HiddenSearch(errors, seen, centres / log.regressor_scales)
        search.run()
        evidence = HiddenEvidence(errors.scaling, tuple(search.inferences))
        return changed(self, evidence=evidence), search.centres * log.regressor_scales

    def regions(self, log: Record, centres: Array, risk: float) -> list[Region | None]:
        """An inference that is not valid is passed over."""
        if self.evidence is None:
            return list(searched_regions(self, log, centres, risk))
        errors, found = StepErrors.stored(log, self.evidence.scaling), dict[int, Region]()
        for inference in self.evidence.inferences:
            others = [region for mode, region in found.items() if mode != inference.mode]
            if region := inference.region(errors, others):
                found[inference.mode] = region
        return [in_units(found.get(mode), log.regressor_scales) for mode in range(len(centres))]


# The bound for hidden modes that may not all have shown, by their least odds.


TRAINING_SHARE, AMPLE = 0.3, 200  # of the steps; and steps for each regressor of each mode


@attrs.frozen(eq=False)
class OddsEvidence:
    """What the search found, in step units. See `Judgement`."""

    scaling: Array
    whitening: Array
    slope: float
    judges: Selection
    groups: tuple[Array, ...] = ()
    refining: tuple[tuple[Array, ...], ...] = ()  # more for each centre, in case it is the nearest


@register("odds")
@built_in
class OddsBound(ModeBound):
    """For hidden modes that may be fewer than `modes`, if none is rarer than stated.

    References
    ----------
    The proofs page of the manual, under "Modes that may not have shown".
    """

    covers = handles_rounding = needs_only_excitation = True
    title = "hidden, by their odds"

    evidence: OddsEvidence | None = attrs.field(default=None, kw_only=True, repr=False)

    def check(self, log: Record) -> None:
        """It needs the odds, hidden modes, and errors that are bounded."""
        if not log.min_mode_probability or log.mode_codes is not None or log.has_random_errors:
            raise InputError(
                "The bound by the odds needs min_mode_probability, and takes neither labels nor "
                "random errors."
            )

    def assumptions_for(self, log: Record) -> tuple[str, ...]:
        """The odds: in the order of the log, or within runs that are independent."""
        odds = f"(min_mode_probability={log.min_mode_probability:g})"
        if log.random_starts:
            return assumptions.INDEPENDENT, f"{assumptions.ODDS} {odds}"
        return (f"{assumptions.ODDS_IN_ORDER} {odds}",)

    def training_size(self, steps: int, parameters: int) -> int:
        """The other steps judge the fit."""
        return min(int(TRAINING_SHARE * steps), AMPLE * parameters)

    def search(
        self, log: Record, centres: Array, risk: float, seen: Array, unseen: Array
    ) -> tuple[ModeBound, Array]:
        """Fix the tolerances on the steps that trained, and deal the others into groups."""
        steps, fitted = log.steps_at(seen), centres / log.regressor_scales
        errors, judges = StepErrors.evened(log, steps), Selection.of(unseen)
        transform, slope = whitening_and_slope(errors, fitted, steps)
        groups = deal_groups(
            Judgement(errors, fitted, transform, slope, judges, risk), log.pool(unseen)
        )
        evidence = OddsEvidence(errors.scaling, transform, slope, judges, *groups)
        return changed(self, evidence=evidence), centres

    def regions(self, log: Record, centres: Array, risk: float) -> list[Region | None]:
        """One distance for all the centres."""
        if (found := self.evidence) is None:
            return list(searched_regions(self, log, centres, risk))
        found.judges.check(log.steps)
        if not (found.slope >= 0 and is_well_scaled(found.whitening)):
            return [None] * len(centres)
        errors, fitted = StepErrors.stored(log, found.scaling), centres / log.regressor_scales
        judgement = Judgement(errors, fitted, found.whitening, found.slope, found.judges, risk)
        if not (distance := judgement.first_distance(found.groups)) < math.inf:
            return [None] * len(centres)
        distance = min(distance, judgement.refined_distance(found.refining, distance))
        regions = (Region(centre, distance * found.whitening, found.scaling) for centre in fitted)
        return [in_units(region, log.regressor_scales) for region in regions]


# The bound for labelled modes under random disturbances, which average out.


AVERAGING_PILOT_SHARE, PILOT_EACH = (
    0.1,
    30,
)  # of the steps; and for each regressor: a rough prior will do


@register("averaging")
@built_in
class AveragingBound(ModeBound):
    """For labelled modes under `disturbance_std`. Its error falls as `1/√N`.

    Parameters
    ----------
    pilot
        The first few steps fix the prior, which then has no units. With False the prior is a
        multiple of the identity, as in release 0.2.0: all the steps count, and so do the units of
        the inputs.

    References
    ----------
    The proofs page of the manual, under "Random errors".
    """

    handles_rounding = averages_errors = needs_only_excitation = True
    title = "labelled, by averaging"

    pilot: bool = attrs.field(default=True, kw_only=True)

    def check(self, log: Record) -> None:
        """It needs labels and the size of the disturbances. Random sensor noise would bias it."""
        if log.mode_codes is None or not log.has_random_errors or log.noise_std:
            raise InputError(
                "The bound by averaging needs labels and disturbance_std, and takes no noise_std."
            )

    def regions(self, log: Record, centres: Array, risk: float) -> list[Region | None]:
        """Around least squares: each regressor is its own instrument. The modes share the risk."""
        x = log.steps_at(np.arange(log.steps)).x
        pilot = min(math.ceil(AVERAGING_PILOT_SHARE * log.steps), PILOT_EACH * x.shape[1])
        found = (
            regions_after_pilot(log, x, pilot, pilot, risk)
            if self.pilot
            else regions_without_pilot(log, risk)
        )
        return [in_units(region, log.regressor_scales) for region in found]


# The bound for labelled modes under random sensor noise.


@register("instruments")
@built_in
class InstrumentBound(ModeBound):
    """For labelled modes under `noise_std`, which would bias least squares. It falls as `1/√N`.

    Parameters
    ----------
    summed
        For modes near the identity, also try instruments that are summed over the last steps,
        against which the noise cancels. False is the bound of certificates before format 4.

    References
    ----------
    The proofs page of the manual, under "Random errors" and "Summed steps".
    """

    handles_rounding = averages_errors = needs_independent_noise = needs_only_excitation = True
    title = "labelled, by instruments"

    summed: bool = attrs.field(default=True, kw_only=True)

    @property
    def sums_steps(self) -> bool:
        """If it may sum its instruments."""
        return self.summed

    def check(self, log: Record) -> None:
        """It needs labels, the size of the noise, and steps that have a past."""
        if (
            log.mode_codes is None
            or not log.noise_std
            or np.diff(log.first_steps).max() <= log.stack.lags
        ):
            raise InputError(
                "The bound by instruments needs labels, noise_std, and runs of several steps."
            )

    def assumptions_for(self, log: Record) -> tuple[str, ...]:
        """The noise must not steer the system, or end a run, while it is in the stacked state."""
        return f"{assumptions.UNAWARE} (the last {log.unfolded.stack.lags})", assumptions.NO_TRIPS

    def regions(self, log: Record, centres: Array, risk: float) -> list[Region | None]:
        """Around the fit by instruments. The modes share the risk."""
        pilot, scales = math.ceil(PILOT_SHARE * log.steps), log.regressor_scales
        z = pilot_instruments(log, pilot) * scales
        first = pilot + log.stack.lags  # the noise on the pilot's last outputs is in the next rows
        smooth = self.summed and is_worth_smoothing(log, z, pilot)
        found = (smoothed_regions if smooth else regions_after_pilot)(log, z, pilot, first, risk)
        return [in_units(region, scales) for region in found]


# Random errors as bounded ones: with high probability, none of them is far out.


@register("envelope")
@built_in
class EnvelopeBound(ModeBound):
    """For random errors, by a bound on them all: for hidden modes, short runs and few large states.

    It then argues as the certain bounds do, so its error does not fall with more steps.

    References
    ----------
    The proofs page of the manual, under "Random errors".
    """

    handles_rounding = needs_only_excitation = True
    title = "by a bound on all the errors"

    with_labels: LabelledEvidence | None = attrs.field(default=None, kw_only=True, repr=False)
    without_labels: HiddenEvidence | None = attrs.field(default=None, kw_only=True, repr=False)

    def check(self, log: Record) -> None:
        """It needs errors that are random."""
        if not log.has_random_errors:
            raise InputError("The envelope needs noise_std or disturbance_std.")

    def search(
        self, log: Record, centres: Array, risk: float, seen: Array, unseen: Array
    ) -> tuple[ModeBound, Array]:
        """That of the certain bound."""
        found, centres = self._certain(log).search(enveloped(log, risk), centres, 0.0, seen, unseen)
        name = "without_labels" if log.mode_codes is None else "with_labels"
        return changed(self, **{name: vars(found)["evidence"]}), centres

    def regions(self, log: Record, centres: Array, risk: float) -> list[Region | None]:
        """Those of the certain bound."""
        return self._certain(log).regions(enveloped(log, risk), centres, 0.0)

    def assumed_errors(self, log: Record, risk: float) -> Record:
        """The envelope."""
        return enveloped(log, risk) if risk > 0 else log

    @property
    def summed_modes(self) -> frozenset[int]:
        """Those of the labelled bound."""
        return LabelledBound(evidence=self.with_labels).summed_modes

    def _certain(self, log: Record) -> HiddenBound | LabelledBound:
        if log.mode_codes is None:
            return HiddenBound(evidence=self.without_labels)
        return LabelledBound(evidence=self.with_labels)


# The bounds that are tried when none is named.


FOR_BOUNDED_ERRORS = LabelledBound(), HiddenBound(), OddsBound()  # the certain ones first
FOR_RANDOM_ERRORS = AveragingBound(), InstrumentBound(), EnvelopeBound()


def bounds_for(log: Record, risk: float) -> list[ModeBound]:
    """Those that have a proof for this log, within this risk."""
    found = list[ModeBound]()
    for bound in (
        bound for bound in FOR_BOUNDED_ERRORS + FOR_RANDOM_ERRORS if risk or not bound.spends_risk
    ):
        with suppress(InputError):
            bound.check(log)
            found.append(bound)
    return found
