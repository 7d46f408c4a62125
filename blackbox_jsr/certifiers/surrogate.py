"""Fits the modes, validates them on unseen samples, and bounds the fitted set."""

from collections.abc import Sequence

import attrs

from .._parts import built_in
from ..claims.base import Claim
from ..estimators.base import ModeEstimator, as_optional_estimator
from ..experiment.experiment import Experiment
from ..experiment.surrogate import surrogate_claim, training_size, with_lower_bound
from ..registry import register
from ..templates.base import LyapunovTemplate
from ..whitebox.templates import check_template
from .base import Certifier, as_optional_template


@register("surrogate")
@built_in
class SurrogateCertifier(Certifier):
    """Needs a number of samples that grows with `m·n`, and gives both ends.

    Parameters
    ----------
    template
        `Quadratic` or `SOS`, for the fitted modes. None takes `Quadratic`, and also `SOS(2)`
        where that is small and the bracket is still wide.
    estimator
        What fits the modes. It sees only the training samples. None takes `HiddenModes`.

    References
    ----------
    The proofs page of the manual, under "The surrogate".
    """

    takes_logs = False

    template: LyapunovTemplate | None = attrs.field(default=None, converter=as_optional_template)
    estimator: ModeEstimator | None = attrs.field(default=None, converter=as_optional_estimator)

    def gather(self, experiment: Experiment, risk: float) -> Sequence[Claim]:
        """One split, with all of the risk."""
        self._check(experiment, risk)
        split, total = training_size(experiment, risk), experiment.budget
        claim = surrogate_claim(experiment, self.template, self.estimator, split, total, risk)
        return with_lower_bound(experiment, claim)

    def _check(self, experiment: Experiment, risk: float) -> None:
        check_template(self.template, experiment.dimension, "The surrogate certifier")
