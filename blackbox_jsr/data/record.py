"""What trajectories and logs have in common."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import attrs
import numpy as np

from ..common.arrays import Array, row_norms
from ..common.checks import Label
from ..common.files import PathLike
from ..errors import InputError
from .noise import Allowance, Misfit, Noise
from .rounding import rounding_of
from .rows import Rows, Scale, Stack, Steps, chunks, spread, streaks

PILOT_SHARE = 0.1  # of the steps: under random errors they alone may choose, and they judge nothing
MOST_EXPONENT = 500  # of an input's scale, whose square must not overflow
POOL = 20_000  # steps of each kind; bounds that are certain gain next to nothing from more


class Columns(NamedTuple):
    """What a file calls the columns beside the states. No result rests on it."""

    inputs: tuple[str, ...] = ()
    labels: str | None = None
    time: str | None = None
    time_unit: str | None = None  # that of `dt`


@attrs.frozen
class Coordinates:
    """The choices that turn a record into regressors `φ`, as a certificate stores them."""

    input_scales: tuple[float, ...] = ()
    delays: tuple[int, ...] = ()  # of the `Stack` that stands for a hidden state
    sources: tuple[int, ...] = ()

    def __attrs_post_init__(self) -> None:
        fractions, exponents = np.frexp(self.input_scales)
        if not ((fractions == 0.5) & (np.abs(exponents - 1) <= MOST_EXPONENT)).all():
            raise ValueError("the scale of an input is no power of two, and so is not exact")


class Unfolding(NamedTuple):
    """How the `outputs` of a hidden state became a record of states."""

    outputs: "Record"
    stack: Stack
    words: tuple[tuple[int, ...], ...]  # for each mode, the labels that it spans, in order of time
    left_out: int | None  # an output that is not in the stack, and does not follow from it


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class Record(ABC):
    """Runs of a switched system, with what is assumed of them. Trajectories keep the defaults.

    Steps are numbered from 0 through all the runs, in their order.
    """

    random_starts: ClassVar[bool]  # whether the runs are meant to start from random directions

    modes: int  # 0 if only a graph can tell
    noise: Noise
    min_mode_probability: float | None
    names: tuple[str, ...]
    noise_std: Noise = 0.0
    disturbance: Noise = 0.0
    disturbance_std: Noise = 0.0
    offset: bool = False
    dt: float | None = None  # the time between samples; no bound rests on it
    lags: int = 0  # outputs stacked in a state
    auto_lags: bool = False  # an estimate is to choose them, and until then there is one
    auto_order: bool = False  # with `auto_lags`: it is to choose an order, and no lags
    order: int = 0  # of a hidden state behind the outputs; the bounds then see `unfolded`
    unfolding: "Unfolding | None" = None  # in that view: where it comes from
    envelope: float = 0.0  # if not 0: no random error exceeds so many standard deviations
    mode_codes: Array | None = None  # for each step, a place in `mode_names`
    mode_names: tuple[Label, ...] = ()
    node_codes: Array | None = None  # for each state, a place in `node_names`
    node_names: tuple[Label, ...] = ()
    columns: Columns = Columns()  # noqa: RUF009
    allowance: Allowance = attrs.field(factory=Allowance)
    lines: Callable[[int, int], str | None] | None = None  # where a run's state is in its file

    @abstractmethod
    def __len__(self) -> int:
        """The number of runs."""

    @property
    @abstractmethod
    def steps(self) -> int:
        """The number of steps between recorded states, in all the runs."""

    @property
    @abstractmethod
    def first_steps(self) -> Array:
        """The number of each run's first step; and then `steps`."""

    @property
    @abstractmethod
    def scale(self) -> Scale:
        """From about 500 steps."""

    @property
    @abstractmethod
    def summary(self) -> str:
        """What it holds, in words."""

    @abstractmethod
    def digits_misfit(self) -> Misfit:
        """An estimate of how far the digits that were kept can put one step off."""

    @abstractmethod
    def digest(self) -> str:
        """SHA-256 of what was recorded."""

    @abstractmethod
    def save(self, path: PathLike) -> None:
        """Write an `.npz` or `.csv` file, with all that is assumed."""

    @abstractmethod
    def _recorded(self, index: Array) -> Steps:
        """The steps with these numbers, with the stated errors."""

    @property
    def dimension(self) -> int:
        """The number of states (`n`)."""
        return len(self.names)

    @property
    def stack(self) -> Stack:
        """Which outputs make up a state."""
        lags = self.lags or 1
        return self.unfolding.stack if self.unfolding else Stack.whole(self.dimension // lags, lags)

    @property
    def unfolded(self) -> Self:
        """Itself; or with an `order`, past outputs for its states and words for its modes."""
        return self

    @property
    def coordinates(self) -> Coordinates:
        """Those of `unfolded`."""
        view = self.unfolded
        stack = view.stack if view.unfolding else ((), ())
        return Coordinates(tuple(view.input_scales.tolist()), *stack)

    def unfolded_in(self, coordinates: Coordinates) -> Self:
        """`unfolded`, in stored coordinates."""
        if coordinates != Coordinates():
            raise InputError("the stored coordinates do not match the data.")
        return self

    @property
    def has_random_errors(self) -> bool:
        """Whether some errors have no bound."""
        return bool(self.noise_std or self.disturbance_std) and not self.envelope

    @property
    def stride(self) -> int:
        """Steps between two recorded states: 1, unless only the ends of the runs are known."""
        return 1

    @property
    def maps(self) -> int:
        """How many matrices there can be between two recorded states, up to about a million."""
        return int(min(self.modes ** min(self.stride, 20), 2**20))

    @cached_property
    def input_scales(self) -> Array:
        """Powers of two that bring each input, and the 1 of an offset, to the states' size."""
        return np.empty(0)

    @property
    def regressors(self) -> int:
        """The number of entries of `φ`: the states, the inputs, and the 1 of an offset."""
        return self.dimension + len(self.input_scales)

    @property
    def regressor_scales(self) -> Array:
        """What turns each entry of `φ` into step units."""
        return np.append(np.ones(self.dimension), self.input_scales)

    def arithmetic_allowance(self) -> Allowance:
        """For rounding and underflow. Bounds that take one step at a time allow for both."""
        return Allowance()

    def allowance_for(self, misfit: Misfit) -> Allowance:
        """The allowance for this misfit at every step."""
        return Allowance(misfit)

    def where(self, run: int, time: int) -> str:
        """The place of a state, for a message."""
        time += max(self.lags - 1, 0)
        if self.unfolding and len(self) == len(self.unfolding.outputs):
            return self.unfolding.outputs.where(run, time)
        line = self.lines(run, time) if self.lines else None
        return line or f"row {time} of run {run}, counted from 0"

    def replace(self, **changes: Any) -> Self:
        """A copy with other fields."""
        other = copy.copy(self)
        vars(other).update(changes)
        if changes.keys() & {"states", "input_rows", "offset"}:
            for derived in ("first_steps", "input_scales", "scale"):
                vars(other).pop(derived, None)
        if "input_scales" in changes:
            vars(other).pop("scale", None)
        if self.allowance.rounding and changes.keys() & {"states", "input_rows", "offset", "order"}:
            # It is for these columns. Those of a hidden state are known only once it is unfolded.
            vars(other)["allowance"] = rest = attrs.evolve(other.allowance, rounding=None)
            found = None if other.order else rounding_of(other)
            vars(other)["allowance"] = attrs.evolve(rest, rounding=found)
        if changes.keys() - {"allowance", "lines"}:
            vars(other).pop("_view", None)
        return other

    def steps_at(self, index: Array) -> Steps:
        """The steps with these numbers. Their noise includes the allowance."""
        inside = index.dtype.kind == "i" and ((index >= 0) & (index < self.steps)).all()
        if index.ndim != 1 or not inside:
            raise InputError("the steps that are named are not in the data.")
        steps = self._recorded(index)
        if self.allowance:
            steps = self.with_allowance(steps, self.allowance.step)
        return steps if self.mode_codes is None else steps._replace(labels=self.mode_codes[index])

    def with_allowance(self, steps: Steps, misfit: Misfit) -> Steps:
        """The steps, with this misfit and the record's rounding added to their noise."""
        x_noise, y_noise = steps.x_noise, steps.y_noise + misfit.at(row_norms(steps.x))
        if rounding := self.allowance.rounding:
            scales = self.regressor_scales
            x_noise = x_noise + row_norms(rounding.before.errors(steps.x / scales) * scales)
            y_noise = y_noise + row_norms(rounding.after.errors(steps.y))
        return steps._replace(x_noise=x_noise, y_noise=y_noise)

    def all_steps(self, most: int | None = None) -> Iterator[Steps]:
        """In chunks: every step, or about `most` of them."""
        if most is None or self.steps <= most:
            return map(self.steps_at, chunks(self.steps))
        numbers = spread(self.steps, most)
        return (self.steps_at(numbers[chunk]) for chunk in chunks(len(numbers)))

    def some_steps(self, most: int) -> Steps:
        """About `most` steps. Up to half are early ones, since later ones may crowd or die out."""
        if self.steps == len(self):
            return self.steps_at(spread(self.steps, most))
        firsts = self.first_steps[spread(len(self), most // 2)]
        early = (firsts[:, None] + np.arange(max(1, most // 2 // len(firsts)))).ravel()
        others = spread(self.steps, most - len(early))
        return self.steps_at(np.union1d(early[early < self.steps], others))

    def pool(self, numbers: Array) -> Array:
        """As many of these steps as a search holds: a spread, the largest, some of each label."""
        if len(numbers) <= 2 * POOL:
            return numbers
        batches = (self.steps_at(numbers[chunk]) for chunk in chunks(len(numbers)))
        lengths = np.concatenate([row_norms(steps.x) for steps in batches])
        kept = [spread(len(numbers), POOL), np.argpartition(-lengths, POOL // 2)[: POOL // 2]]
        labels = None if self.mode_codes is None else self.mode_codes[numbers]
        for own in (np.flatnonzero(labels == code) for code in range(len(self.mode_names))):
            kept += [
                own[spread(len(own), POOL // 10)],
                own[np.argsort(-lengths[own])[: POOL // 10]],
            ]
        return np.asarray(numbers[np.unique(np.concatenate(kept))])

    def rows(self) -> Rows:
        """All the steps as a regression: `.x`, `.y` and `.labels`, in the order of the runs."""
        return self.rows_of(self.steps_at(np.arange(self.steps)))

    def rows_of(self, steps: Steps, errors: Array | None = None) -> Rows:
        """Some steps as an estimator takes them: in the units of the record."""
        follows = (np.diff(steps.runs, prepend=-1) == 0) & (np.diff(steps.times, prepend=0) == 1)
        labels = None if self.mode_codes is None else steps.labels
        x = steps.x / self.regressor_scales
        return Rows(x, steps.y, labels, streaks(follows), errors, self.offset, self.stack)


class Word(str):
    """Labels in order of time. In a message it reads as they do, with no quotes of its own."""

    __slots__ = ()
    __repr__ = str.__str__


def spelled(labels: Iterable[Label]) -> str:
    """A word in the user's labels, in order of time."""
    return Word(", ".join(map(repr, labels)))
