"""The abstract bound on the modes of a log."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from ..common.arrays import Array
from ..data.record import Record
from ..errors import InputError
from ..proof.logs.step_errors import Region
from ..registry import resolve, short_name


class ModeBound(ABC):
    """Turns fitted modes into regions that hold the true ones. The white box does the rest.

    A subclass fills `regions`. The defaults of the attributes are the cautious ones.

    Attributes
    ----------
    spends_risk
        The regions may be wrong with probability `risk`. With False they are certain, and so is
        the certificate.
    covers
        The regions together hold every true mode, even one that never showed, though a region may
        hold none. They then give only the upper bound.
    handles_rounding
        The proof includes the rounding that the library has found in the log. If not, it is added
        to `log.disturbance`, and that of the states to `log.noise` too.
    assumptions
        Sentences for the certificate, on what the proof assumes beyond what the log states.
        One may be given as plain text.
    averages_errors
        The regions shrink as `1/√N`, because random errors have mean zero over the recorded steps.
        The library then tests whether the runs end on their readings.
    needs_independent_noise
        The proof needs inputs, modes and ends of runs that do not depend on the latest sensor
        noise. The library then tests for that.
    needs_only_excitation
        It declines a mode only for want of steps or of excitation, so the library may name that
        cause.
    """

    _kind: ClassVar[str] = "bound"

    spends_risk: ClassVar[bool] = True
    covers: ClassVar[bool] = False
    handles_rounding: ClassVar[bool] = False
    assumptions: ClassVar[tuple[str, ...] | str] = ()
    averages_errors: ClassVar[bool] = False
    needs_independent_noise: ClassVar[bool] = False
    needs_only_excitation: ClassVar[bool] = False

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @abstractmethod
    def regions(self, log: Record, centres: Array, risk: float) -> Sequence[Region | None]:
        """Hook: for each centre a region that holds a true mode, or None if there is no telling.

        With labels it is the mode of that label. Without, each region must hold another mode. All
        hold together, except with probability `risk`, however poor the centres are. `verify` calls
        this again, so keep it a pure function.
        """

    def check(self, log: Record) -> None:
        """Optional hook: raise `InputError` if there is no proof for this log."""
        if log.random_starts:
            raise InputError(f"{self.title} takes a Log. Wrap the runs in Log(data.states, ...).")

    def assumptions_for(self, log: Record) -> tuple[str, ...]:
        """Optional hook, for `assumptions` that quote what the log states."""
        stated = self.assumptions
        return (stated,) if isinstance(stated, str) and stated else tuple(stated)

    def training_size(self, steps: int, parameters: int) -> int | None:
        """Optional hook: the estimator sees only so many first steps. None shows it all of them."""
        return None

    def search(
        self, log: Record, centres: Array, risk: float, seen: Array, unseen: Array
    ) -> tuple["ModeBound", Array]:
        """Optional hook, for work that `verify` need not repeat: the bound and centres to store.

        What it finds goes into the arguments of the bound that it returns. `seen` numbers the steps
        that the centres were fitted to, and `unseen` those that `training_size` held back.
        """
        return self, centres

    def assumed_errors(self, log: Record, risk: float) -> Record:
        """Optional hook: the log with any further bound on its errors that the regions rest on."""
        return log

    @property
    def summed_modes(self) -> frozenset[int]:
        """Optional hook: the modes whose regions rest on sums of steps under bounded errors."""
        return frozenset()

    @property
    def sums_steps(self) -> bool:
        """Optional hook: whether an input that shows only in sums of steps counts as excitation."""
        return bool(self.summed_modes)

    @property
    def title(self) -> str:
        """What a certificate calls the method."""
        return short_name(self)


def as_optional_mode_bound(value: ModeBound | str | None) -> ModeBound | None:
    """One of this kind, from an instance or a name. None leaves the choice to the library."""
    if value is None or isinstance(value := resolve("bound", value), ModeBound):
        return value
    raise InputError(
        f"{type(value).__name__} needs runs from fresh, uniformly random states, and a certifier "
        "that fits a function to them. For fitted modes, give a ModeBound or none."
    )
