"""Checks the recorded states where the other certifiers trust them."""

from collections.abc import Sequence

import attrs
import numpy as np

from .._arrays import Array, row_norms
from .._parts import built_in
from ..bounds.regions import Frame
from ..claims.base import Claim
from ..claims.certain import CertainClaim
from ..claims.labelling import Labelling, labelling_of
from ..claims.modes import MOST_NAMINGS, ModesClaim, Proofs, frame_of
from ..data.log import Log
from ..data.pairs import Selection
from ..data.steps import CHUNK, Record, Steps, steps_at
from ..estimators.base import ModeEstimator, as_optional_estimator
from ..estimators.hidden import HiddenModes
from ..registry import register
from ..templates.base import LyapunovTemplate
from ..whitebox.analysis import Analysis
from ..whitebox.family import check_template, piece_of
from . import identifying
from .base import Certifier, as_optional_template
from .experiment import Experiment
from .obstacles import obstacle
from .surrogate import TOLERANCE, WORK

TRAINING_SHARE, AMPLE = 0.3, 200  # of the steps; and steps for each entry of φ and each mode


@register("log")
@built_in
class LogCertifier(Certifier):
    """Bounds from any runs, mostly with certainty. It takes the tightest bound that applies.

    Parameters
    ----------
    template
        `Quadratic`, `SOS` or `PathComplete`, for the fitted modes. None takes `Quadratic`, and
        then the others while they are small and the bracket is still wide.
    estimator
        What fits the modes. None takes least squares for labels, and `HiddenModes` without.

    References
    ----------
    The proofs page of the manual, under "Logs".
    """

    template: LyapunovTemplate | None = attrs.field(default=None, converter=as_optional_template)
    estimator: ModeEstimator | None = attrs.field(default=None, converter=as_optional_estimator)

    def gather(self, experiment: Experiment, risk: float) -> Sequence[Claim]:
        """The certain claim, and one that spends the risk where that is not enough."""
        self._check(experiment, risk)
        claims = identify(experiment, risk, self.estimator)
        return [with_proofs(experiment, claim, self.template) for claim in claims]

    def _check(self, experiment: Experiment, risk: float) -> None:
        check_template(self.template, experiment.dimension, "The log certifier")

    def _check_record(self, experiment: Experiment) -> None:
        """Any states will do."""


def identify(
    experiment: Experiment, risk: float, estimator: ModeEstimator | None = None
) -> list[ModesClaim]:
    """The claims that apply, with their regions but no white-box proofs yet."""
    data, among = experiment.whole_record()
    switching = experiment.switching
    labelling = labelling_of(data, switching)
    edges = None if switching is None else switching.edges
    claims = _claims(experiment, data, labelling, among, risk, estimator or HiddenModes())
    return [attrs.evolve(claim, switching=edges, samples=experiment.budget) for claim in claims]


def with_proofs(
    experiment: Experiment, claim: ModesClaim, template: LyapunovTemplate | None
) -> ModesClaim:
    """The claim with the best white-box proofs, for each naming of its modes."""
    data = experiment.allowed_record()
    known = claim.knowledge(data)
    if (orders := claim.orders(data, known)) is None:
        many = (
            f"too few steps to tell which hidden mode is which in the graph: over {MOST_NAMINGS} "
            "namings fit. Record more, or label the modes"
        )
        return attrs.evolve(claim, obstacle=claim.obstacle or many)
    proofs, uppers, tree = [], [], not piece_of(template).structured
    for order in orders if any(known.regions) else []:
        (matrices, errors), rules = claim.closed_loop(known, order), known.labelling.rules
        analysis = Analysis(
            matrices, template, experiment.solvers, WORK, TOLERANCE, rules=rules, tree=tree
        )
        upper = analysis.upper(errors if known.complete else 0.0)
        uppers.append(upper.check(matrices, errors, rules=rules).upper if len(orders) > 1 else 0.0)
        proofs.append(
            Proofs(np.array(order), upper if known.complete else None, analysis.lower(errors)[1])
        )
    return attrs.evolve(claim, proofs=tuple(proofs), worst=int(np.argmax(uppers or [0])))


def _claims(
    experiment: Experiment,
    data: Record,
    labelling: Labelling,
    among: Array | None,
    risk: float,
    estimator: ModeEstimator,
) -> list[ModesClaim]:
    index = identifying.pool_of(data, labelling, among)
    steps = steps_at(data, index)
    steps = steps if labelling.codes is None else steps._replace(labels=labelling.codes[index])
    frame = frame_of(data, identifying.even_errors(data, steps))
    if isinstance(data, Log) and data.auto_lags:
        reason = "a certificate assumes its lags, and cannot take them from the record. State them"
        zero = np.zeros((1, data.dimension, steps.x.shape[1]))
        return [CertainClaim(risk=0.0, samples=0, left=frame.left, centres=zero, obstacle=reason)]
    if isinstance(data, Log) and data.disturbance_std:
        return [_under_disturbances(data, labelling, frame, steps, risk, estimator, experiment.rng)]
    count = labelling.modes if labelling.codes is None else len(labelling.names)
    covering = None
    if risk and data.min_mode_probability and labelling.codes is None and labelling.rules is None:
        # This fit comes first: an estimator with a memory must not have seen the judging steps.
        training, judging = _split(experiment, data, count * steps.x.shape[1])
        if len(training) and len(judging):
            covering = identifying.cover_claim(
                data, labelling, training, judging, risk, estimator, experiment.rng
            )
    centres = identifying.fit_centres(estimator, data, frame, steps, count, experiment.rng)
    if experiment.refuted:
        return [
            CertainClaim(
                risk=0.0,
                samples=0,
                left=frame.left,
                centres=centres,
                labelled=labelling.codes is not None,
            )
        ]
    if labelling.codes is None and among is None and len(index) < data.steps:
        index, centres = _with_rare_modes(experiment, estimator, data, frame, index, centres, count)
        steps = steps_at(data, index)
    if frame.exact and experiment.allow_for(centres):
        data = experiment.allowed_record()
        frame = frame_of(data, frame.left)
    certain, search = identifying.certain_claim(data, frame, labelling, index, centres)
    if search.complete:
        return [certain]
    lacking = [place for place in range(len(centres)) if place not in search.regions]
    certain = attrs.evolve(
        certain, obstacle=obstacle(data, frame, labelling, steps, centres, lacking)
    )
    if covering is None:
        return [certain]
    if covering.knowledge(data).complete:
        return [covering, certain]
    if certain.obstacle.startswith("a mode was never seen"):
        needed = covering.groups_needed(data, frame_of(data, covering.left))
        reason = (
            f"a mode was never seen: {len(centres)} of the {count} modes explain the log, and "
            f"there are too few clear steps to rule out others. That takes {needed} groups of "
            "steps that each excite every direction. Record more runs, or lower modes if there are "
            "no more"
        )
        certain = attrs.evolve(certain, obstacle=reason)
    return [certain]


def _under_disturbances(
    log: Log,
    labelling: Labelling,
    frame: Frame,
    steps: Steps,
    risk: float,
    estimator: ModeEstimator,
    rng: np.random.Generator,
) -> ModesClaim:
    if labelling.codes is None or not risk:
        reason = (
            "random disturbances need labels, and a confidence below 1. Label the modes, or bound "
            "the disturbances with disturbance="
        )
        zero = np.zeros((1, log.dimension, steps.x.shape[1]))
        return CertainClaim(risk=0.0, samples=0, left=frame.left, centres=zero, obstacle=reason)
    claim = identifying.averaged_claim(log, labelling, risk, estimator, rng)
    known = claim.regions(log, frame, labelling)
    if known.complete:
        return claim
    lacking = [place for place, region in enumerate(known.regions) if region is None]
    return attrs.evolve(
        claim, obstacle=obstacle(log, frame, labelling, steps, claim.centres, lacking)
    )


def _with_rare_modes(
    experiment: Experiment,
    estimator: ModeEstimator,
    data: Record,
    frame: Frame,
    index: Array,
    centres: Array,
    count: int,
) -> tuple[Array, Array]:
    """Look through all the steps for those of modes that the pool hardly holds."""
    found = []
    for first in range(0, data.steps if len(centres) < count else 0, CHUNK):
        numbers = np.arange(first, min(first + CHUNK, data.steps))
        steps = steps_at(data, numbers)
        near = [
            row_norms(frame.residuals(one, steps)) <= 3 * frame.errors(one, steps, 1e-9)
            for one in centres
        ]
        found.append(numbers[~np.any(near, axis=0)][:200])
    if not found or not len(strays := np.concatenate(found)[:2000]):
        return index, centres
    more = identifying.fit_centres(
        estimator, data, frame, steps_at(data, strays), count - len(centres), experiment.rng
    )
    return np.union1d(index, strays), np.concatenate([centres, more])


def _split(experiment: Experiment, data: Record, parameters: int) -> tuple[Array, Selection]:
    """The first steps of a log train, or runs picked at random from trajectories."""
    if isinstance(data, Log):
        first = min(int(TRAINING_SHARE * data.steps), AMPLE * parameters)
        return np.arange(first), Selection(first, data.steps)
    each = data.steps // len(data)
    runs = min(int(TRAINING_SHARE * experiment.budget), -(-AMPLE * parameters // each))
    training = np.sort(experiment.step_numbers(0, runs))
    if experiment.budget < len(data):
        return training, Selection(only=experiment.step_numbers(runs, experiment.budget))
    return training, Selection(0, data.steps, training)
