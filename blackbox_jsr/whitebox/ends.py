"""Both ends for fitted modes and their errors: the last step of every claim that fits modes."""

import math
from typing import NamedTuple

import attrs

from .._arrays import Array
from ..graphs.cycle import Cycle
from ..graphs.graph import Graph
from ..templates.function import LyapunovFunction
from .errors import Errors
from .mean_square import MeanSquareLower, MeanSquareUpper, Odds
from .proof import Checked, LowerProof, UpperProof


class Uncertain(NamedTuple):
    """Fitted matrices, and how they relate to the true modes. None where nothing is known."""

    matrices: Array
    covering: Errors | None  # every true mode is this near to a fitted one: for the upper end
    holding: Errors | None  # each fitted one is this near to a true mode: for the lower end
    rules: Graph | None = None
    odds: Odds | None = None  # of random switching: the ends are then of the mean-square rate


class Ends(NamedTuple):
    """A bracket on the true rate, and the `rate` proved for the fitted modes themselves."""

    lower: float = 0.0
    upper: float = math.inf
    rate: float = math.inf


@attrs.frozen(eq=False)
class Proofs:
    """Of both ends, for the fitted matrices in the order `names`: that of any graph's modes."""

    names: Array
    upper: UpperProof | None = None
    lower: LowerProof | None = None
    mean_square_upper: MeanSquareUpper | None = None
    mean_square_lower: MeanSquareLower | None = None

    def check(self, modes: Uncertain) -> Ends:
        """With numpy alone. An upper end on the JSR is also one on the mean-square rate."""
        matrices, covering, holding, rules, odds = modes
        lower, found = 0.0, Checked()
        if self.upper and covering:
            found = self.upper.check(matrices, covering, rules=rules)
        elif self.mean_square_upper and odds and covering and holding:
            found = self.mean_square_upper.check(matrices, covering, odds.most)
        if self.lower and holding and not odds:
            lower = self.lower.check(matrices, holding, rules)
        elif self.mean_square_lower and holding and odds:
            lower = self.mean_square_lower.check(matrices, holding, odds.least)
        return Ends(lower, found.upper if found.upper >= 0 else math.inf, found.rate)  # not NaN

    def function(self, matrices: Array, rules: Graph | None = None) -> LyapunovFunction | None:
        """The gauge behind the upper end."""
        if self.upper:
            return self.upper.check(matrices, 0.0, rules=rules).function
        return self.mean_square_upper.function if self.mean_square_upper else None

    @property
    def worst_sequence(self) -> Cycle | None:
        """The cycle behind the lower end, in order of time."""
        return self.lower.cycle if self.lower else None
