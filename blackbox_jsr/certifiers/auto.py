"""The default: the surrogate and Holdout with the risk divided between them, or a log's bounds."""

import math
from collections.abc import Sequence

import attrs

from .._parts import built_in
from ..claims.base import Claim, Finding
from ..diagnostics.advice import diagnose
from ..errors import InputError
from ..estimators.base import ModeEstimator, as_optional_estimator
from ..experiment import surrogate
from ..experiment.experiment import Experiment
from ..experiment.forecast import holdout_quality, surrogate_share
from ..experiment.supply import NotUniform
from ..registry import register
from ..templates.base import LyapunovTemplate
from ..templates.limits import fits_samples
from ..templates.monomials import lift_size
from ..whitebox.templates import check_any_template, piece_of, suits_matrices
from .adaptive import AdaptiveCertifier
from .base import Certifier, as_optional_template
from .scenario import ScenarioCertifier

QUICK_MODES, QUICK_LIFTED, FEW_STATES = 8, 330, 8


@register("auto")
@built_in
class AutoCertifier(Certifier):
    """The tightest of the methods that apply. The certificate's `method` names the winner.

    The risk is divided before any validation sample is seen. Where the surrogate has no
    prospect, all of it goes to Holdout, with adaptive sampling if states can be chosen. The
    certain bound of `LogCertifier` is added where it can help, and stands alone if the initial
    states are not uniform. A log, and any data under a graph, goes to that certifier.

    Parameters
    ----------
    template
        For every method that can use it. None leaves the choice to each.
    estimator
        The same, for the methods that fit modes.

    References
    ----------
    The proofs page of the manual, under "Holdout" and "The surrogate".
    """

    template: LyapunovTemplate | None = attrs.field(default=None, converter=as_optional_template)
    estimator: ModeEstimator | None = attrs.field(default=None, converter=as_optional_estimator)

    def gather(self, experiment: Experiment, risk: float) -> Sequence[Claim]:
        """Run the surrogate, and then Holdout and the certain bound unless they cannot win."""
        self._check(experiment, risk)
        if not experiment.samples_freely:
            return experiment.bound_modes(risk, self.template, self.estimator)
        try:
            experiment.check_record()
        except NotUniform as refusal:
            return self._without_uniform_states(experiment, refusal)
        claims = self._by_sampling(experiment, risk)
        both_ends = any(one.lower and unbeatable(one) for one in map(experiment.finding, claims))
        if both_ends or not self._may_be_certain(experiment):
            return claims
        return [*claims, *self._certain(experiment)]

    def _by_sampling(self, experiment: Experiment, risk: float) -> list[Claim]:
        piece, total = piece_of(self.template), experiment.budget
        share = 0.0
        if not fits_samples(piece, experiment.dimension):
            share = 1.0
        elif suits_matrices(self.template):
            share = surrogate_share(experiment, risk)
        if not share:
            alone = ScenarioCertifier(piece) if experiment.recorded else AdaptiveCertifier(piece)
            return list(alone.gather(experiment, risk))
        split = surrogate.training_size(experiment, risk * share)
        claim = surrogate.surrogate_claim(
            experiment, self.template, self.estimator, split, total, risk * share
        )
        finding = experiment.finding(claim)
        # Holdout is not worth its time if it would lose to a small part of its usual inflation.
        near = finding.upper * holdout_quality(experiment, risk) ** 0.25 < finding.rate
        if share < 1 and not (unbeatable(finding) or (near and experiment.dimension > FEW_STATES)):
            return [claim, *ScenarioCertifier(piece).gather(experiment, risk * (1 - share))]
        return surrogate.with_lower_bound(experiment, claim)

    def _may_be_certain(self, experiment: Experiment) -> bool:
        """Whether the modes are few and small enough for the certain bound to be quick."""
        modes = experiment.data.maps
        small = modes <= QUICK_MODES and lift_size(experiment.dimension, modes) <= QUICK_LIFTED
        return small and suits_matrices(self.template)

    def _certain(self, experiment: Experiment) -> list[Claim]:
        """The certain claim, if it gives an end."""
        claims = experiment.bound_modes(0.0, self.template, self.estimator)
        return [one for one in claims if experiment.finding(one)[:2] != (0.0, math.inf)]

    def _without_uniform_states(self, experiment: Experiment, refusal: NotUniform) -> list[Claim]:
        if not suits_matrices(self.template):
            raise refusal
        claims = experiment.bound_modes(0.0, self.template, self.estimator)
        finding = experiment.finding(claims[0])
        why, record = experiment.review.refutation, experiment.review.record
        if why or not (finding.upper < math.inf or finding.lower > 1):
            found = {claims[0]: finding}
            why = why or diagnose(found, claims[0], finding.lower, record, experiment.solvers, 0.0)
            raise InputError(f"{refusal} The states do not prove one here: {why}.") from None
        return claims

    def _check(self, experiment: Experiment, risk: float) -> None:
        check_any_template(self.template, experiment.dimension)

    def _check_record(self, experiment: Experiment) -> None:
        """`gather` tests the initial states, since it can do without them."""


def unbeatable(finding: Finding) -> bool:
    """Whether the fit is so good that a function fitted to samples would only be worse."""
    return finding.upper < finding.rate * (1 + 1e-4)
