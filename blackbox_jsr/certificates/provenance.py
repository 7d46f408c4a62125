"""The data that a certificate speaks of."""

import attrs

from ..data.model import Model
from ..data.trajectories import Trajectories


@attrs.frozen
class Provenance:
    """The hash and shape of the data, with what was assumed of it."""

    sha256: str
    trajectories: int
    length: int
    dimension: int
    modes: int
    noise: float
    min_mode_probability: float | None
    min_density: float
    origin: str
    assume_uniform: bool
    fed_back: bool = attrs.field(default=False, metadata={"since": 2})

    @classmethod
    def of(cls, data: Trajectories) -> "Provenance":
        """Describe a data set."""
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
    def model(self) -> Model:
        """The assumptions on the system."""
        return Model(self.modes, self.noise, self.min_mode_probability, self.min_density)
