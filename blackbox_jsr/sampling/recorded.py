"""Recorded data behind the sampler interface."""

import attrs
import numpy as np

from .. import _checks
from .._arrays import Array, Seed
from ..data.trajectories import Trajectories
from ..errors import InputError
from ..registry import register
from .base import Sampler

CANNOT_CHOOSE = (
    "Recorded data cannot be run from chosen initial states. Use a SimulatorSampler, or a "
    "certifier that takes the data as it is: auto, surrogate, scenario or sequential."
)


@register("recorded")
class RecordedSampler(Sampler):
    """Draws random subsets of recorded trajectories. Separate draws may overlap."""

    def __init__(self, data: Trajectories) -> None:
        if not isinstance(data, Trajectories):
            raise InputError(f"RecordedSampler takes Trajectories, not {type(data).__name__}.")
        super().__init__(data.dimension, **attrs.asdict(data.assumed))
        self.data = data

    def simulate(self, initial: Array, length: int, rng: np.random.Generator) -> Array:
        """Always refused: a record cannot be started anywhere else."""
        raise InputError(CANNOT_CHOOSE)

    def draw(self, samples: int, length: int | None = None, rng: Seed = None) -> Trajectories:
        """`samples` of the trajectories, drawn without replacement."""
        count = check_request(self.data, samples, length)
        rows = self.resolve_rng(rng).choice(len(self.data), size=count, replace=False)
        return self.data.subset(rows)


def check_request(data: Trajectories, samples: int | None, length: int | None) -> int:
    """The number of trajectories asked for, if the record can supply them."""
    count = len(data) if samples is None else _checks.whole_number(samples, "samples")
    if count > len(data):
        raise InputError(f"samples is {count}, but only {len(data)} trajectories are recorded.")
    if length not in (None, data.length):
        raise InputError(f"length is {length}, but the record has length {data.length}.")
    return count
