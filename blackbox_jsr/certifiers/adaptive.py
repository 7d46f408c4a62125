"""Learns coordinates in which the Lyapunov function is well conditioned, and samples in them."""

from collections.abc import Sequence

import attrs
import numpy as np

from ..bounds.sampled.holdout import Holdout
from ..common import checks
from ..common.arrays import Array, unpack
from ..engine.members import Member
from ..engine.sampled import SampledProblem
from ..errors import InputError
from ..proof.claims.base import Claim
from ..registry import built_in, register
from ..sampling.base import CANNOT_CHOOSE
from ..templates.base import LyapunovTemplate
from ..templates.function import check_size
from ..templates.polynomial import Quadratic
from . import fitting as noisy
from .base import Certifier, as_template
from .experiment import Experiment
from .fitting import train
from .scenario import ScenarioCertifier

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
        Fitted in the learned coordinates, where `max_condition` applies. A structured one stays in
        the data's coordinates: a quadratic one steers the samples itself, and any other gets
        plain Holdout.
    rounds
        The number of batches in which the coordinates are learned.

    References
    ----------
    Vuille, Berger, Jungers, ADHS 2024 and IEEE CDC 2025.
    """

    takes_logs = False

    template: LyapunovTemplate = attrs.field(factory=Quadratic, converter=as_template)
    rounds: int = attrs.field(default=5, kw_only=True)

    def __attrs_post_init__(self) -> None:
        checks.whole_number(self.rounds, "rounds")

    def gather(self, experiment: Experiment, risk: float) -> Sequence[Claim]:
        """Learn on all earlier samples in each round, then validate on a fresh batch."""
        self._check(experiment, risk)
        structured = self.template.structured
        if structured and self.template.full_lift_degree != 1:
            return ScenarioCertifier(self.template).gather(experiment, risk)
        total, basis = experiment.budget, np.eye(experiment.dimension)
        learning = max(experiment.drawn, Holdout().training_size(total, 0))
        bound = Holdout(training_share=(learning + 0.5) / (total + 0.5))
        for stop in np.linspace(0, learning, int(self.rounds) + 1)[1:].astype(int).tolist():
            if stop > experiment.drawn:
                experiment.steer(stop - experiment.drawn, basis)
            if experiment.drawn:
                if structured:
                    basis = _structured(experiment, self.template, basis)
                else:
                    basis = _better_conditioned(experiment, basis)
        tuned = bool(learning) and noisy.can_tune(experiment.so_far(learning))
        polished = tuned and self.template == Quadratic()
        if polished:
            basis = noisy.quieter_basis(experiment.so_far(learning), basis)
        judges = experiment.steer(total - learning, basis)
        fitting = experiment.so_far(learning, judges.basis)
        # There the basis is the function.
        template = Quadratic(1) if structured or polished else self.template
        training = train(experiment.solvers, template, bound, fitting, len(judges), risk)
        if tuned:
            training = noisy.with_discards(training, fitting, len(judges), risk)
        claim = experiment.claim(training, judges, risk, total)
        return [claim, *experiment.witness(total)]

    def _check(self, experiment: Experiment, risk: float) -> None:
        _ = experiment.model
        if experiment.recorded:
            raise InputError(f"The adaptive certifier chooses its initial states. {CANNOT_CHOOSE}")
        check_size(self.template, experiment.dimension)
        check_size(Quadratic(), experiment.dimension)


def _better_conditioned(experiment: Experiment, basis: Array) -> Array:
    """Coordinates in which the best quadratic function of all samples so far is `|z|²`."""
    pairs = experiment.so_far(experiment.drawn, basis)
    problem = SampledProblem(Quadratic(), pairs, experiment.solvers)
    members = [problem.minimise(cap, 1e-3).best for cap in STEP_CAPS]
    chosen = _worth_it(problem, members, [member.point.condition**0.5 for member in members])
    moved: Array = np.linalg.cholesky(unpack(chosen.point.parameters)).T @ basis
    return moved / np.linalg.norm(moved, 2) if np.linalg.cond(moved) < MOST_STRETCH else basis


def _structured(experiment: Experiment, template: LyapunovTemplate, basis: Array) -> Array:
    """The same for a member of `template`, which is fitted in the data's coordinates."""
    problem = SampledProblem(template, experiment.so_far(experiment.drawn), experiment.solvers)
    if not problem.found:
        raise InputError(f"No solver found a positive member of {template!r}.")
    limit, reached = template.max_condition or MOST_STRETCH, float(np.linalg.cond(basis)) ** 2
    caps = sorted({max(problem.least_cap, min(reached * cap, limit)) for cap in STEP_CAPS})
    members = [problem.minimise(cap, 1e-3).best for cap in caps]
    chosen = _worth_it(
        problem, members, [(member.point.condition / reached) ** 0.5 for member in members]
    )
    factor: Array = np.linalg.cholesky(unpack(chosen.point.parameters)).T
    return factor / float(np.linalg.norm(factor, 2))


def _worth_it(problem: SampledProblem, members: list[Member], stretches: list[float]) -> Member:
    """Wild functions can fit a few samples, so while there are few, stretching must pay."""
    pairs = problem.pool.pairs
    doubt = min(0.9, 0.5 * Quadratic().size(pairs.data.dimension) / len(pairs))
    scores = [
        (problem.ratio(member.level) + pairs.extremes[2] * member.point.condition**0.5)
        * max(stretch, 1.0) ** doubt
        for member, stretch in zip(members, stretches, strict=True)
    ]
    return members[next(i for i, s in enumerate(scores) if s <= min(scores) * (1 + NEARLY))]
