"""The rate of a fit, and the interval that its scatter gives."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array
from ..claims.labelling import Labelling
from ..claims.transitions import Transitions
from ..engine.solvers import Solvers
from .fit import Fit
from .growth import Growth
from .mean_square import MeanSquareGrowth
from .naming import likely_namings
from .scatter import draw_errors

DRAWS, FEWEST_DRAWS = 800, 100  # the ends then vary by about 5% of the half-width between seeds
DRAWN_ENTRIES = 2**19  # of one mode over all the draws, beyond which there are fewer
# Over the steps of the worst modes. Least squares puts a pole at 1 about 5/N too low.
SLOW_POLE_BIAS = 8
ARITHMETIC = 1e-9  # relative; so that an exact fit of an integrator gets no verdict
SHOWN_DRAWS = 100

STABLE, UNSTABLE, UNDECIDED = "probably stable", "probably unstable", "undecided"


def verdict_of(low: float, high: float) -> str:
    """What an interval says."""
    return STABLE if high < 1 else UNSTABLE if low > 1 else UNDECIDED


class Rated(NamedTuple):
    """A fit with its rate, and an interval for that of the true modes."""

    fit: Fit
    rate: float
    low: float
    high: float
    draws: Array  # some sets of blocks `A` that fit about as well
    namings: list[tuple[int, ...]]  # of the fitted modes, under which the graph was applied
    growths: list[Growth | MeanSquareGrowth]  # one for each naming

    @property
    def width(self) -> float:
        """How wide the interval is."""
        return self.high - self.low


class Rating(NamedTuple):
    """Rates the fits of one log."""

    labelling: Labelling
    confidence: float
    solvers: Solvers
    rng: np.random.Generator
    transitions: Transitions | None = None  # with them, the rate is that of the mean square

    def of(self, fit: Fit, like: Rated | None = None) -> Rated:
        """By a white-box analysis; or, for labelled modes, by that of a fit `like` it."""
        matrices, rules = fit.matrices, self.labelling.rules
        namings = likely_namings(fit, self.labelling)
        log, growths = self.labelling.log, list[Growth | MeanSquareGrowth]()
        if self.transitions:
            growths = [MeanSquareGrowth.of(matrices, self.transitions, log)]
        elif like is not None and fit.rows.labels is not None:
            growths = like.growths
        else:
            graphs = [rules and rules.renamed(order) for order in namings] or [None]
            growths = [Growth.of(matrices, graph, self.solvers) for graph in graphs]
        rates = [growth.rate(matrices) for growth in growths]
        # Unlike a JSR, the mean-square rate of some of the modes says nothing of that of all.
        if not fit.is_determined or (self.transitions and len(matrices) < log.modes):
            return Rated(fit, max(rates), 0.0, math.inf, matrices[None], namings, growths)
        count = int(np.clip(DRAWN_ENTRIES // matrices[0].size, FEWEST_DRAWS, DRAWS))
        # Quantiles far out would need many draws, so the draws are stretched to the level instead.
        stretch = special.ndtri((1 + self.confidence) / 2) / special.ndtri(0.975)
        draws = matrices + stretch * draw_errors(fit, count, self.rng)
        low, high = math.inf, 0.0
        for rate, growth in zip(rates, growths, strict=True):
            # The error may be that of a draw or its opposite, so the longer side counts for both.
            scattered = growth.scattered(draws, stretch, self.rng)
            reach = float(np.abs(np.quantile(scattered, [0.025, 0.975]) - rate).max())
            steps = int(fit.steps_of_modes[growth.worst_modes].sum())
            reach += ARITHMETIC * rate + (0 if fit.is_exact else SLOW_POLE_BIAS / steps)
            low, high = min(low, max(rate - reach, 0.0)), max(high, rate + reach + growth.gap)
        return Rated(fit, max(rates), low, high, draws[:SHOWN_DRAWS].copy(), namings, growths)
