"""A switched state-space model, and the abstract estimator that fits one to outputs."""

from abc import ABC, abstractmethod
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array
from ..data.rows import Rows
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
    array = _checks.real_array(value, name).astype(float)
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
