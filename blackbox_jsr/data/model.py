"""What is assumed of a black box and of how it was sampled."""

from typing import Any

import attrs

from .. import _checks
from ..errors import InputError
from .noise import Noise, checked, radius


def _modes(value: object) -> int:
    return _checks.whole_number(value, "modes")


def _noise(value: Any) -> Noise:
    return checked(value)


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
    noise: Noise = attrs.field(default=0.0, converter=_noise)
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

    @property
    def noise_radius(self) -> float:
        """The largest length of the noise."""
        return radius(self.noise)

    def weight(self, length: int) -> float:
        """Least probability of a mode sequence, times the least density of directions (`w`)."""
        return self.min_density * self.mode_probability**length
