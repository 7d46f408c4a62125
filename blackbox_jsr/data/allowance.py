"""Small errors that nobody declared, counted as noise."""

import attrs
import numpy as np

from .._arrays import Array


@attrs.frozen
class Misfit:
    """A state is within `absolute + relative·|x|` of what the modes make of the earlier `x`."""

    absolute: float = 0.0
    relative: float = 0.0
    # If given, each state's share of the relative part is this much smaller.
    shape: tuple[float, ...] | None = None

    def __attrs_post_init__(self) -> None:
        if not (
            self.absolute >= 0
            and self.relative >= 0
            and all(0 <= one <= 1 for one in self.shape or ())
        ):
            raise ValueError("an allowance is negative")

    def __bool__(self) -> bool:
        return bool(self.absolute or self.relative)

    def __add__(self, other: "Misfit") -> "Misfit":
        return Misfit(
            self.absolute + other.absolute, self.relative + other.relative, self._shape_with(other)
        )

    def __or__(self, other: "Misfit") -> "Misfit":
        return Misfit(
            max(self.absolute, other.absolute),
            max(self.relative, other.relative),
            self._shape_with(other),
        )

    def at(self, lengths: Array | float) -> Array | float:
        """The error after states of these lengths."""
        return self.absolute + self.relative * lengths

    def through(self, matrix: Array, lengths: Array) -> Array | float:
        """The same for the error's image under a matrix."""
        if not self:
            return 0.0
        whole, shaped = (float(np.linalg.norm(matrix * one, 2)) for one in (1, self.shape or 1))
        return self.absolute * whole + self.relative * shaped * lengths

    def _shape_with(self, other: "Misfit") -> tuple[float, ...] | None:
        return None if self.relative and other.relative else self.shape or other.shape


@attrs.frozen
class Allowance:
    """The misfit allowed over one recorded step, and from one end of a trajectory to the other."""

    step: Misfit = Misfit()
    ends: Misfit = Misfit()

    def __bool__(self) -> bool:
        return bool(self.step or self.ends)

    def __add__(self, other: "Allowance") -> "Allowance":
        return Allowance(self.step + other.step, self.ends + other.ends)

    def __or__(self, other: "Allowance") -> "Allowance":
        return Allowance(self.step | other.step, self.ends | other.ends)
