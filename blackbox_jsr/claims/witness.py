"""Weights on a few samples that rule out every small rate."""

from typing import ClassVar

import attrs

from .._arrays import Array
from ..bounds.sampled.lower import lower_growth
from ..data.pairs import Pairs, Selection
from ..data.trajectories import Trajectories
from ..errors import InputError
from ..templates.limits import check_size
from ..templates.sos import SOS
from .base import Claim, Finding


@attrs.frozen(eq=False, kw_only=True)
class WitnessClaim(Claim):
    """A deterministic lower bound, which spends no risk."""

    kind: ClassVar[str] = "witness"

    rows: Array
    weights: Array
    degree: int

    @property
    def method(self) -> str:
        """It has no upper end."""
        return "deterministic lower bound"

    def evaluate(self, data: Trajectories) -> Finding:
        """One generalised eigenvalue."""
        rows = Selection(only=self.rows)
        rows.check(len(data))
        side = check_size(SOS(self.degree), data.dimension)
        if self.weights.shape != self.rows.shape or not len(rows):
            raise InputError("the weights do not match their rows.")
        pairs = Pairs(data, rows)
        products = min(data.modes, side) ** min(pairs.length, 10)  # only min(D, m^l) matters
        growth = lower_growth(pairs.take(self.rows), self.weights, self.degree, products)
        return Finding(lower=growth ** (1 / pairs.length))
