"""Fit on some samples, judge on the others."""

import math
from typing import ClassVar

from .. import _checks
from .._parts import built_in
from ..registry import register
from .base import ConfidenceBound, inflate, missed_probability
from .observation import Observation

MOST_TRAINING = 400_000  # a certificate lists these rows


@register("holdout")
@built_in
class Holdout(ConfidenceBound):
    """For every template, with no assumption on the solver or on degeneracy.

    Parameters
    ----------
    training_share
        The share of the samples that fits the function and picks its cap. The default is 30%
        up to 1,500 samples, rises toward 45%, and is never more than `50·√N` samples.

    References
    ----------
    The proofs page of the manual, under "Holdout".
    """

    needs_optimum: ClassVar[bool] = False
    handles_noise: ClassVar[bool] = True

    training_share: float | None = None

    def __attrs_post_init__(self) -> None:
        if self.training_share is not None:
            _checks.probability(self.training_share, "training_share")

    def training_size(self, samples: int, parameters: int) -> int:
        """The size of the training part."""
        if self.training_share is not None:
            return int(self.training_share * samples)
        share = 0.3 * samples + 0.15 * max(0, samples - 1500)
        return int(min(share, 50 * math.sqrt(samples), MOST_TRAINING))

    def growth(self, seen: Observation, risk: float) -> float:
        """The largest validation ratio, times the template's inflation."""
        mass = missed_probability(seen.samples, risk) / seen.weight
        return inflate(seen.ratio, seen.function.inflation(mass))
