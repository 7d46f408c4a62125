"""The data that a certificate speaks of."""

from typing import Any

import attrs

from ..data.log import Log
from ..data.noise import Noise
from ..data.steps import Record


@attrs.frozen
class LogDetails:
    """What only a log has."""

    inputs: int
    labelled: bool
    disturbance: Noise
    disturbance_std: Noise
    offset: bool
    lags: int


@attrs.frozen
class Provenance:
    """The hash and shape of the data, with what was assumed of it."""

    sha256: str
    trajectories: int
    length: int  # of a trajectory, or of all the runs of a log together
    dimension: int
    modes: int
    noise: Noise
    min_mode_probability: float | None
    min_density: float = 1.0
    origin: str = "log"
    assume_uniform: bool = False
    fed_back: bool = attrs.field(default=False, metadata={"since": 2})
    log: LogDetails | None = attrs.field(default=None, metadata={"since": 2})

    @classmethod
    def of(cls, data: Record) -> "Provenance":
        """Describe a data set."""
        if isinstance(data, Log):
            errors = data.disturbance, data.disturbance_std
            details = LogDetails(
                data.input_rows.shape[1],
                data.mode_codes is not None,
                *errors,
                data.offset,
                data.lags,
            )
            shape = len(data), data.steps, data.dimension
            return cls(
                data.digest(),
                *shape,
                data.modes,
                data.noise,
                data.min_mode_probability,
                log=details,
            )
        return cls(
            sha256=data.digest(),
            trajectories=len(data),
            length=data.length,
            dimension=data.dimension,
            origin=data.origin,
            assume_uniform=data.assume_uniform,
            fed_back=data.fed_back,
            **attrs.asdict(data.assumed),
        )

    @property
    def assumed(self) -> dict[str, Any]:
        """The assumptions, as arguments of the data's class."""
        common = {
            "modes": self.modes,
            "noise": self.noise,
            "min_mode_probability": self.min_mode_probability,
        }
        if self.log is None:
            odds = self.min_mode_probability or 1 / max(self.modes, 1)
            return common | {"min_mode_probability": odds, "min_density": self.min_density}
        names = "disturbance", "disturbance_std", "offset", "lags"
        return common | {name: getattr(self.log, name) for name in names}

    @property
    def extent(self) -> str:
        """How much data there is, in words."""
        return (
            f"of length {self.length}"
            if self.log is None
            else f"run{'s' * (self.trajectories > 1)} of a log, with {self.length} steps"
        )
