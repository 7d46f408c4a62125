"""Small errors that nobody declared, counted as noise."""

import attrs

from .._arrays import Array


@attrs.frozen
class Misfit:
    """A state is within `absolute + relative·|x|` of what the modes make of the earlier `x`."""

    absolute: float = 0.0
    relative: float = 0.0

    def __attrs_post_init__(self) -> None:
        if not (self.absolute >= 0 and self.relative >= 0):
            raise ValueError("an allowance is negative")

    def __bool__(self) -> bool:
        return bool(self.absolute or self.relative)

    def __add__(self, other: "Misfit") -> "Misfit":
        return Misfit(self.absolute + other.absolute, self.relative + other.relative)

    def __or__(self, other: "Misfit") -> "Misfit":
        return Misfit(max(self.absolute, other.absolute), max(self.relative, other.relative))

    def at(self, lengths: Array | float) -> Array | float:
        """The error after states of these lengths."""
        return self.absolute + self.relative * lengths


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
