"""From a record to a claim on its modes: fit them, let a bound search, and run the white box."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .._arrays import Array, triangular_root
from ..bounds.modes.base import ModeBound
from ..claims.checked_regions import as_seen_by, regions_of
from ..claims.knowledge import Knowledge
from ..claims.parts import Part
from ..claims.regions import RegionsClaim
from ..claims.transitions import Transitions
from ..diagnostics.review import dependent_errors
from ..engine.solvers import Solvers
from ..errors import InputError
from ..estimators.base import ModeEstimator
from ..templates.base import LyapunovTemplate
from ..whitebox.bracket import fitted_proofs
from .centres import Centres, on_all_steps, on_training_steps
from .supply import Supply

DOMINATED = 2.0  # times the size of the tightest regions: wider ones are not worth a white box


class Placed(NamedTuple):
    """A claim that has no white-box proofs yet, and what it proves of the modes."""

    claim: RegionsClaim
    known: Knowledge

    def under(self, transitions: Transitions) -> "Placed":
        """The same regions, for the mean-square rate."""
        risk = self.claim.risk + transitions.risk
        return Placed(attrs.evolve(self.claim, risk=risk, transitions=transitions), self.known)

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
    """Try the bounds in turn on the steps `numbers`, until a certain one places every true mode.

    Those that spend risk share it. The claims that place every mode come first, the tightest
    ahead; the first bound's is kept for its lower end.
    """
    # These come first: an estimator with a memory must not have seen the steps that judge it.
    fits = [on_training_steps(supply, numbers, estimator, bound) for bound in bounds]
    only_splits = fits[0] if fits and all(fits) else None
    on_all = only_splits or on_all_steps(supply, numbers, estimator)
    if supply.review.refutation or not bounds:
        return [_placed(supply, None, 0.0, on_all)]
    tried = list[Placed]()
    for bound, fit in zip(bounds, fits, strict=True):
        tried.append(placed := _placed(supply, bound, _share(bound, bounds) * risk, fit or on_all))
        if placed.known.complete and not bound.spends_risk:
            break
    # A bound that trips or feedback refute gives way to any other that places every mode, which
    # keeps its share of the risk. Otherwise it stays, so that the certificate names the cause.
    sound = [one for one in tried if not dependent_errors(*one)]
    tried = sound if any(one.known.complete for one in sound) else tried
    complete = sorted((one for one in tried if one.known.complete), key=_size)
    kept = [one for one in complete if _size(one) <= DOMINATED * _size(complete[0])]
    return kept if tried[0].known.complete else [*kept, tried[0]]


def _share(bound: ModeBound, bounds: Sequence[ModeBound]) -> float:
    return bound.spends_risk / max(1, sum(one.spends_risk for one in bounds))


def _size(placed: Placed) -> float:
    """Of the largest region, as a mean over the directions of the state that has no units."""
    scaling, regions = placed.known.errors.scaling, filter(None, placed.known.regions)
    volumes = [
        np.linalg.slogdet(triangular_root(one.shape[:, : len(scaling)]))[1] for one in regions
    ]
    return float(np.exp((max(volumes) - np.linalg.slogdet(scaling)[1]) / len(scaling)))


def _placed(supply: Supply, bound: ModeBound | None, risk: float, centres: Centres) -> Placed:
    """The claim around the centres of the bound's regions."""
    labelling, (fitted, seen, unseen) = supply.labelling, centres
    log, scales = labelling.log, labelling.log.regressor_scales
    if bound is not None:
        found = bound.search(as_seen_by(bound, log, fitted), fitted * scales, risk, seen, unseen)
        if not (isinstance(found, tuple) and len(found) == 2):
            raise InputError(
                f"{type(bound).__name__}.search must return the bound and the centres."
            )
        bound, fitted = found[0], found[1] / scales
    regions = regions_of(bound, log, fitted, risk)
    moved = np.array(
        [one.centre if one else mode for one, mode in zip(regions, fitted, strict=True)]
    )
    moved = log.stack.with_shift(moved[:, : log.stack.outputs])
    claim = RegionsClaim(
        risk=risk,
        samples=supply.budget,
        bound=None if bound is None else Part.of(bound),
        centres=moved,
        fitted=None if np.array_equal(moved, fitted) else fitted,
        switching=supply.switching.stated_edges if supply.switching else None,
        letters=labelling.letters,
    )
    return Placed(claim, claim.knowing(labelling, regions))
