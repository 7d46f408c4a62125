"""Picks the estimator and the lags, by what the residuals show."""

from typing import NamedTuple

import attrs
import numpy as np

from ..data.rows import Rows
from ..estimators.base import ModeEstimator
from ..estimators.hidden import HiddenModes
from ..estimators.instrumental import InstrumentalVariables
from ..estimators.least_squares import LeastSquares
from .fit import Fit
from .interval import Rated, Rating
from .lags import lags_by_bic, most_lags

WEAK = 4.0  # instruments whose interval is this many times wider say too little to be heeded
AMPLE_LAGS = 20  # more add poles that only model the noise, and those crowd the unit circle
AS_GOOD = 1.05  # fewer lags whose residuals are within this factor are a fair rival


class Choice(NamedTuple):
    """The fit that gives the rate, and why."""

    best: Rated
    why: str = ""
    rivals: tuple[Rated, ...] = ()  # which the residuals cannot rule out: the interval covers them
    neighbours: tuple[Rated, ...] = ()  # with other lags
    weak: Rated | None = None  # by instruments, if they are too weak to be a rival


@attrs.frozen
class Chooser:
    """Fits `modes` modes by `estimator`, or with None by the one that suits."""

    modes: int
    estimator: ModeEstimator | None
    rating: Rating
    rng: np.random.Generator

    def for_states(self, rows: Rows) -> Choice:
        """Least squares if its residuals pass, and otherwise instruments."""
        plain = self.rating.of(self._fit(rows))
        if self.estimator or self._hidden(rows) or plain.fit.is_exact or not rows.history.any():
            return Choice(plain)
        fit = Fit.of(rows, InstrumentalVariables(), self.modes, self.rng)
        if plain.fit.passes:
            # Too little sensor noise to show in the test can still move the rate by its width.
            instrumental = self.rating.of(fit, plain)
            choice = Choice(plain, "its residuals are uncorrelated")
            if instrumental.width > WEAK * plain.width:
                return choice._replace(weak=instrumental)
            return choice._replace(rivals=(instrumental,))
        instrumental = self.rating.of(fit)
        if rows.lags > 1 and not (instrumental.width <= WEAK * plain.width and fit.passes):
            return Choice(plain, "instruments do no better")
        return Choice(
            instrumental, "least squares leaves correlated residuals, as sensor noise does"
        )

    def for_stated_lags(self, rows: Rows) -> Choice:
        """The same, with the fits under neighbouring lags."""
        choice = self.for_states(rows)
        if choice.best.fit.is_exact:
            return choice
        return choice._replace(neighbours=self._neighbours(choice.best, rows))

    def for_free_lags(self, rows: Rows) -> Choice:
        """More lags take the place of instruments. `rows` has one."""
        lags = lags_by_bic(rows, self.modes, self.rng)
        best = self.rating.of(self._fit(rows.with_lags(min(lags, AMPLE_LAGS))))
        why = f"the best by BIC of 1 to {most_lags(rows, self.modes)}"
        if best.fit.is_exact:
            return Choice(best, "they are the fewest that fit exactly")
        if lags <= AMPLE_LAGS:
            # BIC stops as soon as a lag is in doubt, though the next ones may still move the rate.
            neighbours = self._neighbours(best, rows)
            longer = tuple(one for one in neighbours if one.fit.rows.lags > lags)
            return Choice(best, why, longer, neighbours)
        longest = self.rating.of(self._fit(rows.with_lags(lags)), best)
        if abs(longest.rate - best.rate) > best.width / 4:  # about one standard error
            best = self.rating.of(longest.fit)
        else:
            why = f"BIC would take {lags}, which hardly moves the rate"
        return Choice(best, why, (), self._neighbours(best, rows))

    def _neighbours(self, best: Rated, rows: Rows) -> tuple[Rated, ...]:
        """With one lag less, if that fits nearly as well, and with one or two more."""
        fit, lags, found = best.fit, best.fit.rows.lags, []
        affordable = most_lags(fit.rows.with_lags(1), self.modes) + 2
        for other in (lags + 1,) if self._hidden(rows) else (lags - 1, lags + 1, lags + 2):
            if not 1 <= other <= min(affordable, rows.lags + rows.history.max()):
                continue
            rival = Fit.of(rows.with_lags(other), fit.estimator, self.modes, self.rng)
            worse = (
                rival.residuals.values.std(axis=0) > AS_GOOD * fit.residuals.values.std(axis=0)
            ).any()
            if rival.is_determined and not worse:
                found.append(self.rating.of(rival, best))
        return tuple(found)

    def _fit(self, rows: Rows) -> Fit:
        default = HiddenModes() if self._hidden(rows) else LeastSquares()
        return Fit.of(rows, self.estimator or default, self.modes, self.rng)

    def _hidden(self, rows: Rows) -> bool:
        return rows.labels is None and self.modes > 1
