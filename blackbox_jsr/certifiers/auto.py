"""The default: the surrogate and Holdout together, with the risk divided between them."""

from collections.abc import Sequence

import attrs

from .._parts import built_in
from ..bounds.holdout import Holdout
from ..claims.base import Claim, Finding
from ..registry import register
from ..templates.base import LyapunovTemplate
from ..templates.limits import check_size
from ..templates.quadratic import Quadratic
from . import surrogate
from .adaptive import AdaptiveCertifier
from .base import Certifier, as_optional_template
from .experiment import Experiment
from .forecast import surrogate_share
from .scenario import ScenarioCertifier


@register("auto")
@built_in
class AutoCertifier(Certifier):
    """The tightest of the methods that apply. The certificate's `method` names the winner.

    The risk is divided before any validation sample is seen. Where the surrogate has no
    prospect, all of it goes to Holdout, with adaptive sampling if states can be chosen.

    Parameters
    ----------
    template
        For every method that can use it. None leaves the choice to each.

    References
    ----------
    The proofs page of the manual, under "Holdout" and "The surrogate".
    """

    template: LyapunovTemplate | None = attrs.field(default=None, converter=as_optional_template)

    def gather(self, experiment: Experiment, risk: float) -> Sequence[Claim]:
        """Run the surrogate, and Holdout unless it can no longer win."""
        self._check(experiment, risk)
        template, total = self.template or Quadratic(), experiment.budget
        holdout = ScenarioCertifier(template, Holdout())
        share = 0.0 if template.full_lift_degree is None else surrogate_share(experiment, risk)
        if not share:
            alone = holdout if experiment.recorded else AdaptiveCertifier(template)
            return alone.gather(experiment, risk)
        split = surrogate.training_size(experiment, risk * share)
        claim = surrogate.surrogate_claim(experiment, self.template, split, total, risk * share)
        if share < 1 and not unbeatable(experiment.finding(claim)):
            return [claim, *holdout.gather(experiment, risk * (1 - share))]
        return surrogate.with_lower_bound(experiment, claim)

    def _check(self, experiment: Experiment, risk: float) -> None:
        check_size(self.template or Quadratic(), experiment.dimension)


def unbeatable(finding: Finding) -> bool:
    """Whether the fit is so good that a function fitted to samples would only be worse."""
    return finding.upper < finding.rate * (1 + 1e-4)
