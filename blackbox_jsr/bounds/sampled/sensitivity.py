"""The bound of Rubbens, Wang and Jungers."""

import math
from functools import cached_property
from typing import ClassVar

import attrs

from ...common import checks
from ...common.probability import cap_angle, chord
from ...errors import InputError
from ...registry import built_in, register
from ...templates.monomials import lift_size
from .base import ConfidenceBound, missed_probability
from .observation import Observation
from .paper import lifted_chord, norm_bound, printed_lift_shift, quadratic_theorem, sos_theorem


@register("sensitivity")
@built_in
class Sensitivity(ConfidenceBound):
    """The paper's two theorems, with the norm bound corrected. It holds for any function.

    Parameters
    ----------
    sharp
        Use the exact distance between lifts and the double spherical cap, in place of the printed
        constants. Never looser.
    beta, beta1
        The paper's `β` (for the covering) and `β₁` (for the norm), with confidence
        `β + β₁ − 1`. One that is left out takes the rest of the risk, or equals the other if
        no confidence is given either. By default the risk is split evenly.

    References
    ----------
    Anne Rubbens, Zheming Wang, Raphaël M. Jungers, "Data-driven stability analysis of switched
    linear systems with Sum of Squares guarantees", 2021, arXiv:2105.00112.
    """

    needs_optimum: ClassVar[bool] = False
    handles_noise: ClassVar[bool] = True

    sharp: bool = False
    beta: float | None = attrs.field(default=None, kw_only=True)
    beta1: float | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        checks.flag(self.sharp, "sharp")
        for name, value in (("beta", self.beta), ("beta1", self.beta1)):
            if value is not None:
                checks.probability(value, name)

    def growth(self, seen: Observation, risk: float) -> float:
        """Every one of `k + 1` support points has a sample near it."""
        covering_risk, norm_risk = self._risks(risk)
        supports = seen.parameters + 1
        norm = norm_bound(seen.norm, seen.samples, seen.weight, seen.dimension, norm_risk)
        if seen.samples < supports or norm == math.inf:
            return math.inf
        mass = missed_probability(seen.samples, covering_risk / supports) / seen.weight
        angle = cap_angle(mass if self.sharp else 2 * mass, seen.dimension)
        d = seen.function.template.full_lift_degree
        if d is None:
            least, _, lipschitz = seen.function.constants
            return quadratic_theorem(seen.ratio, norm, chord(angle), lipschitz / least)
        kappa = math.sqrt(seen.function.condition)
        if d == 1:
            return quadratic_theorem(seen.ratio, norm, chord(angle), kappa)
        if self.sharp:
            shift = lifted_chord(angle, d)
        else:
            shift = printed_lift_shift(chord(angle), d, lift_size(seen.dimension, d))
        return sos_theorem(seen.ratio, norm, shift, kappa, d)

    @cached_property
    def implied_confidence(self) -> float | None:
        """`β + β₁ − 1`."""
        given = [value for value in (self.beta, self.beta1) if value is not None]
        return round(given[0] + given[-1] - 1, 15) if given else None

    def check_risk(self, risk: float) -> None:
        """`beta` and `beta1` must leave room for the confidence."""
        self._risks(risk)

    def _risks(self, risk: float) -> tuple[float, float]:
        first = risk / 2 if self.beta is None else 1 - self.beta
        second = risk - first if self.beta1 is None else 1 - self.beta1
        if self.beta is None:
            first = risk - second
        if min(first, second) <= 1e-9 * risk or first + second > risk * (1 + 1e-9):
            raise InputError(
                f"beta={self.beta} and beta1={self.beta1} cannot give the confidence {1 - risk:g}, "
                "which must be at most beta + beta1 − 1. Raise them, or leave the confidence out."
            )
        return first, second
