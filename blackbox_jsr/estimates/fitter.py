"""Fits any model to the same signals, with as many lags or states as BIC picks."""

import math

import attrs
import numpy as np

from ..common.arrays import Array, triangular_root
from ..common.display import tick
from ..data.rows import Rows, excerpt
from ..errors import InputError
from ..estimators.base import ModeEstimator, fit_modes
from ..estimators.hidden import HiddenModes
from ..estimators.markov_switching import MarkovSwitching, most_likely
from ..estimators.prediction_error import with_gains
from ..estimators.state_space import StateSpace, StateSpaceEstimator, fit_state_space
from .fit import SPARE_STEPS, Fit, Model, Signals, compare
from .hidden_fit import HiddenFit
from .regression_fit import RegressionFit, RunOffsetsFit
from .state_space_fit import StateSpaceFit

MOST_ORDER, MOST_PARAMETERS = 12, 400  # beyond either, each further order takes minutes
SEARCHED_ROWS = 10_000  # of a longer log, the starts and the orders compete on so many


@attrs.frozen
class Fitter:
    """It keeps each fit, since the searches and the alternatives ask for many twice."""

    signals: Signals
    rng: np.random.Generator
    _fits: dict[Model, Fit] = attrs.field(factory=dict, init=False)
    _excerpts: dict[int, "Fitter"] = attrs.field(factory=dict, init=False)

    def excerpt(self, most: int) -> "Fitter":
        """Itself; or for a longer log, a fitter of `most` rows of it."""
        if len(self.signals.rows) > most and most not in self._excerpts:
            self._excerpts[most] = Fitter(self.signals.excerpt(most), self.rng)
        return self._excerpts.get(most, self)

    def fit(self, model: Model, like: Fit | None = None) -> Fit:
        """A search for the fit may start from one `like` it."""
        if model not in self._fits:
            self._fits[model] = self._new_fit(model, like)
            tick()
        return self._fits[model]

    def can_fit(self, model: Model) -> bool:
        """Whether it has more rows than regressors, in its part of the log and with its lags."""
        rows = self.signals.for_model(model).rows
        return bool(len(rows) > model.modes * (rows.x.shape[1] + model.order) + SPARE_STEPS)

    def most_order(self, model: Model) -> int:
        """The highest that the rows can afford; 0 if there is none."""
        rows = self.signals.excerpt(SEARCHED_ROWS).for_model(model.but(order=1)).rows
        runs, outputs = np.count_nonzero(rows.history == 0), rows.y.shape[1]
        orders = np.arange(1, MOST_ORDER + 1)
        parameters = model.modes * orders * (orders + rows.x.shape[1]) - orders**2
        spare_outputs = outputs * len(rows) - orders * runs  # the initial states take the others
        return int(
            np.sum(parameters <= np.minimum(MOST_PARAMETERS, spare_outputs / STEPS_FOR_EACH))
        )

    def _new_fit(self, model: Model, like: Fit | None) -> Fit:
        if model.free == "order":
            return self._with_best_order(model.but(free=None))
        if model.free == "lags":
            rows = self.signals.for_model(model.but(lags=1)).rows
            lags = max(lags_by_bic(rows, model.modes, self.rng), model.lags)
            return self.fit(model.but(lags=lags, free=None))
        signals = self.signals.for_model(model)
        if signals.has_many_offsets(model):
            return RunOffsetsFit.of(model, signals)
        if isinstance(model.estimator, StateSpaceEstimator):
            return self._state_space(model, model.estimator, signals, like)
        return self._regression(model, model.estimator, signals, like)

    def _with_best_order(self, model: Model) -> Fit:
        """Add states while BIC improves. A pair of poles may help only when both are there."""
        search = self.excerpt(SEARCHED_ROWS)
        best = last = search.fit(model.but(order=1))
        for order in range(2, self.most_order(model) + 1):
            looks_ahead = 1 if best.passes else 2
            if best.is_exact or order > best.model.order + looks_ahead:
                break
            last = search.fit(model.but(order=order), last)
            best = last if last.is_determined and compare(last, best).is_better else best
        return self.fit(best.model, best)

    def _state_space(
        self, model: Model, estimator: StateSpaceEstimator, signals: Signals, like: Fit | None
    ) -> Fit:
        start = _start(like, model, signals)
        is_refined = start is not None and start.A.shape[1] == model.order
        if not is_refined and (search := self.excerpt(SEARCHED_ROWS)) is not self:
            start = _start(search.fit(model, like), model, signals)
        found = fit_state_space(estimator, signals.rows, model.order, model.modes, self.rng, start)
        if (predictor := with_gains(found, signals.rows)) is None:
            raise InputError(
                f"{type(estimator).__name__}.fit returned a model with no stable predictor. Return "
                "gains K for which A − K·C is stable along the labels."
            )
        return StateSpaceFit.of(model, signals, predictor)

    def _regression(
        self, model: Model, estimator: ModeEstimator, signals: Signals, like: Fit | None
    ) -> Fit:
        rows = signals.rows
        by_em = estimator == HiddenModes()
        if by_em and isinstance(like, HiddenFit) and len(like.modes) == model.modes:
            nearest = np.searchsorted(like.signals.numbers[:-1], signals.numbers)
            chain = like.chain.refitted(rows, _drawn_labels(like.shares, self.rng)[nearest])
            return HiddenFit(model, signals, rows.with_shift(chain.modes), chain)
        if model.keeps_modes:
            chain = most_likely(rows, model.modes, self.rng, fewest=model.modes)
            return HiddenFit(model, signals, rows.with_shift(chain.modes), chain)
        modes = fit_modes(estimator, rows, model.modes, self.rng)[:, : rows.outputs.shape[1]]
        if rows.labels is not None or len(modes) == 1:
            return RegressionFit(model, signals, rows.with_shift(modes))
        return HiddenFit(
            model, signals, rows.with_shift(modes), MarkovSwitching.around(modes, rows)
        )


def _start(like: Fit | None, model: Model, signals: Signals) -> StateSpace | None:
    """An earlier fit, in which any further inputs have no effect yet."""
    if not isinstance(like, StateSpaceFit) or not 0 <= model.order - like.model.order <= 1:
        return None
    B, inputs = like.predictor.B, signals.rows.x.shape[1] - signals.rows.y.shape[1]
    place = B.shape[2] - like.rows.offset
    B = np.insert(B, [place] * (inputs - B.shape[2]), 0.0, axis=2)
    return like.predictor._replace(B=B).state_space


def _drawn_labels(shares: Array, rng: np.random.Generator) -> Array:
    """The likeliest labels would make modes that overlap look further apart than they are."""
    return np.asarray((shares.cumsum(axis=0)[:-1] < rng.random(shares.shape[1])).sum(axis=0))


# How many lags the outputs need, by Schwarz's criterion (BIC).


MOST_LAGS, MOST_STATES = 40, 100  # a rig that needs more is better sampled more slowly
STEPS_FOR_EACH = 10  # parameter, at the most lags that are tried
COMPARED_ROWS = 100_000  # BIC settles long before
HIDDEN_LAGS, HIDDEN_ROWS = (1, 2, 3, 4, 6, 8, 12), 10_000  # each costs a run of EM
ROUNDING = 1e-11  # of the outputs: the least deviation, so that exact data has a likelihood


def most_lags(rows: Rows, modes: int) -> int:
    """As many as leave half of the steps of the runs, and several for each parameter."""
    counts = [len(rows) // modes] if rows.labels is None else np.bincount(rows.labels)
    by_steps = min(counts) // (STEPS_FOR_EACH * len(rows.columns(0)))
    by_runs = int(np.median(rows.history)) + 1
    return int(max(1, min(MOST_LAGS, MOST_STATES // rows.outputs.shape[1], by_steps, by_runs)))


def lags_by_bic(rows: Rows, modes: int, rng: np.random.Generator) -> int:
    """For rows with one lag. Every candidate is judged on the same steps."""
    most = most_lags(rows, modes)
    if rows.labels is None and modes > 1:
        return _hidden_lags(rows, modes, most, rng)
    longest = excerpt(rows, COMPARED_ROWS).with_lags(most)
    criteria = sum(_nested_bic(longest, own) for own in longest.by_mode(modes))
    return 1 + int(np.argmin(criteria))


def _nested_bic(rows: Rows, own: Array | slice) -> Array:
    """Of least squares with 1, 2, ... lags, all from one QR factorisation."""
    order = np.concatenate([[-1] * rows.offset, *map(rows.columns, range(rows.lags))]).astype(int)
    y, each = rows.outputs[own], len(rows.columns(0))
    if len(y) <= len(order) + y.shape[1]:
        return np.zeros(rows.lags)
    projections = triangular_root(np.hstack([rows.x[own][:, order], y]))[:, len(order) :]
    projections /= np.abs(y).max(axis=0).clip(1e-300) * math.sqrt(len(y))
    criteria = []
    for width in rows.offset + each * np.arange(1, rows.lags + 1):
        deviations = np.linalg.svd(projections[width:], compute_uv=False).clip(ROUNDING)
        criteria.append(
            2 * len(y) * np.log(deviations).sum() + width * y.shape[1] * math.log(len(y))
        )
    return np.array(criteria)


def _hidden_lags(rows: Rows, modes: int, most: int, rng: np.random.Generator) -> int:
    """Add lags while BIC improves."""
    candidates = [lags for lags in HIDDEN_LAGS if lags <= most]
    longest = excerpt(rows, HIDDEN_ROWS).with_lags(candidates[-1])
    best = math.inf, 1
    for lags in candidates:
        shorter = longest.with_lags(lags)
        criterion = most_likely(shorter, modes, rng).bic(shorter)
        if criterion >= best[0]:
            break
        best = criterion, lags
    return best[1]
