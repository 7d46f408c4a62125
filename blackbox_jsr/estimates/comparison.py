"""Which of two fits is better, by Schwarz's criterion (BIC).

References
----------
Kass, Raftery, J. Am. Stat. Assoc. 90, 1995, for the scale. Hannan, Quinn, J. R. Stat. Soc. B 41,
1979, for the least charge that still finds the true order.
"""

import math
from typing import NamedTuple

import numpy as np

from ..diagnostics.residuals import block_groups, group_sums
from .fit import Fit

STRONG, VERY_STRONG = 6.0, 10.0  # differences in BIC
INITIAL_STATE = 2.0  # few rows inform one, so it is charged as in AIC: twice what chance gains
LEAST_CHARGE = 0.5  # of BIC's: about that of Hannan and Quinn, for thousands of steps


class Comparison(NamedTuple):
    """What a fit gains over another in twice the log likelihood, and what BIC charges it."""

    gain: float
    charge: float

    @property
    def evidence(self) -> float:
        """By how much BIC prefers it."""
        return self.gain - self.charge

    @property
    def is_better(self) -> bool:
        """Whether it does."""
        return self.evidence > 0

    @property
    def is_far_better(self) -> bool:
        """Whether very strongly."""
        return self.evidence > VERY_STRONG

    @property
    def is_about_as_good(self) -> bool:
        """Or better. BIC misses a weak state that has many parameters, so a lower charge counts."""
        return self.evidence > -STRONG or self.gain > LEAST_CHARGE * self.charge > 0


def compare(fit: Fit, other: Fit) -> Comparison:
    """On the steps that they share. A fit to a part of the log is charged for all its parameters.

    Heavy tails and slow errors inflate a gain `G`. For Gaussian errors and idle parameters, the
    squares of its parts add up to `4·G`. Where they add up to more, it is scaled down to match.
    """
    numbers = fit.signals.numbers, other.signals.numbers
    _, own, others = np.intersect1d(*numbers, assume_unique=True, return_indices=True)
    if len(own) < 2:
        return Comparison(-math.inf, 0.0)
    gains = 2 * (fit.log_likelihoods(own) - other.log_likelihoods(others))
    groups, count = block_groups(fit.rows, len(own))
    parts = group_sums((gains - gains.mean())[:, None], groups[own], count)
    gain = float(gains.sum())
    inflation = max(1.0, float((parts**2).sum()) / (4 * abs(gain) or 1.0))
    gain, further = gain / inflation, fit.parameters
    if fit.model.part == other.model.part:
        further -= other.parameters
        gain -= INITIAL_STATE * (fit.initial_states - other.initial_states)
    return Comparison(gain, further * math.log(len(own)))
