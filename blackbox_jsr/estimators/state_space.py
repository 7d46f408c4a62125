"""A switched state-space model, the abstract estimator that fits one, and its predictor."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.linalg import lapack

from ..common import checks
from ..common.arrays import Array, error_root, orthonormaliser
from ..data.rows import Rows, streaks
from ..errors import InputError
from .base import read_only


@attrs.frozen(init=False, eq=False)
class StateSpace:
    """The model `x⁺ = A_j·x + B_j·u + K_j·e` and `y = C·x + d + e`, where `j` is the mode.

    Attributes
    ----------
    A, B
        Shapes `(q, n, n)` and `(q, n, m)`; with one mode the first axis may be left out. If the
        log has an offset, `B` has one more column, `c`.
    C
        Shape `(p, n)`, for all the modes.
    K
        The gains of the predictor, shape `(q, n, p)`. With None, the library fits them.
    d
        The outputs at `x = 0`, shape `(p,)`. None means 0.
    """

    A: Array
    B: Array
    C: Array
    K: Array | None
    d: Array | None

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        K: ArrayLike | None = None,
        d: ArrayLike | None = None,
    ) -> None:
        self.__attrs_init__(
            _finite(A, "A", 3),
            _finite(B, "B", 3),
            _finite(C, "C", 2),
            None if K is None else _finite(K, "K", 3),
            None if d is None else _finite(d, "d", 1),
        )


def _finite(value: ArrayLike, name: str, dimensions: int) -> Array:
    """With ones before its shape, up to so many dimensions: one mode needs no axis of its own."""
    array = checks.real_array(value, name).astype(float)
    if not np.isfinite(array).all():
        raise InputError(f"{name} of the StateSpace has NaN or inf.")
    return array.reshape((1,) * (dimensions - array.ndim) + array.shape)


class StateSpaceEstimator(ABC):
    """Fits a `StateSpace` to outputs, for `estimate`. A subclass fills `fit`."""

    _kind: ClassVar[str] = "estimator"

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @abstractmethod
    def fit(
        self, rows: Rows, order: int, modes: int, rng: np.random.Generator, start: StateSpace | None
    ) -> StateSpace:
        """Hook: a model with `order` states and `modes` modes, in the order of the labels.

        Each row of `rows.x` has an output, then the inputs beside it, then a 1 with an offset.
        `rows.y` has the next output. `start` may be ignored: it is None, or an earlier fit to
        similar rows, of this order or one less. All randomness must come from `rng`.
        """


def fit_state_space(
    estimator: StateSpaceEstimator,
    rows: Rows,
    order: int,
    modes: int,
    rng: np.random.Generator,
    start: StateSpace | None = None,
) -> StateSpace:
    """What an estimator fits, checked. It gets the rows read-only."""
    name = f"{type(estimator).__name__}.fit"
    model = estimator.fit(read_only(rows), order, modes, rng, start)
    if not isinstance(model, StateSpace):
        raise InputError(f"{name} returned {type(model).__name__}. Return StateSpace(A, B, C).")
    outputs = rows.y.shape[1]
    shapes = {
        "A": (modes, order, order),
        "B": (modes, order, rows.x.shape[1] - outputs),
        "C": (outputs, order),
        "K": (modes, order, outputs),
        "d": (outputs,),
    }
    for field, shape in shapes.items():
        if (array := getattr(model, field)) is not None and array.shape != shape:
            offset = " Its last column is for the offset." * (field == "B" and rows.offset)
            raise InputError(
                f"{name} returned {field} of shape {array.shape}. It must be {shape}.{offset}"
            )
    return model


# The one-step predictor of a switched state-space model, its errors, and their derivatives.
#
#     x̂⁺ = F_j·x̂ + K_j·(y − d) + B_j·u,        ŷ = C·x̂ + d,        F_j = A_j − K_j·C.
#
# It stays stable when the plant is not. Each run has an initial state of its own, which is fitted
# by least squares and projected out of the derivatives.
#
# References: Ljung, System Identification: Theory for the User, 2nd ed., 1999, sections 4.3 and
# 10.3.


PIECE = 50_000  # rows. A longer run is cut, which bounds the memory and costs `n` of its outputs.
MEMORIES, FORGOTTEN = (64, 512, 4096, PIECE), 1e-13  # steps; and a response that is rounding
UNSEEN = 1e-12  # of the best: a direction of an initial state that shows less is left at zero


class Predictor(NamedTuple):
    """The matrices of a `StateSpace`, none of them left out."""

    A: Array
    B: Array
    C: Array
    K: Array
    d: Array

    @property
    def F(self) -> Array:
        """The predictor's own dynamics."""
        return np.asarray(self.A - self.K @ self.C)

    @property
    def state_space(self) -> StateSpace:
        """As an estimator returns it."""
        return StateSpace(*self)

    def growth(self, rows: Rows) -> float:
        """The spectral radius of the product of the `F` along the labels, as in one long run."""
        factors, identity = self.F[labels_of(rows)[:PIECE]], np.eye(self.A.shape[1])[None]
        with np.errstate(all="ignore"):
            if len(self.A) == 1:
                factors = np.linalg.matrix_power(self.F, len(factors))
            while len(factors) > 1:
                even = np.concatenate([factors, identity[: len(factors) % 2]])
                factors = even[1::2] @ even[::2]
        finite = np.isfinite(factors).all()
        return float(np.abs(np.linalg.eigvals(factors)).max()) if finite else math.inf

    def in_basis(self, transform: Array) -> Self:
        """The same predictor, with the state `transform·x`."""
        inverse = np.linalg.inv(transform)
        A, B, C, K, d = self
        return type(self)(transform @ A @ inverse, transform @ B, C @ inverse, transform @ K, d)


class FreeResponses(NamedTuple):
    """How the states of some `rows` depend on the initial states of their `runs`."""

    rows: Array  # those that come before it has died out
    runs: Array
    matrices: Array

    @classmethod
    def of(cls, dynamics: Array, follows: Array) -> Self:
        """For each row's `F`. Most predictors forget fast, so first try a short memory."""
        times, identity = streaks(follows), np.eye(dynamics.shape[1])
        for memory in MEMORIES:
            rows = np.flatnonzero(times <= memory)
            matrices = solve_recursion(dynamics[rows], identity * ~follows[rows, None, None])
            if np.abs(matrices[times[rows] == memory]).max(initial=0) < FORGOTTEN:
                break
        return cls(rows, np.cumsum(~follows[rows]) - 1, matrices)

    def within(self, piece: slice) -> Self:
        """For these rows alone, which begin a run."""
        own = (piece.start <= self.rows) & (self.rows < piece.stop)
        runs = self.runs[own]
        return type(self)(self.rows[own] - piece.start, runs - runs[0], self.matrices[own])

    def explained(self, readout: Array, outputs: Array) -> Array:
        """The free responses whose `readout` is nearest `outputs`, of shape `(N, p, columns)`."""
        seen, wanted = readout @ self.matrices, outputs[self.rows]
        firsts = np.flatnonzero(np.diff(self.runs, prepend=-1))
        gram = np.add.reduceat(seen.mT @ seen, firsts)
        if len(firsts) == 1:  # the usual case, as one product
            pulls = np.tensordot(seen, wanted, ((0, 1), (0, 1)))[None]
        else:
            pulls = np.add.reduceat(seen.mT @ wanted, firsts)
        initial = np.linalg.pinv(gram, UNSEEN, hermitian=True) @ pulls
        return np.asarray(self.matrices @ (initial if len(firsts) == 1 else initial[self.runs]))


@attrs.frozen(eq=False, slots=False)
class Prediction:
    """A predictor's run over the rows."""

    predictor: Predictor
    rows: Rows
    follows: Array  # whether each row carries on from the one above
    states: Array  # `x̂` after each row, which predicts its `y`
    free: FreeResponses

    @classmethod
    def of(cls, predictor: Predictor, rows: Rows, whitener: Array | None = None) -> Self:
        """The initial states minimise the errors times `whitener`: by default, relative ones."""
        _, B, C, K, d = predictor
        labels = labels_of(rows)
        follows = (rows.history > 0) & (np.arange(len(rows)) % PIECE > 0)
        dynamics = predictor.F[labels] * follows[:, None, None]
        signals = rows.x - np.append(d, np.zeros(B.shape[2]))
        forcing = by_label(np.concatenate([K, B], axis=2), labels, signals)
        states = solve_recursion(dynamics, forcing[..., None])[..., 0]

        if whitener is None:
            whitener = np.diag(1 / np.abs(rows.y - d).max(axis=0).clip(1e-150))
        free, errors = FreeResponses.of(dynamics, follows), (rows.y - d - states @ C.T) @ whitener.T
        states[free.rows] += free.explained(whitener @ C, errors[..., None])[..., 0]
        return cls(predictor, rows, follows, states, free)

    @cached_property
    def errors(self) -> Array:
        """`y − ŷ`."""
        return np.asarray(self.rows.y - self.predictor.d - self.states @ self.predictor.C.T)

    @cached_property
    def whitener(self) -> Array:
        """The inverse of a root of the errors' covariance."""
        covariance = self.errors.T @ self.errors / len(self.errors)
        return np.linalg.inv(error_root(covariance, self.rows.y))

    @property
    def cost(self) -> float:
        """`N·log det` of that covariance: minus twice the log likelihood, but for a constant."""
        return float(-2 * len(self.errors) * np.log(self.whitener.diagonal()).sum())

    @cached_property
    def regressors(self) -> Array:
        """What each row's `[A B K]` multiplies: `x̂`, `u` and `e`. It is 0 where a run begins."""
        states, errors = (np.roll(values, 1, axis=0) for values in (self.states, self.errors))
        inputs = self.rows.x[:, self.errors.shape[1] :]
        return np.asarray(np.hstack([states, inputs, errors]) * self.follows[:, None])

    # The parameters are the changes of each `[A B K]`, and then of `C` with `F` held fixed. They
    # are taken in coordinates in which the signals that they multiply are orthonormal, so that
    # neither units nor signals that nearly repeat each other matter.

    @cached_property
    def _bases(self) -> tuple[list[Array], Array]:
        labels, modes = labels_of(self.rows), range(len(self.predictor.A))
        of_modes = [orthonormaliser(self.regressors[labels == mode]) for mode in modes]
        return of_modes, orthonormaliser(self.states)

    def derivatives(self) -> Iterator[tuple[slice, Array]]:
        """For each piece of the rows, those of the whitened `ŷ`: shape `(rows, p, parameters)`."""
        (of_modes, of_states), readout = self._bases, self.whitener @ self.predictor.C
        for piece in (slice(first, first + PIECE) for first in range(0, len(self.rows), PIECE)):
            labels, follows = labels_of(self.rows)[piece], self.follows[piece]
            signals = [
                self.regressors[piece] @ basis * (labels == mode)[:, None]
                for mode, basis in enumerate(of_modes)
            ]
            dynamics = self.predictor.F[labels] * follows[:, None, None]
            through_states = output_responses(dynamics, readout, np.hstack(signals))
            direct = np.kron(np.eye(len(readout)), (self.states[piece] @ of_states)[:, None])
            both = np.concatenate([through_states, direct], axis=2)
            free = self.free.within(piece)
            both[free.rows] -= readout @ free.explained(readout, both)
            yield piece, both

    def changes(self, steps: Array) -> tuple[Array, Array]:
        """Those of `[A B K]` and of `C`, to first order, for each row of parameters."""
        (of_modes, of_states), (outputs, n) = self._bases, self.predictor.C.shape
        ends = np.cumsum([basis.shape[1] for basis in of_modes])
        of_dynamics, of_readout = np.split(steps, [n * ends[-1]], axis=1)
        parts = np.split(of_dynamics.reshape(len(steps), n, ends[-1]), ends[:-1], axis=2)
        modes = np.stack([part @ basis.T for part, basis in zip(parts, of_modes, strict=True)], 1)
        white = of_readout.reshape(len(steps), outputs, of_states.shape[1]) @ of_states.T
        readouts = np.linalg.inv(self.whitener) @ white
        modes[..., :n] += self.predictor.K @ readouts[:, None]
        return modes, readouts

    def gain_directions(self) -> Array:
        """Columns that span the changes of the parameters which move `K` alone."""
        (of_modes, of_states), (outputs, n) = self._bases, self.predictor.C.shape
        of_gains = linalg.block_diag(*(linalg.null_space(basis[:-outputs]) for basis in of_modes))
        return np.pad(np.kron(np.eye(n), of_gains), [(0, outputs * of_states.shape[1]), (0, 0)])

    def moved(self, step: Array) -> Predictor:
        """The predictor after this change of the parameters."""
        A, B, C, K, d = self.predictor
        (modes,), (dC,) = self.changes(step[None])
        dA, dB, dK = np.split(modes, np.cumsum([A.shape[2], B.shape[2]]), axis=2)
        return Predictor(A + dA + dK @ dC, B + dB, C + dC, K + dK, d)


def labels_of(rows: Rows) -> Array:
    """The mode of each row; 0 if there are no labels."""
    return np.zeros(len(rows), int) if rows.labels is None else rows.labels


def by_label(matrices: Array, labels: Array, vectors: Array) -> Array:
    """Each row of `vectors`, times the matrix of its label."""
    return np.asarray((vectors @ matrices.mT)[labels, np.arange(len(labels))])


# The recursion `x[t] = F[t]·x[t−1] + b[t]` from zero, without a Python loop over all the steps.


# Added to `b`. A response that dies out would otherwise end in subnormal numbers, which are slow.
NOT_SUBNORMAL = 1e-100


def solve_recursion(matrices: Array, forcing: Array) -> Array:
    """`x`, for `F` of shape `(N, n, n)` and `b` of shape `(N, n, columns)`.

    All the steps together are one banded triangular system.
    """
    steps, n, columns = forcing.shape
    band = np.zeros((steps, n, 2 * n))
    for column in range(n):
        band[:-1, column, n - column : 2 * n - column] = -matrices[1:, :, column]
    right = np.add(forcing.reshape(-1, columns), NOT_SUBNORMAL, order="F")
    solution = lapack.dtbtrs(band.reshape(-1, 2 * n).T, right, "L", diag="U", overwrite_b=True)[0]
    return np.asarray(solution.reshape(steps, n, columns))


def output_responses(matrices: Array, readout: Array, signals: Array) -> Array:
    """`readout·x` when each of the `k` signals drives each state: shape `(N, p, n·k)`.

    With so many columns, matrix products beat the banded solver several times. The steps are cut
    into `√N` blocks that advance side by side from zero, each with its transition matrix. What a
    block inherits from the one before is added afterwards.
    """
    (steps, count), (outputs, n) = signals.shape, readout.shape
    length, width = math.isqrt(steps) + 1, n * count
    blocks = -(-steps // length)

    def by_block(values: Array) -> Array:
        padded = np.zeros((blocks * length, *values.shape[1:]))
        padded[:steps] = values
        return padded.reshape(blocks, length, *values.shape[1:])

    matrices, signals = by_block(matrices), by_block(signals)
    states = np.zeros((blocks, n, width + n))
    states[:, :, width:] = np.eye(n)
    seen = np.empty((blocks, length, outputs, width + n))
    for step in range(length):
        states = matrices[:, step] @ states
        driven = np.einsum("biik->bik", states[..., :width].reshape(blocks, n, n, count))  # a view
        driven += signals[:, step, None]
        np.matmul(readout, states, out=seen[:, step])

    inherited = np.zeros((blocks, n, width))
    for block, last in enumerate(states[:-1]):
        inherited[block + 1] = last[:, :width] + last[:, width:] @ inherited[block]
    seen = seen.reshape(blocks, length * outputs, width + n)
    responses = seen[..., width:] @ inherited
    responses += seen[..., :width]
    return np.asarray(responses.reshape(blocks * length, outputs, width)[:steps])
