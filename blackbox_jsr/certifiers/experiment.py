"""One run of a certifier: its samples, its randomness and its solvers."""

import logging

import attrs
import numpy as np

from .. import _checks
from .._arrays import Array, Seed
from ..bounds.base import ConfidenceBound, safe_growth
from ..bounds.holdout import Holdout
from ..bounds.observation import observe
from ..claims.base import Claim, Finding
from ..claims.modes import ModesClaim
from ..claims.scenario import ScenarioClaim
from ..claims.witness import WitnessClaim
from ..data.log import Log
from ..data.pairs import Pairs
from ..data.steps import Record
from ..data.trajectories import Trajectories
from ..engine.sampled import SampledProblem
from ..engine.solvers import Solvers
from ..errors import InputError
from ..graphs.switching import Switching
from ..registry import resolve
from ..sampling.base import Sampler
from ..templates.base import LyapunovTemplate
from ..templates.function import LyapunovFunction
from ..templates.gauge import in_plain_coordinates
from .fitting import Fitted, fit_for
from .judging import Training, claim_of, given, refuse_seen
from .review import Outcome, Review
from .supply import Supply
from .witness import find_witness

logger = logging.getLogger(__name__)


class Experiment(Supply):
    """What a certifier's `gather` works on: samples at positions 0, 1, ... in a random order.

    A sampler is run only when a position is first asked for. Each method takes the positions
    from `start` up to, but not including, `stop`.

    Attributes
    ----------
    budget
        How many positions there are.
    dimension, length
        The number of states, and of steps in a trajectory.
    """

    def __init__(
        self,
        source: Trajectories | Log | Sampler,
        samples: int | None,
        length: int | None,
        rng: Seed,
        solvers: Solvers,
        switching: Switching | None = None,
    ) -> None:
        super().__init__(source, samples, length, rng, switching)
        self.solvers, self._reached = solvers, 0
        self._outcome: tuple[int, Outcome] | None = None
        self.findings: dict[Claim, Finding] = {}
        self._fitted: dict[LyapunovFunction, range] = {}
        self._taken: list[range] = []
        self._compared: list[range] = []

    def take(self, start: int, stop: int) -> Trajectories:
        """The trajectories themselves, to fit a function by other means."""
        self._taken.append(self._positions(start, stop))
        return self._subset(start, stop)

    def fit(self, template: LyapunovTemplate | str, start: int, stop: int) -> Fitted:
        """Fit a template, under the cap that suits Holdout on the rest of the budget."""
        positions, family = self._positions(start, stop), resolve("template", template)
        judges = max(self.budget - stop, len(positions))
        fitted = fit_for(self._subset(start, stop), family, self.solvers, judges)
        self._fitted[fitted.function] = positions
        return fitted

    def forecast(self, function: LyapunovFunction, start: int, stop: int) -> float:
        """The upper end to expect at 95%, if the rest of the budget is like these samples.

        It is for choosing among functions, and so these samples can no longer judge any.
        """
        self._compared.append(self._positions(start, stop))
        pairs, plain = self.pairs(start, stop), in_plain_coordinates(function)
        bound = given(plain, Holdout(), self.model, self.dimension).bound
        seen = attrs.evolve(observe(plain, pairs), samples=max(self.budget - stop, len(pairs)))
        return float(safe_growth(bound, seen, 0.05) ** (1 / pairs.length))

    def judge(
        self,
        function: LyapunovFunction,
        start: int,
        stop: int,
        risk: float,
        bound: ConfidenceBound | str = "holdout",
    ) -> Claim:
        """A claim for the upper end, which fails with probability at most `risk`.

        It is an error if the function was fitted to some of the samples, or if they served a
        `forecast`. For a function of unknown origin, all that `take` has handed out counts as seen.
        """
        positions, plain = self._positions(start, stop), in_plain_coordinates(function)
        own = self._fitted.get(function)
        unknown = self._taken if plain.fitted_to is None else []
        for seen in [*self._compared, *([own] if own else unknown)]:
            if shared := range(max(seen.start, start), min(seen.stop, stop)):
                raise InputError(
                    f"The samples at positions {shared.start} to {shared.stop - 1} were seen in "
                    "fitting or choosing this function, so they cannot validate it. Judge it on "
                    "other positions."
                )
        method, risk = resolve("bound", bound), _checks.probability(risk, "risk")
        training = given(plain, method, self.model, self.dimension)
        if own is None and plain.fitted_to is not None:
            whole = self.recorded and len(positions) == self.drawn
            refuse_seen(plain, self.data if whole else self._subset(start, stop))
        pairs = self.pairs(start, stop)
        return self.claim(training, pairs, risk, self._reached, promised=own is None)

    def lower_claims(self) -> list[Claim]:
        """The deterministic lower bound on the samples so far, if there is one. It is free."""
        return [*self.witness(self._reached or self.budget)]

    # The rest serves the built-in certifiers.

    @property
    def outcome(self) -> Outcome:
        """What the first test of the model has found in the record so far."""
        if self._outcome is None or self._outcome[0] != self.drawn:
            self._outcome = self.drawn, Review(self.record).of_the_model()
        return self._outcome[1]

    @property
    def refuted(self) -> bool:
        """Whether that test leaves no bracket to issue."""
        return bool(self.outcome.refutation)

    def allowed_record(self) -> Record:
        """The record, with what is to be allowed for as noise."""
        return self.record.replace(allowance=self.outcome.allowance)

    def allow_for(self, centres: Array) -> bool:
        """Allow for the misfit that these modes leave, if there is one and it is small."""
        before = self.outcome
        self._outcome = self.drawn, Review(self.record).of_the_fit(before, centres)
        return self.outcome is not before

    def whole_record(self) -> tuple[Record, Array | None]:
        """That record with the budget spent, and the steps to use if they are not all."""
        if self._sampler is not None and self.drawn < self.budget:
            self._draw(self.budget)
        partial = self._log is None and self.budget < self.drawn
        return self.allowed_record(), np.sort(
            self.step_numbers(0, self.budget)
        ) if partial else None

    def claim(
        self, training: Training, pairs: Pairs, risk: float, samples: int, *, promised: bool = False
    ) -> ScenarioClaim:
        """The claim of a function on some pairs, evaluated while their extremes are known."""
        claim = attrs.evolve(claim_of(training, pairs, risk, samples), promised=promised)
        self.findings[claim] = claim.evaluate_on(pairs)
        logger.info(
            "Judged on %d samples at risk %g: upper end %.6g.",
            len(pairs),
            risk,
            self.findings[claim].upper,
        )
        return claim

    def witness(self, samples: int, solved: SampledProblem | None = None) -> list[WitnessClaim]:
        """The deterministic lower bound on the first `samples`. `solved` is a fit to them."""
        return find_witness(self.so_far(samples), self.solvers, self.finding, solved)

    def finding(self, claim: Claim) -> Finding:
        """What a claim gives on the data."""
        if claim not in self.findings:
            data = self.allowed_record() if isinstance(claim, ModesClaim) else self.record
            self.findings[claim] = claim.evaluate(data)
        return self.findings[claim]

    def _positions(self, start: int, stop: int) -> range:
        start, stop = _checks.whole_number(start, "start", 0), _checks.whole_number(stop, "stop", 0)
        if not start < stop <= self.budget:
            raise InputError(
                f"The positions from {start} up to {stop} are empty, or beyond the budget of "
                f"{self.budget}."
            )
        self._reached = max(self._reached, stop)
        return range(start, stop)
