"""One template and one bound, on one batch of samples."""

from collections.abc import Sequence

import attrs

from .._parts import built_in
from ..bounds.sampled.base import ConfidenceBound, sampled_bound
from ..bounds.sampled.holdout import Holdout
from ..claims.base import Claim
from ..engine.sampled import SampledProblem
from ..errors import InputError
from ..experiment.experiment import Experiment
from ..experiment.judging import train
from ..registry import register
from ..templates.base import LyapunovTemplate
from ..templates.limits import check_size
from ..templates.quadratic import Quadratic
from .base import Certifier, as_template


@register("scenario")
@built_in
class ScenarioCertifier(Certifier):
    """Fits the template to the samples and applies the bound: the paper's pipeline.

    References
    ----------
    Anne Rubbens, Zheming Wang, Raphaël M. Jungers, "Data-driven stability analysis of switched
    linear systems with Sum of Squares guarantees", 2021, arXiv:2105.00112.
    """

    takes_logs = False

    template: LyapunovTemplate = attrs.field(factory=Quadratic, converter=as_template)
    bound: ConfidenceBound = attrs.field(factory=Holdout, converter=sampled_bound)

    def __attrs_post_init__(self) -> None:
        self.bound.check(self.template, 0.0)

    def gather(self, experiment: Experiment, risk: float) -> Sequence[Claim]:
        """The bound's claim, and the deterministic lower bound."""
        self._check(experiment, risk)
        claim, solved = self.upper_claim(experiment, risk)
        return [claim, *experiment.witness(experiment.budget, solved)]

    def upper_claim(
        self, experiment: Experiment, risk: float
    ) -> tuple[Claim, SampledProblem | None]:
        """The bound's claim, and the problem behind it if that holds all the samples."""
        total = experiment.budget
        size = self.bound.training_size(total, self.template.size(experiment.dimension))
        if size is not None and not 0 <= size < total:
            raise InputError(
                f"{self.bound!r} trains on {size} of {total} samples, which leaves none to judge."
            )
        everything = experiment.pairs(0, total)
        fitting = everything if size is None else experiment.pairs(0, size)
        training = train(
            experiment.solvers, self.template, self.bound, fitting, total - (size or 0), risk
        )
        judges = everything if size is None else experiment.pairs(size, total)
        claim = experiment.claim(training, judges, risk, total)
        return claim, training.problem if size is None else None

    @property
    def _confidence(self) -> float:
        implied = self.bound.implied_confidence
        return super()._confidence if implied is None else implied

    def _check(self, experiment: Experiment, risk: float) -> None:
        check_size(self.template, experiment.dimension)
        self.bound.check(self.template, experiment.model.noise_radius)
        self.bound.check_risk(risk)
