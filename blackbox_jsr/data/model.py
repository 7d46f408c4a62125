"""What is assumed of a black box and of how it was sampled."""

import attrs

from .. import _checks
from ..errors import InputError


def _modes(value: object) -> int:
    return _checks.whole_number(value, "modes")


def _noise(value: object) -> float:
    return _checks.number(value, "noise")


def _rarest(value: object) -> float | None:
    if value is None:
        return None
    return _checks.probability(value, "min_mode_probability", allow_one=True)


def _density(value: object) -> float:
    return _checks.probability(value, "min_density", allow_one=True)


@attrs.frozen
class Model:
    """The assumptions that every source of samples states. See `Trajectories` for each."""

    modes: int = attrs.field(converter=_modes)
    noise: float = attrs.field(default=0.0, converter=_noise)
    min_mode_probability: float | None = attrs.field(default=None, converter=_rarest)
    min_density: float = attrs.field(default=1.0, converter=_density)

    def __attrs_post_init__(self) -> None:
        if self.mode_probability * self.modes > 1 + 1e-9:
            raise InputError(
                f"min_mode_probability is {self.mode_probability:g}, but the rarest of "
                f"{self.modes} modes has probability at most {1 / self.modes:g}. "
                "Lower it, or lower modes."
            )

    @property
    def mode_probability(self) -> float:
        """Least probability of a mode at any step."""
        return self.min_mode_probability or 1 / self.modes

    def weight(self, length: int) -> float:
        """Least probability of a mode sequence, times the least density of directions (`w`)."""
        return self.min_density * self.mode_probability**length

    def statements(self) -> list[str]:
        """The assumptions in words."""
        if self.min_mode_probability is None:
            odds = "all equally likely"
        else:
            odds = f"each with probability at least {self.min_mode_probability:g}"
        if self.min_density == 1:
            spread = "uniform"
        else:
            spread = f"at least {self.min_density:g} times as dense as uniform everywhere"
        return [
            f"linear, with at most {self.modes} mode{'s' * (self.modes > 1)}, {odds}, "
            "drawn independently of the state and of each other",
            f"initial directions are independent and {spread}",
            f"initial states are exact, later ones are within {self.noise:g} of the true state"
            if self.noise
            else "states are recorded without noise",
        ]
