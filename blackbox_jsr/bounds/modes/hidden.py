"""The certain bound for steps whose modes are hidden."""

import attrs

from ..._arrays import Array
from ..._parts import built_in, changed
from ...data.record import Record
from ...errors import InputError
from ...region import Region, in_units
from ...registry import register
from .base import ModeBound, searched_regions
from .hidden_search import HiddenSearch
from .hidden_theorem import Inference
from .step_errors import StepErrors


@attrs.frozen(eq=False)
class Evidence:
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

    evidence: Evidence | None = attrs.field(default=None, kw_only=True, repr=False)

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
        evidence = Evidence(errors.scaling, tuple(search.inferences))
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
