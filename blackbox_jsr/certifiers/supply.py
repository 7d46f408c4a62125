"""The samples of one run: drawn or shuffled when they are first asked for."""

from functools import cached_property

import numpy as np

from ..common import checks
from ..common.arrays import Array, Seed, row_norms
from ..common.probability import uniform_directions
from ..data.audit import audit
from ..data.log import Log
from ..data.record import Record
from ..data.shuffle import Shuffle
from ..data.trajectories import Model, Pairs, Selection, Trajectories
from ..diagnostics.causes import swapped_axes
from ..diagnostics.review import Review
from ..errors import InputError
from ..graphs.markov import Markov, graph_or_markov
from ..graphs.switching import Switching
from ..proof.claims.labelling import Labelling, labelling_of
from ..proof.logs.transitions import Transitions
from ..sampling.base import CANNOT_CHOOSE, RecordedSampler, Sampler, check_request

OTHER_WAY = (
    "The log certifier, which the default tries, needs no uniform states: it gives a bound if the "
    "states themselves prove one."
)


class NotUniform(InputError):
    """The initial states have failed a test."""


class Supply:
    """A log, or trajectories at positions 0, 1, ... in a random order."""

    def __init__(
        self,
        source: Trajectories | Log | Sampler,
        samples: int | None,
        length: int | None,
        rng: Seed,
        switching: Switching | Markov | None = None,
    ) -> None:
        self.switching, self.markov = graph_or_markov(switching)
        self._log: Log | None = None
        self._steered_from: int | None = None
        self._audited = False
        self._review: tuple[int, Review] | None = None
        self._labelling: tuple[Record, Labelling] | None = None
        self._sampler: Sampler | None = None
        self._data: Trajectories | None = None
        if isinstance(source, RecordedSampler):
            source = source.data
        if isinstance(source, Log):
            if (samples, length) != (None, None):
                raise InputError("samples and length do not apply to a Log, which is used whole.")
            self.budget, self.length, self.fed_back = len(source), 1, False
            self._log, self.rng = source, checks.generator(0 if rng is None else rng)
        elif isinstance(source, Trajectories):
            self.budget, self.length = check_request(source, samples, length), source.length
            self.fed_back = source.fed_back
            # With no seed given, running again is not a second try.
            self._data, self.rng = source, checks.generator(0 if rng is None else rng)
        elif isinstance(source, Sampler):
            if samples is None:
                raise InputError(
                    "Say how many trajectories the sampler may run, as in samples=500."
                )
            self.budget = checks.whole_number(samples, "samples")
            self.length = checks.whole_number(1 if length is None else length, "length")
            self._sampler, self.rng = source, source.resolve_rng(rng)
            self.fed_back = source.feeds_noise_back
        else:
            raise InputError(
                f"Expected Trajectories, a Log or a Sampler, not {type(source).__name__}. Read a "
                "file with load(path, modes=...), wrap states in Trajectories or Log, and matrices "
                "in MatrixSampler."
            )
        self.dimension = source.dimension if self._log is None else self._log.unfolded.dimension
        self._model: Model | None = getattr(source, "assumed", None)
        if self.markov and self._model:  # found out before a sample is paid for
            Transitions.of(self.markov).among_hidden(self._model.modes)

    @property
    def samples_freely(self) -> bool:
        """Whether the methods for random initial states and arbitrary switching can apply."""
        return self._log is None and self.switching is None and self.markov is None

    @property
    def model(self) -> Model:
        """What is assumed of the sampling. Asking refuses a log, and rules of switching."""
        if self._model is None:
            raise InputError(
                "This method needs runs from fresh, uniformly random states, which a Log does not "
                "promise. Use the default, the log certifier, or Experiment.bound_modes."
            )
        if not self.samples_freely:
            rules = "Markov" if self.markov else "a switching graph"
            raise InputError(
                f"This method has no proof under {rules}. Use the default, or the log certifier."
            )
        return self._model

    @property
    def record(self) -> Trajectories | Log:
        """The log, or all the trajectories so far."""
        return self.data if self._log is None else self._log

    @property
    def review(self) -> Review:
        """What the tests of the model have found in the record so far."""
        if self._review is None or self._review[0] != self.drawn:
            self._review = self.drawn, Review.of_the_model(self.record)
        return self._review[1]

    @property
    def labelling(self) -> Labelling:
        """That record, with the modes and the labels that any rules of switching imply."""
        record = self.review.record
        if self._labelling is None or self._labelling[0] is not record:
            self._labelling = record, labelling_of(record, self.switching)
        return self._labelling[1]

    def allow_for(self, centres: Array) -> None:
        """Allow for the misfit that these modes leave, if there is one and it is small."""
        self._review = self.drawn, self.review.with_fit(centres) or self.review

    def budgeted_steps(self) -> Array:
        """The numbers of all the steps that the budget buys."""
        if self._sampler is not None and self.drawn < self.budget:
            self._draw(self.budget)
        whole = self.budget >= len(self.record)
        return np.arange(self.record.unfolded.steps) if whole else self._steps_of_runs(self.budget)

    def first_steps(self, count: int) -> Array:
        """The numbers of a log's first steps, or of about as many in random trajectories."""
        if self._log is not None:
            return np.arange(count)
        return self._steps_of_runs(
            min(round(count * self.drawn / self.data.steps), self.budget - 1)
        )

    def _steps_of_runs(self, count: int) -> Array:
        runs = np.sort(self._shuffle.first(count)) if self.recorded else np.arange(count)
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
                cause = swapped_axes(self._data)
                advice = "" if cause is None else f"Likely cause: {cause}. "
                raise NotUniform(f"{error} {advice}{OTHER_WAY}") from None
            self._audited = True

    def pairs(self, start: int, stop: int, *, first_step: bool = False) -> Pairs:
        """The uniform samples at positions `start` up to `stop`."""
        _ = self.model
        if self._sampler is not None:
            self._draw(stop)
            rows = Selection(start, stop)
        elif stop < self.drawn or start > stop // 2:
            rows = Selection(only=self._shuffle.first(stop)[start:])
        else:
            if start:
                rows = Selection(0, stop, np.sort(self._shuffle.first(start)))
            else:
                rows = Selection(0, stop)
        return Pairs(self.data, rows, first_step=first_step)

    def so_far(self, stop: int, basis: Array | None = None) -> Pairs:
        """The samples before position `stop`, steered ones too. They cannot validate anything."""
        rows = self.pairs(0, stop).rows if self._steered_from is None else Selection(0, stop)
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
        return Pairs(self.data, Selection(start, start + count), basis)

    @cached_property
    def _shuffle(self) -> Shuffle:
        return Shuffle(self.data.initial, self.data.chunks(), self.rng)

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
