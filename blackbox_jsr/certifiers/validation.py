"""A bound from a function that was fitted without the samples."""

from collections.abc import Sequence

import attrs

from .._arrays import Seed
from ..bounds.sampled.base import ConfidenceBound, sampled_bound
from ..certificates.certificate import Certificate
from ..claims.base import Claim
from ..data.trajectories import Trajectories
from ..experiment.experiment import Experiment
from ..experiment.judging import given
from ..sampling.base import Sampler
from ..templates.function import LyapunovFunction
from ..templates.gauge import in_plain_coordinates
from .base import Certifier


def validate(
    function: LyapunovFunction,
    data: Trajectories | Sampler,
    *,
    bound: ConfidenceBound | str = "holdout",
    confidence: float | None = None,
    samples: int | None = None,
    length: int | None = None,
    rng: Seed = None,
) -> Certificate:
    """Bound the JSR with a given Lyapunov function. All of the data judges it.

    You promise that the function was chosen without seeing this data, and the certificate says
    so. Where the library can tell that it has seen some, that is an error. Validating several
    functions on the same data and keeping the best breaks the promise too.

    Parameters
    ----------
    function
        The `function` of a fit, the `lyapunov` of a result, or a `Gauge`.
    data
        Trajectories, or a sampler.
    bound
        One that holds for any function.
    confidence, samples, length, rng
        As for `certify`.

    Examples
    --------
    >>> box = bj.MatrixSampler(0.9 * bj.gallery.paper_example.matrices)
    >>> train, test = box.draw(5000, rng=0).split(0.3, rng=0)
    >>> print(bj.validate(bj.fit(train, "sos:2").function, test).verdict)
    stable
    """
    validation = _Validation(in_plain_coordinates(function), sampled_bound(bound))
    return validation.certify(data, confidence=confidence, samples=samples, length=length, rng=rng)


@attrs.frozen
class _Validation(Certifier):
    function: LyapunovFunction
    bound: ConfidenceBound

    def gather(self, experiment: Experiment, risk: float) -> Sequence[Claim]:
        claim = experiment.judge(self.function, 0, experiment.budget, risk, self.bound)
        return [claim, *experiment.lower_claims()]

    @property
    def _name(self) -> str:
        return "validate"

    @property
    def _confidence(self) -> float:
        return self.bound.implied_confidence or 0.95

    def _check(self, experiment: Experiment, risk: float) -> None:
        given(self.function, self.bound, experiment.model, experiment.dimension)
        self.bound.check_risk(risk)
