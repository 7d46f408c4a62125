"""The abstract solver back end."""

from abc import ABC, abstractmethod

from .program import Program, Solution

MAX_ITERATIONS = 100


class Backend(ABC):
    """Hands a program to a solver. Nothing that it returns is trusted."""

    name: str

    def check_available(self) -> None:
        """Raise if the solver cannot be called at all."""
        return None

    @abstractmethod
    def solve(self, program: Program) -> Solution:
        """Solve within an iteration limit."""
