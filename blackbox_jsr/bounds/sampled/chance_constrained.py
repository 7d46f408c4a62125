"""The bound of Berger, Jungers and Wang."""

from typing import ClassVar, Literal

from ...registry import built_in, register
from .base import inflate
from .observation import Observation
from .scenario import ScenarioBound, noisy_ratio, violation_mass


@register("chance-constrained")
@built_in
class ChanceConstrained(ScenarioBound):
    """The optimum rests on at most `k` samples (Berger, Jungers and Wang, PMLR 144).

    References
    ----------
    Berger, Jungers, Wang, PMLR 144, 2021, Corollary 14, with its misprints corrected.
    """

    tie_break: ClassVar[Literal["condition", "norm"]] = "norm"

    def growth(self, seen: Observation, risk: float) -> float:
        """The sampled ratio, times the template's inflation."""
        mass = violation_mass(seen, seen.parameters, risk)
        return inflate(noisy_ratio(seen), seen.function.inflation(mass))
