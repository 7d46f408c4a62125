"""The abstract family of Lyapunov functions."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from .. import _checks
from .._arrays import Array
from ..errors import InputError
from ..sphere import cap_angle, chord

MAX_PARAMETERS = 700


def optional_cap(value: object) -> float | None:
    """A checked `max_condition`."""
    return None if value is None else _checks.number(value, "max_condition", least=1.0)


@attrs.define(slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class LyapunovTemplate(ABC):
    """Functions `V(x) = features(x) @ parameters`, even and homogeneous of degree `degree`.

    A subclass fills `features`, `constraints` and `constants`, and sets `degree` if it is not
    1. The bounds speak of the gauge `ν = V ** (1 / degree)`.

    Parameters
    ----------
    max_condition
        The cap that `constraints` receives (the paper's `C`). None lets the library choose.
    """

    _kind: ClassVar[str] = "template"

    max_condition: float | None = attrs.field(default=None, kw_only=True, converter=optional_cap)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(max_condition={self.max_condition})"

    @property
    def degree(self) -> float:
        """The power in `V(t·x) = |t| ** degree · V(x)`."""
        return 1

    @abstractmethod
    def features(self, x: Array) -> Array:
        """Hook: shape `(N, k)`, for states `x` of shape `(N, n)`."""

    @abstractmethod
    def constraints(self, parameters: Any, cap: Any, dimension: int) -> Sequence[Any]:
        """Hook: PICOS constraints on the vector `parameters` and the scalar `cap`.

        They must keep `V` positive and bound the parameters, with more room for a larger cap.
        `cap` is a PICOS variable, so use it linearly, as in `parameters <= cap`.
        """

    @abstractmethod
    def constants(self, parameters: Array, dimension: int) -> tuple[float, float, float]:
        """Hook: `(a, b, L)`, where `a ≤ ν ≤ b` on the unit sphere and `ν` is `L`-Lipschitz."""

    def inflation(self, parameters: Array, mass: float, dimension: int) -> float:
        """Optional hook: how far the largest ratio `ν(Ax) / ν(x)` can exceed a level.

        The factor holds for every matrix `A` whose ratio exceeds that level on at most `mass`
        of the sphere, with `0 ≤ mass < 1`. This default needs only `constants`.
        """
        least, most, lipschitz = self.constants(parameters, dimension)
        shift = lipschitz * chord(cap_angle(mass, dimension)) / least
        room = 1 - shift * most / least
        return (1 + shift) / room if room > 0 else math.inf

    def size(self, dimension: int) -> int:
        """Optional hook: the number of parameters (`k`), if it is known without `features`."""
        shape = np.shape(self.features(np.full((2, dimension), dimension**-0.5)))
        if len(shape) != 2 or shape[0] != 2:
            raise InputError(
                f"{type(self).__name__}.features must return one row for each state, but gave "
                f"shape {shape} for 2 states."
            )
        return int(shape[1])

    # The rest is what the library asks of a template. Gram forms have better answers.

    @property
    def _monomial_degree(self) -> int | None:
        """`d`, if this is the whole SOS(d) family."""
        return None

    def _embed(self, x: Array) -> Array:
        """The part of `V(x)` that does not depend on the parameters."""
        return self.features(x)

    def _combine(self, parameters: Array, embedded: Array) -> Array:
        values: Array = embedded @ parameters
        return values

    def _condition(self, parameters: Array, dimension: int) -> float:
        least, most, _ = self.constants(parameters, dimension)
        return float((most / least) ** self.degree)

    def _gram(self, parameters: Array) -> Array | None:
        return None

    def _example(self, dimension: int, condition: float) -> Array | None:
        """Parameters with that condition and the worst inflation, if known without a solver."""
        return None

    def _domain_key(self, dimension: int) -> Hashable | None:
        """Equal for templates whose constraints are known to be equal."""
        return None

    def _noise_allowance(self, parameters: Array, y: Array, gauges: Array, noise: Array) -> Array:
        """An upper bound on `ν` within `noise` of each `y`, where `gauges` is `ν(y)`."""
        return gauges + self.constants(parameters, y.shape[1])[2] * noise

    def _sensitivity(
        self,
        parameters: Array,
        dimension: int,
        ratio: float,
        norm: float,
        angle: float,
        sharp: bool,
    ) -> float:
        """The largest ratio within `angle` of a state with ratio `ratio`, if `‖A‖ ≤ norm`."""
        least, _, lipschitz = self.constants(parameters, dimension)
        return ratio + (ratio + norm) * chord(angle) * lipschitz / least

    def _check_size(self, dimension: int) -> int:
        size = self.size(dimension)
        if size > MAX_PARAMETERS:
            raise InputError(
                f"{self!r} has {size if size < 10**12 else 'over 1e12'} parameters with "
                f"{dimension} states, and the limit is {MAX_PARAMETERS}. "
                f"{self._sizes_that_work(dimension)}"
            )
        return size

    def _sizes_that_work(self, dimension: int) -> str:
        for smaller in range(min(dimension - 1, MAX_PARAMETERS), 0, -1):
            try:
                if self.size(smaller) <= MAX_PARAMETERS:
                    return f"It fits up to {smaller} states."
            except (ValueError, IndexError):  # a template for one dimension only
                break
        return "Use fewer features."


# For subclasses whose own constructor does not call this one.
LyapunovTemplate.max_condition = None
