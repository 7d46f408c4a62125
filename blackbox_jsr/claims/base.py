"""One step of a certificate's argument."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import attrs

from ..data.pairs import Pairs
from ..data.trajectories import Trajectories
from ..templates.function import LyapunovFunction

SMALLEST = 5e-324


class Finding(NamedTuple):
    """What a claim gives on the data. `reason` and `samples_needed` explain an infinite end."""

    lower: float = 0.0
    upper: float = math.inf
    rate: float = math.inf
    reason: str = ""
    samples_needed: int | None = None


@attrs.frozen(eq=False, kw_only=True)
class Claim(ABC):
    """All that some bounds are computed from, besides the data. They fail with at most `risk`.

    Issuing a certificate and verifying it both go through `evaluate`, which calls no solver.
    """

    kind: ClassVar[str]

    risk: float
    samples: int  # how many had been drawn when the claim was made

    @abstractmethod
    def evaluate(self, data: Trajectories) -> Finding:
        """Compute the bounds."""

    @property
    @abstractmethod
    def method(self) -> str:
        """A few words that name the argument."""

    def function(self, dimension: int) -> LyapunovFunction | None:
        """The Lyapunov function behind the upper bound."""
        return None

    def validation(self, data: Trajectories) -> Pairs | None:
        """The samples whose directions must be uniform, if the claim spends any risk."""
        return None

    def assumptions(self) -> tuple[str, ...]:
        """What the upper bound assumes beyond the sampling model."""
        return ()

    def unverified(self) -> tuple[str, ...]:
        """What `evaluate` has to take on trust."""
        return ()


def root(growth: float, length: int) -> float:
    """The rate per step. Over several steps a state may have underflowed, so 0 is not 0."""
    return growth if length == 1 else float((growth + 4 * SMALLEST) ** (1 / length))
