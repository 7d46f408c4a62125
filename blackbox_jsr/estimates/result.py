"""The result of `estimate`."""

import json
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from .. import _codec, _decay, _display, plotting
from .._arrays import Array
from ..graphs.markov import JSR, Markov
from ..graphs.switching import Switching
from .interval import Rated, verdict_of

FORMAT, VERSION = "blackbox-jsr estimate", 2
CAVEAT = "an estimate, not a certificate: nothing here is proved"
PLOTTED_STEPS, PLOTTED_LAGS = 1000, 30
HORIZON = 20  # steps: one step ahead, any model of a fast-sampled rig looks perfect


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Estimate:
    """The rate of the modes that fit a log best. It proves nothing, and cannot be verified.

    Attributes
    ----------
    quantity, switching
        `"JSR"`, or under `Markov` the `"mean-square rate"`; and the `switching` that was given.
    rate
        That of the fitted modes. With one mode it is the size of the slowest pole.
    low, high
        An approximate interval for the true rate, at the level `confidence`. It covers the
        fit's scatter, not a wrong model. It is from 0 to +inf if the log leaves a mode open.
    dt
        The log's time between samples, or None.
    modes
        The fitted matrices `A`, shape `(q, n, n)`, in the order of the labels or of the graph.
    estimator, lags
        The name of the estimator, and the lags of the outputs; 0 for a recorded state.
    method
        Both in words, with why they were picked.
    notes
        What speaks against the fit.
    """

    quantity: str
    switching: Switching | Markov | None
    rate: float
    low: float
    high: float
    confidence: float
    dt: float | None
    modes: Array
    estimator: str
    lags: int
    method: str
    notes: tuple[str, ...]
    _names: tuple[str, ...]
    _rated: Rated

    @property
    def verdict(self) -> str:
        """ "probably stable" if `high < 1`, "probably unstable" if `low > 1`, or "undecided"."""
        return verdict_of(self.low, self.high)

    @property
    def decay_time(self) -> tuple[float, float] | None:
        """`-dt / ln(end)` for `low` and for `high`, as in a `Certificate`; None with no `dt`."""
        return _decay.decay_span(self.low, self.high, self.dt)

    def to_json(self) -> str:
        """The attributes as strict JSON, with +inf as `null`."""
        names = ("verdict", "rate", "low", "high", "confidence", "estimator", "lags", "method")
        fields = {name: getattr(self, name) for name in ("quantity", *names, "notes")}
        fields |= {
            "high": self.high if self.high < math.inf else None,
            "dt": self.dt,
            "decay_time": _codec.encode(self.decay_time),
            "modes": self.modes.tolist(),
        }
        return json.dumps({"format": FORMAT, "version": VERSION} | fields, allow_nan=False)

    def plot(self, ax: Any = None) -> Any:
        """Draw prediction against measurement, the residuals' autocorrelation, and the poles.

        Returns the matplotlib axes of the first; `ax.figure.axes` has all three.
        """
        fit = self._rated.fit
        steps = min(len(fit.rows), PLOTTED_STEPS)
        return plotting.fit_checks(
            plotting.FitChecks(
                names=self._names,
                measured=fit.rows.outputs[:steps],
                predicted=fit.predictions(steps, HORIZON),
                horizon=HORIZON,
                autocorrelation=fit.residuals.autocorrelation(PLOTTED_LAGS),
                steps=len(fit.rows),
                poles=np.linalg.eigvals(fit.matrices),
                scatter=np.linalg.eigvals(self._rated.draws),
            ),
            self._headline(),
            ax,
        )

    def __repr__(self) -> str:
        return _display.as_text(self._headline(), self._lines())

    def _repr_html_(self) -> str:
        return _display.as_html(self._headline(), self._lines())

    def _headline(self) -> str:
        spread = min(self.high - self.low, abs(1 - self.low), abs(1 - self.high), 0.1)
        places = min(1 - math.floor(math.log10(max(spread, 1e-12))), 10)
        rate, low, high = (f"{value:.{places}f}" for value in (self.rate, self.low, self.high))
        level = _display.percent(self.confidence)
        name = "rate" if self.quantity == JSR else self.quantity
        return f"{self.verdict}: {name} about {rate}, roughly {low} to {high} at {level}"

    def _lines(self) -> Iterator[tuple[str, str]]:
        yield "this is", CAVEAT
        if self.dt is not None and (span := self.decay_time) is not None:
            time = _decay.decay_time(self.rate, self.dt)
            what = _decay.WORST_RUN if self.quantity == JSR else _decay.MEAN_RUN
            yield "decay", _decay.estimated_decay(time, span, self.dt, what)
        if isinstance(self.switching, Markov):
            yield "odds", repr(self.switching)
        yield "method", self.method
        yield "assumes", "the rig is close to these linear modes, and has no others"
        yield from (("note", text) for text in self.notes)
