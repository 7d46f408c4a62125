"""Every assumption in words: those of the table in docs/guarantee.md."""

from collections.abc import Iterable
from typing import NamedTuple

from .model import Model
from .trajectories import Trajectories

LINEAR = "the system is linear, its whole state is recorded, and its modes are few"
EXACT = "states are recorded without noise"
NOISY = "initial states are exact, and later ones are within the noise of the truth"
FED_BACK = "initial states are exact, and each step adds at most the noise"
INDEPENDENT = "runs are independent of each other"
ODDS = "at each step no mode is too unlikely, whatever the state and the past"
UNIFORM = "initial directions are uniformly random"
DENSE = "initial directions are random, with no direction too unlikely"
STEERED = "the black box runs from the initial states that it is given"
PROMISE = "the function was chosen without seeing this data, as the user promises"
OVERRIDE = "override: the initial directions were not tested (assume_uniform)"


class Premises(NamedTuple):
    """What each end of a bracket rests on."""

    lower: tuple[str, ...] = ()
    upper: tuple[str, ...] = ()

    def lines(self) -> tuple[str, ...]:
        """Each sentence once, led by the name of an end if only that one needs it."""
        return (
            *(text for text in self.upper if text in self.lower),
            *_only("upper", self.upper, self.lower),
            *_only("lower", self.lower, self.upper),
        )


def _only(end: str, own: Iterable[str], other: tuple[str, ...]) -> list[str]:
    return [f"{end} end: {text}" for text in own if text not in other]


def of_the_system(data: Trajectories) -> tuple[str, ...]:
    """What every bound assumes."""
    noise = f"{FED_BACK if data.fed_back else NOISY} (noise={data.noise:g})"
    return f"{LINEAR} (modes={data.modes})", noise if data.noise else EXACT


def of_the_sampling(data: Trajectories) -> tuple[str, ...]:
    """What a bound that spends risk assumes, besides."""
    directions = STEERED if data.origin == "adaptive" else _directions(data.assumed)
    odds = f"{ODDS} (min_mode_probability={data.min_mode_probability:g})"
    return (INDEPENDENT, odds, directions, *[OVERRIDE] * data.assume_uniform)


def _directions(model: Model) -> str:
    return UNIFORM if model.min_density == 1 else f"{DENSE} (min_density={model.min_density:g})"
