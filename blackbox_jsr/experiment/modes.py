"""From a record to a claim on its modes: fit them, let a bound search, and run the white box."""

import logging
from collections.abc import Sequence

import attrs
import numpy as np

from .._arrays import Array
from ..bounds.modes.base import ModeBound
from ..bounds.modes.step_errors import StepErrors
from ..claims.labelling import Labelling, labelling_of
from ..claims.parts import Part
from ..claims.regions import RegionsClaim, as_seen_by, regions_of
from ..data.record import Record
from ..data.steps import Steps
from ..engine.solvers import Solvers
from ..errors import InputError
from ..estimators.base import ModeEstimator, fit_modes
from ..estimators.hidden import TOLERANCES, HiddenModes, image_sizes, typical_gain
from ..templates.base import LyapunovTemplate
from ..whitebox.analysis import fitted_proofs
from .supply import Supply

logger = logging.getLogger(__name__)

STRAYS_EACH, MOST_STRAYS = 200, 2000  # from a chunk, and in all: plenty to fit a rare mode


def region_claims(
    supply: Supply,
    numbers: Array,
    bounds: Sequence[ModeBound],
    estimator: ModeEstimator | None,
    risk: float,
) -> list[RegionsClaim]:
    """The bounds' claims on the steps `numbers`, with no white-box proofs yet.

    Those that spend risk share it. They are tried in turn until one places every true mode. That
    one comes first, and the first bound's is kept for its lower end.
    """
    fitting = _Fitting(supply, estimator or HiddenModes(), numbers)
    # An estimator with a memory must not have seen the steps that are to judge its fit.
    held_out = [fitting.on_training_steps(bound) for bound in bounds]
    on_all = fitting.on_all_steps() if None in held_out or not bounds else held_out[0]
    assert on_all is not None
    edges = supply.switching.edges if supply.switching else None
    claims = [
        RegionsClaim(
            risk=0.0, samples=supply.budget, bound=None, centres=on_all[0], switching=edges
        )
    ]
    for bound, fit in zip(bounds, held_out, strict=True) if not supply.review.refutation else ():
        share = risk / sum(one.spends_risk for one in bounds) if bound.spends_risk else 0.0
        claim, complete = _searched(claims[0], bound, fitting.log, share, *(fit or on_all))
        if complete:
            return [claim, *claims[1:2]]
        claims.append(claim)
    return claims[1:2] or claims


def with_proofs(
    claim: RegionsClaim, data: Record, template: LyapunovTemplate | None, solvers: Solvers
) -> RegionsClaim:
    """The claim with the best white-box proofs, for each naming of its modes."""
    known = claim.knowledge(data)
    sets = {
        order: claim.closed_loop(known, order) for order in known.namings() if any(known.regions)
    }
    proofs = [
        attrs.evolve(fitted_proofs(modes, template, solvers), names=np.array(order))
        for order, modes in sets.items()
    ]
    uppers = [
        one.check(modes).upper
        for one, modes in zip(proofs, sets.values(), strict=True)
        if len(sets) > 1
    ]
    return attrs.evolve(claim, proofs=tuple(proofs), worst=int(np.argmax(uppers or [0])))


def _searched(
    blank: RegionsClaim,
    bound: ModeBound,
    log: Record,
    risk: float,
    centres: Array,
    seen: Array,
    unseen: Array,
) -> tuple[RegionsClaim, bool]:
    """The claim around the centres of the bound's regions, and whether it places every mode."""
    scales = log.regressor_scales
    bound, given = bound.search(as_seen_by(bound, log), centres * scales, risk, seen, unseen)
    regions = regions_of(bound, log, given := given / scales, risk)
    moved = np.array(
        [one.centre if one else centre for one, centre in zip(regions, given, strict=True)]
    )
    fitted = None if np.array_equal(moved, given) else given
    claim = attrs.evolve(blank, risk=risk, bound=Part.of(bound), centres=moved, fitted=fitted)
    return claim, all(regions) and (bound.covers or len(regions) == log.maps)


@attrs.frozen
class _Fitting:
    """Each fit is the centres, the numbers of the steps that it saw, and of those held back."""

    supply: Supply
    estimator: ModeEstimator
    numbers: Array

    @property
    def log(self) -> Record:
        return labelling_of(self.supply.review.record, self.supply.switching).log

    def on_training_steps(self, bound: ModeBound) -> tuple[Array, Array, Array] | None:
        log = self.log
        size = bound.training_size(len(self.numbers), log.maps * len(log.regressor_scales))
        if size is None:
            return None
        if not 0 <= size < len(self.numbers):
            raise InputError(
                f"{bound!r} trains on {size} of {len(self.numbers)} steps, which leaves none."
            )
        training = self.supply.first_steps(size)
        seen = log.pool(training)
        return (
            _fit(self.estimator, log, seen, self.supply.rng),
            seen,
            np.setdiff1d(self.numbers, training, assume_unique=True),
        )

    def on_all_steps(self) -> tuple[Array, Array, Array]:
        log, rng = self.log, self.supply.rng
        seen = (
            self.numbers if log.disturbance_std else log.pool(self.numbers)
        )  # random errors average
        centres = _fit(self.estimator, log, seen, rng)
        if self.supply.review.refutation or log.disturbance_std or log.auto_lags:
            return centres, seen, seen[:0]
        rare_modes_possible = log.mode_codes is None and len(centres) < log.maps
        if (
            rare_modes_possible
            and len(seen) < len(self.numbers) == log.steps
            and len(strays := _strays(log, centres, seen))
        ):
            more = _fit(self.estimator, log.replace(modes=log.maps - len(centres)), strays, rng)
            centres, seen = np.concatenate([centres, more])[: log.maps], np.union1d(seen, strays)
        if not (log.noise or log.disturbance):  # the first test can be too weak for a small misfit
            self.supply.allow_for(centres)
        return centres, seen, seen[:0]


def _fit(estimator: ModeEstimator, log: Record, numbers: Array, rng: np.random.Generator) -> Array:
    """The estimator's fit to some steps, in step units."""
    count = Labelling(log).fitted_modes
    if not len(numbers):
        return np.zeros(
            (1 if log.mode_codes is None else count, log.dimension, len(log.regressor_scales))
        )
    steps = log.steps_at(numbers)
    fitted = fit_modes(estimator, log.rows_of(steps, _expected_errors(log, steps)), count, rng)
    logger.info("Fitted %d modes to %d steps.", len(fitted), len(numbers))
    return np.asarray(fitted / log.regressor_scales)


def _expected_errors(log: Record, steps: Steps) -> Array | None:
    """None where they are random, or where the search for hidden modes must find out."""
    if log.disturbance_std or not (
        log.noise or log.disturbance or log.allowance.step or steps.labelled
    ):
        return None
    errors = StepErrors.evened(log, steps)
    y, zero = steps.y @ errors.scaling.T, np.zeros((log.dimension, steps.x.shape[1]))
    # The modes are still unknown, so the noise on x is taken to grow as a typical state does.
    from_x = max(typical_gain(steps.x, y), 1.0) * errors.from_noise(errors.scaling, steps)
    lengths = errors.sizes(zero, steps) + from_x + TOLERANCES[0] * image_sizes(steps.x, y)
    return np.asarray(lengths[:, None] / errors.scaling.diagonal())


def _strays(log: Record, centres: Array, seen: Array) -> Array:
    """Steps that no centre explains: those of modes that the pool hardly holds."""
    errors, found = StepErrors.evened(log, log.steps_at(seen)), []
    for steps in log.all_steps():
        allowed = [3 * errors.sizes(centre, steps, 1e-9) for centre in centres]
        far = (errors.misses(centres, steps) > allowed).all(axis=0)
        found.append((log.first_steps[steps.runs] + steps.times)[far][:STRAYS_EACH])
    return np.concatenate(found)[:MOST_STRAYS]
