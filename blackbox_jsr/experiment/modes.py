"""From a record to a claim on its modes: fit them, let a bound search, and run the white box."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .._arrays import Array
from ..bounds.modes.base import ModeBound
from ..claims.parts import Part
from ..claims.regions import Knowledge, RegionsClaim, as_seen_by, regions_of
from ..engine.solvers import Solvers
from ..estimators.base import ModeEstimator
from ..templates.base import LyapunovTemplate
from ..whitebox.analysis import fitted_proofs
from .centres import Centres, on_all_steps, on_training_steps
from .supply import Supply


class Placed(NamedTuple):
    """A claim that has no white-box proofs yet, and what it proves of the modes."""

    claim: RegionsClaim
    known: Knowledge

    def with_proofs(self, template: LyapunovTemplate | None, solvers: Solvers) -> RegionsClaim:
        """The claim with the best proofs, for each naming of its modes."""
        sets, proofs, uppers = self.claim.sets(self.known), [], []
        for order, modes in sets.items() if any(self.known.regions) else ():
            proofs.append(
                attrs.evolve(fitted_proofs(modes, template, solvers), names=np.array(order))
            )
            uppers.append(proofs[-1].check(modes).upper if len(sets) > 1 else 0.0)
        return attrs.evolve(self.claim, proofs=tuple(proofs), worst=int(np.argmax(uppers or [0])))


def place_modes(
    supply: Supply,
    numbers: Array,
    bounds: Sequence[ModeBound],
    estimator: ModeEstimator,
    risk: float,
) -> list[Placed]:
    """Try the bounds in turn on the steps `numbers`, until one places every true mode.

    That one comes first, and the first bound's is kept for its lower end. Those that spend risk
    share it.
    """
    # These come first: an estimator with a memory must not have seen the steps that judge it.
    fits = [on_training_steps(supply, numbers, estimator, bound) for bound in bounds]
    on_all = fits[0] if fits and all(fits) and fits[0] else on_all_steps(supply, numbers, estimator)
    if supply.review.refutation or not bounds:
        return [_placed(supply, None, 0.0, on_all)]
    tried = list[Placed]()
    for bound, fit in zip(bounds, fits, strict=True):
        share = risk / sum(one.spends_risk for one in bounds) if bound.spends_risk else 0.0
        if (placed := _placed(supply, bound, share, fit or on_all)).known.complete:
            return [placed, *tried[:1]]
        tried.append(placed)
    return tried[:1]


def _placed(supply: Supply, bound: ModeBound | None, risk: float, centres: Centres) -> Placed:
    """The claim around the centres of the bound's regions."""
    labelling, (fitted, seen, unseen) = supply.labelling, centres
    log, scales = labelling.log, labelling.log.regressor_scales
    if bound is not None:
        bound, fitted = bound.search(as_seen_by(bound, log), fitted * scales, risk, seen, unseen)
        fitted = fitted / scales
    regions = regions_of(bound, log, fitted, risk)
    moved = np.array(
        [one.centre if one else mode for one, mode in zip(regions, fitted, strict=True)]
    )
    claim = RegionsClaim(
        risk=risk,
        samples=supply.budget,
        bound=None if bound is None else Part.of(bound),
        centres=moved,
        fitted=None if np.array_equal(moved, fitted) else fitted,
        switching=labelling.switching.stated_edges if labelling.switching else None,
    )
    return Placed(claim, claim.knowing(labelling, regions))
