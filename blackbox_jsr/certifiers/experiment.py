"""One run of a certifier: its samples, its randomness and its solvers."""

from functools import cached_property

import numpy as np

from .. import _checks
from .._arrays import Array, Seed, row_norms
from ..claims.base import Claim, Finding
from ..data.audit import audit
from ..data.pairs import Pairs, Rows
from ..data.trajectories import Trajectories
from ..engine.solvers import Solvers
from ..errors import InputError
from ..sampling.base import Sampler
from ..sampling.recorded import CANNOT_CHOOSE, RecordedSampler, check_request
from ..sphere import uniform_directions
from .explaining import swapped_axes
from .shuffle import Shuffle


class Experiment:
    """Up to `budget` independent samples, at positions 0, 1, ... in a random order.

    A sampler is run only when a position is first asked for.
    """

    def __init__(
        self,
        source: Trajectories | Sampler,
        samples: int | None,
        length: int | None,
        rng: Seed,
        solvers: Solvers,
    ) -> None:
        self.solvers = solvers
        self.findings: dict[Claim, Finding] = {}
        self._steered_from: int | None = None
        self._sampler: Sampler | None = None
        self._data: Trajectories | None = None
        if isinstance(source, RecordedSampler):
            source = source.data
        if isinstance(source, Trajectories):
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
                f"Expected Trajectories or a Sampler, not {type(source).__name__}. Read a file "
                "with load(path, modes=...), wrap states in Trajectories, and matrices in "
                "MatrixSampler."
            )
        self.dimension, self.model = source.dimension, source.assumed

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
        if self._data is not None and self._data.origin == "recorded":
            try:
                audit(self._data)
            except InputError as error:
                if cause := swapped_axes(self._data):
                    raise InputError(f"{error} Likely cause: {cause}.") from None
                raise

    def pairs(self, start: int, stop: int, *, first_step: bool = False) -> Pairs:
        """The uniform samples at positions `start` up to `stop`."""
        if self._sampler is not None:
            if self._steered_from is not None and stop > self._steered_from:
                raise InputError("Samples that one certifier has steered cannot serve another.")
            if stop > self.drawn or self._data is None:
                self._append(self._sampler.draw(max(1, stop - self.drawn), self.length, self.rng))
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

    def finding(self, claim: Claim) -> Finding:
        """What a claim gives on the data."""
        if claim not in self.findings:
            self.findings[claim] = claim.evaluate(self.data)
        return self.findings[claim]

    @cached_property
    def _shuffle(self) -> Shuffle:
        return Shuffle(self.data, self.rng)

    def _append(self, fresh: Trajectories) -> None:
        if self._data is not None:
            fresh = fresh.with_states(np.concatenate([self._data.states, fresh.states]))
        self._data = fresh if self._steered_from is None else fresh.replace(origin="adaptive")
