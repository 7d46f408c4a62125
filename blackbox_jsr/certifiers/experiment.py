"""One run of a certifier: its samples, its randomness and its solvers."""

import logging
from functools import cached_property

import attrs
import numpy as np

from .. import _checks
from .._arrays import Array, Seed, row_norms
from ..bounds.base import ConfidenceBound, safe_growth
from ..bounds.holdout import Holdout
from ..bounds.observation import observe
from ..claims.base import Claim, Finding
from ..claims.modes import ModesClaim
from ..claims.scenario import ScenarioClaim
from ..claims.witness import WitnessClaim
from ..data.audit import audit
from ..data.log import Log
from ..data.model import Model
from ..data.pairs import Pairs, Rows
from ..data.shuffle import Shuffle
from ..data.steps import Record
from ..data.trajectories import Trajectories
from ..engine.sampled import SampledProblem
from ..engine.solvers import Solvers
from ..errors import InputError
from ..graphs.switching import Switching
from ..registry import resolve
from ..sampling.base import Sampler
from ..sampling.recorded import CANNOT_CHOOSE, RecordedSampler, check_request
from ..sphere import uniform_directions
from ..templates.base import LyapunovTemplate
from ..templates.function import LyapunovFunction
from ..templates.gauge import in_plain_coordinates
from .explaining import is_explained, swapped_axes
from .fitting import Fitted, fit_for
from .judging import Training, claim_of, given, refuse_seen
from .review import Outcome, Review
from .witness import find_witness

logger = logging.getLogger(__name__)


OTHER_WAY = (
    "The log certifier, which the default tries, needs no uniform states: it gives a bound if the "
    "states themselves prove one."
)


class NotUniform(InputError):
    """The initial states have failed a test."""


class Experiment:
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
        self.solvers, self.switching = solvers, switching
        self._log = source if isinstance(source, Log) else None
        self._outcome: tuple[int, Outcome] | None = None
        self.findings: dict[Claim, Finding] = {}
        self._steered_from: int | None = None
        self._fitted: dict[LyapunovFunction, range] = {}
        self._taken: list[range] = []
        self._compared: list[range] = []
        self._reached, self._audited = 0, False
        self._sampler: Sampler | None = None
        self._data: Trajectories | None = None
        if isinstance(source, RecordedSampler):
            source = source.data
        if isinstance(source, Log):
            if (samples, length) != (None, None):
                raise InputError("samples and length do not apply to a Log, which is used whole.")
            self.budget, self.length, self.fed_back = len(source), 1, False
            self.rng = _checks.generator(0 if rng is None else rng)
        elif isinstance(source, Trajectories):
            self.budget, self.length = check_request(source, samples, length), source.length
            # With no seed given, running again is not a second try.
            self.fed_back = source.fed_back
            self._data, self.rng = source, _checks.generator(0 if rng is None else rng)
        elif isinstance(source, Sampler):
            if samples is None:
                raise InputError(
                    "Say how many trajectories the sampler may run, as in samples=500."
                )
            self.budget = _checks.whole_number(samples, "samples")
            self.length = _checks.whole_number(1 if length is None else length, "length")
            self._sampler, self.rng = source, source.resolve_rng(rng)
            self.fed_back = source.feeds_noise_back
        else:
            raise InputError(
                f"Expected Trajectories, a Log or a Sampler, not {type(source).__name__}. Read a "
                "file with load(path, modes=...), wrap states in Trajectories or Log, and matrices "
                "in MatrixSampler."
            )
        self.dimension = source.dimension
        self._model = None if isinstance(source, Log) else source.assumed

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
    def samples_freely(self) -> bool:
        """Whether the methods that rest on random initial states and free switching can apply."""
        return self._log is None and self.switching is None

    @property
    def model(self) -> Model:
        """What is assumed of the sampling. Asking refuses a log, and rules of switching."""
        if self._model is None:
            raise InputError(
                "This method needs runs from fresh, uniformly random states, which a Log does not "
                "promise. Use the default, or the log certifier."
            )
        if self.switching is not None:
            raise InputError(
                "This method has no proof under a switching graph. Use the default, or the log "
                "certifier."
            )
        return self._model

    @property
    def record(self) -> Record:
        """The log, or all the trajectories so far."""
        return self.data if self._log is None else self._log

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

    def step_numbers(self, start: int, stop: int) -> Array:
        """Those of the trajectories at some positions."""
        runs = self._shuffle.first(stop)[start:] if self.recorded else np.arange(start, stop)
        each = self.data.steps // self.drawn
        return np.asarray((runs[:, None] * each + np.arange(each)).ravel())

    @property
    def recorded(self) -> bool:
        """Whether the samples exist already, so that none can be chosen."""
        return self._sampler is None

    @property
    def data(self) -> Trajectories:
        """All the trajectories so far."""
        assert self._data is not None
        return self._data

    @property
    def drawn(self) -> int:
        """How many trajectories there are so far."""
        return 0 if self._data is None else len(self._data)

    @property
    def stride(self) -> int:
        """Steps between two recorded states: 1, unless only the ends are known."""
        return self.data.stride if self.recorded else 1

    @property
    def span(self) -> int:
        """Steps between the two states by which a run judges a function."""
        return 1 if self.fed_back else self.length

    def check_record(self) -> None:
        """Refuse recorded data that breaks the sampling assumptions."""
        if self._data is not None and self._data.origin == "adaptive":
            raise InputError(
                "These trajectories were steered by the adaptive certifier, so they are not "
                "uniform. They can verify their own certificate, but cannot give a new one."
            )
        if self._data is not None and self._data.origin == "recorded" and not self._audited:
            try:
                audit(self._data)
            except InputError as error:
                cause = None if is_explained(self._data) else swapped_axes(self._data)
                advice = "" if cause is None else f"Likely cause: {cause}. "
                raise NotUniform(f"{error} {advice}{OTHER_WAY}") from None
            self._audited = True

    def pairs(self, start: int, stop: int, *, first_step: bool = False) -> Pairs:
        """The uniform samples at positions `start` up to `stop`."""
        _ = self.model
        if self._sampler is not None:
            self._draw(stop)
            rows = Rows(start, stop)
        elif stop < self.drawn or start > stop // 2:
            rows = Rows(only=self._shuffle.first(stop)[start:])
        else:
            rows = Rows(0, stop, np.sort(self._shuffle.first(start))) if start else Rows(0, stop)
        return Pairs(self.data, rows, first_step=first_step)

    def so_far(self, stop: int, basis: Array | None = None) -> Pairs:
        """The samples before position `stop`, steered ones too. They cannot validate anything."""
        rows = self.pairs(0, stop).rows if self._steered_from is None else Rows(0, stop)
        return Pairs(self.data, rows, basis)

    def steer(self, count: int, basis: Array) -> Pairs:
        """Fresh samples whose directions are uniform in the coordinates `basis @ x`."""
        _ = self.model
        if self._sampler is None:
            raise InputError(CANNOT_CHOOSE)
        start = self.drawn
        if count < 1 or start + count > self.budget:
            raise InputError("The budget of samples is spent, so none are left to steer.")
        # A resumed run must steer as before, whatever another machine's arithmetic makes of it.
        basis = self._sampler.recall_choice(
            f"{start}/{count}/{self.rng.bit_generator.state}", basis
        )
        x = np.linalg.solve(basis, uniform_directions(count, self.dimension, self.rng).T).T
        self._steered_from = start if self._steered_from is None else self._steered_from
        self._append(self._sampler.run(x / row_norms(x)[:, None], self.length, self.rng))
        return Pairs(self.data, Rows(start, start + count), basis)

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

    @cached_property
    def _shuffle(self) -> Shuffle:
        return Shuffle(self.data.initial, self.data.chunks(), self.rng)

    def _positions(self, start: int, stop: int) -> range:
        start, stop = _checks.whole_number(start, "start", 0), _checks.whole_number(stop, "stop", 0)
        if not start < stop <= self.budget:
            raise InputError(
                f"The positions from {start} up to {stop} are empty, or beyond the budget of "
                f"{self.budget}."
            )
        self._reached = max(self._reached, stop)
        return range(start, stop)

    def _subset(self, start: int, stop: int) -> Trajectories:
        self.pairs(start, stop)
        return self.data.subset(
            self._shuffle.first(stop)[start:] if self.recorded else slice(start, stop)
        )

    def _draw(self, stop: int) -> None:
        assert self._sampler is not None
        if self._steered_from is not None and stop > self._steered_from:
            raise InputError("Samples that one certifier has steered cannot serve another.")
        if stop > self.drawn or self._data is None:
            self._append(self._sampler.draw(max(1, stop - self.drawn), self.length, self.rng))

    def _append(self, fresh: Trajectories) -> None:
        if self._data is not None:
            fresh = fresh.with_states(np.concatenate([self._data.states, fresh.states]))
        self._data = fresh if self._steered_from is None else fresh.replace(origin="adaptive")
