"""Learns coordinates in which the Lyapunov function is round, and samples in them."""

from collections.abc import Sequence

import attrs
import numpy as np

from .. import _checks
from .._arrays import Array, unpack
from .._parts import built_in
from ..bounds.holdout import Holdout
from ..claims.base import Claim
from ..engine.sampled import SampledProblem
from ..errors import InputError
from ..registry import register
from ..sampling.recorded import CANNOT_CHOOSE
from ..templates.base import LyapunovTemplate
from ..templates.limits import check_size
from ..templates.quadratic import Quadratic
from .base import Certifier, as_template
from .experiment import Experiment
from .judging import judge, train
from .witness import find_witness

STEP_CAPS = (1.0, 2.0, 5.0, 15.0, 50.0)  # one round stretches by the root of one of these
NEARLY = 0.005
MOST_STRETCH = 1e6


@register("adaptive")
@built_in
class AdaptiveCertifier(Certifier):
    """Holdout with chosen initial states (Vuille, Berger and Jungers). Needs a sampler.

    Parameters
    ----------
    template
        Fitted in the learned coordinates, where its cap applies too.
    rounds
        The number of batches in which the coordinates are learned.
    """

    template: LyapunovTemplate = attrs.field(factory=Quadratic, converter=as_template)
    rounds: int = attrs.field(default=5, kw_only=True)

    def __attrs_post_init__(self) -> None:
        _checks.whole_number(self.rounds, "rounds")

    def gather(self, experiment: Experiment, risk: float) -> Sequence[Claim]:
        """Learn on all earlier samples in each round, then validate on a fresh batch."""
        self._check(experiment, risk)
        total, basis = experiment.budget, np.eye(experiment.dimension)
        learning = max(experiment.drawn, Holdout().training_size(total, 0))
        bound = Holdout(training_share=(learning + 0.5) / (total + 0.5))
        for stop in np.linspace(0, learning, int(self.rounds) + 1)[1:].astype(int).tolist():
            if stop > experiment.drawn:
                experiment.steer(stop - experiment.drawn, basis)
            if experiment.drawn:
                basis = _rounder(experiment, basis)
        judges = experiment.steer(total - learning, basis)
        fitting = experiment.so_far(learning, judges.basis)
        training = train(experiment, self.template, bound, fitting, len(judges), risk)
        claim = judge(experiment, training, judges, risk, total)
        return [claim, *find_witness(experiment, total)]

    def _check(self, experiment: Experiment, risk: float) -> None:
        if experiment.recorded:
            raise InputError(f"The adaptive certifier chooses its initial states. {CANNOT_CHOOSE}")
        check_size(self.template, experiment.dimension)
        check_size(Quadratic(), experiment.dimension)


def _rounder(experiment: Experiment, basis: Array) -> Array:
    """Coordinates in which the best quadratic function of all samples so far is `|z|²`."""
    pairs = experiment.so_far(experiment.drawn, basis)
    problem = SampledProblem(Quadratic(), pairs, experiment.solvers)
    members = [problem.minimise(cap, 1e-3).best for cap in STEP_CAPS]
    # Wild functions can fit a few samples, so stretching must pay for itself while there are few.
    doubt = min(0.9, 0.5 * Quadratic().size(experiment.dimension) / len(pairs))
    noise, scores = pairs.extremes[2], []
    for member in members:
        stretch = member.point.condition**0.5
        scores.append((problem.ratio(member.level) + noise * stretch) * stretch**doubt)
    chosen = members[next(i for i, s in enumerate(scores) if s <= min(scores) * (1 + NEARLY))]
    moved: Array = np.linalg.cholesky(unpack(chosen.point.parameters)).T @ basis
    return moved / np.linalg.norm(moved, 2) if np.linalg.cond(moved) < MOST_STRETCH else basis
