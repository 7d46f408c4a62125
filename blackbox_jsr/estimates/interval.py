"""The rate of a fit, and the interval that its scatter gives."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array
from ..claims.labelling import Labelling
from ..engine.solvers import Solvers
from .fit import Fit
from .growth import Growth
from .naming import likely_namings
from .scatter import draw_errors

DRAWS, FEWEST_DRAWS = 800, 100  # the ends then vary by about 5% of the half-width between seeds
DRAWN_ENTRIES = 2**19  # of one mode over all the draws, beyond which there are fewer
# Over the steps. Least squares puts a pole at 1 too low by about 5/N, and with a long tail.
SLOW_POLE_BIAS = 8
ARITHMETIC = 1e-9  # relative; so that an exact fit of an integrator gets no verdict
SHOWN_DRAWS = 100

STABLE, UNSTABLE, UNDECIDED = "probably stable", "probably unstable", "undecided"


def verdict_of(low: float, high: float) -> str:
    """What an interval says."""
    return STABLE if high < 1 else UNSTABLE if low > 1 else UNDECIDED


class Rated(NamedTuple):
    """A fit with its JSR, and an interval for that of the true modes."""

    fit: Fit
    rate: float
    low: float
    high: float
    draws: Array  # some sets of blocks `A` that fit about as well
    namings: list[tuple[int, ...]]  # of the fitted modes, under which the graph was applied

    @property
    def width(self) -> float:
        """Of the interval."""
        return self.high - self.low


class Rating:
    """Rates fits of one log. Those whose modes are known share one white-box analysis."""

    def __init__(
        self, labelling: Labelling, confidence: float, solvers: Solvers, rng: np.random.Generator
    ) -> None:
        self._labelling, self._solvers, self._rng = labelling, solvers, rng
        # Quantiles far out would need many draws, so the draws are stretched to the level instead.
        self._stretch = float(special.ndtri((1 + confidence) / 2) / special.ndtri(0.975))
        self._growths: list[Growth] = []

    def analysed(self, fit: Fit) -> Rated:
        """With a white-box analysis of its own."""
        namings, rules = likely_namings(fit, self._labelling), self._labelling.rules
        graphs = [rules and rules.renamed(order) for order in namings] or [None]
        self._growths = [Growth.of(fit.matrices, graph, self._solvers) for graph in graphs]
        return self._rated(fit, namings)

    def nearby(self, fit: Fit) -> Rated:
        """By the products that the last analysis found. Hidden modes come in any order."""
        if self._growths and fit.rows.labels is not None:
            return self._rated(fit, likely_namings(fit, self._labelling))
        return self.analysed(fit)

    def _rated(self, fit: Fit, namings: list[tuple[int, ...]]) -> Rated:
        matrices = fit.matrices
        rates = [float(growth.rates(matrices[None])[0]) for growth in self._growths]
        if not fit.is_determined:
            return Rated(fit, max(rates), 0.0, math.inf, matrices[None], namings)
        count = int(np.clip(DRAWN_ENTRIES // matrices[0].size, FEWEST_DRAWS, DRAWS))
        draws = matrices + self._stretch * draw_errors(fit, count, self._rng)
        bias = ARITHMETIC * max(rates) + (0 if fit.is_exact else SLOW_POLE_BIAS / len(fit.rows))
        low, high = math.inf, 0.0
        for rate, growth in zip(rates, self._growths, strict=True):
            # The error may be that of a draw or its opposite, so the longer side counts for both.
            reach = float(np.abs(np.quantile(growth.rates(draws), [0.025, 0.975]) - rate).max())
            low, high = min(low, rate - reach - bias), max(high, rate + reach + bias + growth.gap)
        return Rated(fit, max(rates), max(low, 0.0), high, draws[:SHOWN_DRAWS].copy(), namings)
