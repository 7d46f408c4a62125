"""The data that a certificate speaks of."""

from typing import Any

import attrs

from ..data.noise import Noise
from ..data.record import Record
from ..data.trajectories import Trajectories

OF_A_LOG = "disturbance", "disturbance_std", "offset", "lags", "noise_std", "order"


@attrs.frozen
class LogDetails:
    """What only a log has."""

    inputs: int
    labelled: bool
    disturbance: Noise
    disturbance_std: Noise
    offset: bool
    lags: int
    noise_std: Noise
    order: int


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
    fed_back: bool = False
    log: LogDetails | None = None

    @classmethod
    def of(cls, data: Record) -> "Provenance":
        """Describe a data set."""
        shared: dict[str, Any] = {
            "sha256": data.digest(),
            "trajectories": len(data),
            "dimension": data.dimension,
        }
        if isinstance(data, Trajectories):
            own: dict[str, Any] = {
                name: getattr(data, name)
                for name in ("length", "origin", "assume_uniform", "fed_back")
            }
            return cls(**shared | own | attrs.asdict(data.assumed))
        inputs, labelled = len(data.input_scales) - data.offset, data.mode_codes is not None
        log = LogDetails(inputs, labelled, *(getattr(data, name) for name in OF_A_LOG))
        assumed = {name: getattr(data, name) for name in ("modes", "noise", "min_mode_probability")}
        return cls(**shared | assumed, length=data.steps, log=log)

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
        return common | {name: getattr(self.log, name) for name in OF_A_LOG}

    @property
    def extent(self) -> str:
        """How much data there is, in words."""
        if self.log is None:
            return f"of length {self.length}"
        return f"run{'s' * (self.trajectories > 1)} of a log, with {self.length} steps"
