"""The abstract mode estimator."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.arrays import Array
from ..data.rows import Rows
from ..errors import InputError
from ..registry import resolve

LARGEST_ENTRY = 1e100  # the bounds square the modes and multiply them, which must not overflow


class ModeEstimator(ABC):
    """Fits modes to the steps of a record. A subclass fills `fit`.

    It needs no proof. Every bound checks the fitted modes against the record, so a poor fit can
    loosen a certificate and cannot falsify it.
    """

    _kind: ClassVar[str] = "estimator"

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @abstractmethod
    def fit(self, rows: Rows, modes: int, rng: np.random.Generator) -> ArrayLike:
        """Hook: matrices `Θ = [A B c]` of shape `(q, n, k)`, for which `y ≈ Θ·x` in each row.

        With labels there are `modes` of them, in the order of the labels. Without, there may be
        fewer. All randomness must come from `rng`.
        """

    def instruments(self, rows: Rows, modes: int) -> Array | None:
        """Optional hook: rows `z` to which the fit leaves its residuals orthogonal, if not `x`.

        `estimate` takes its interval from them, and then allows the residuals the correlation
        that sensor noise gives them.
        """
        return None


def fit_modes(estimator: ModeEstimator, rows: Rows, modes: int, rng: np.random.Generator) -> Array:
    """What an estimator fits, checked. It gets the rows read-only."""
    name = f"{type(estimator).__name__}.fit"
    found = estimator.fit(read_only(rows), modes, rng)
    fitted = checks.real_array(found, f"What {name} returned").astype(float)
    n, k = rows.y.shape[1], rows.x.shape[1]
    fewest = 1 if rows.labels is None else modes
    if fitted.shape[1:] != (n, k) or not fewest <= len(fitted) <= modes:
        count = f"at most {modes}" if rows.labels is None else f"{modes}, one for each label"
        raise InputError(
            f"{name} returned shape {fitted.shape}. It must be (q, {n}, {k}), where q is {count}."
        )
    if not np.isfinite(fitted).all():
        raise InputError(f"{name} returned NaN or inf. Return zeros for what it cannot fit.")
    return fitted.clip(-LARGEST_ENTRY, LARGEST_ENTRY)


def as_optional_estimator(value: ModeEstimator | str | None) -> ModeEstimator | None:
    """An estimator, from an instance or a name. None leaves the choice to the library."""
    estimator = None if value is None else resolve("estimator", value)
    if estimator is None or isinstance(estimator, ModeEstimator):
        return estimator
    raise InputError(
        f"{type(estimator).__name__} fits a state-space model, which serves estimate alone. Leave "
        "the estimator out, or use estimate."
    )


def read_only(rows: Rows) -> Rows:
    """Views of the arrays, through which an estimator cannot change the log."""
    views: dict[str, Any] = {}
    for field in ("x", "y", "labels", "history", "errors"):
        if (array := getattr(rows, field)) is not None:
            views[field] = array.view()
            views[field].flags.writeable = False
    return attrs.evolve(rows, **views)
