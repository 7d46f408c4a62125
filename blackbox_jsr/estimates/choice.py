"""Picks the model that gives the rate, within what the log and the call leave open."""

from typing import NamedTuple

from ..estimators.hidden import HiddenModes
from ..estimators.prediction_error import PredictionError
from ..estimators.regression import InstrumentalVariables
from .fit import Fit, Model, compare
from .fitter import Fitter, most_lags
from .interval import Rating

AMPLE_LAGS = 20  # more add poles that only model the noise, and those crowd the unit circle


class Choice(NamedTuple):
    """A fit by one of the library's own estimators, and why."""

    fit: Fit
    why: str = ""
    lags: int = 0  # if they were left open: those of the best ARX model


def choose(stated: Model, fitter: Fitter, rating: Rating) -> Choice:
    """`stated` has the estimator that is tried first."""
    if stated.free == "lags":
        return _arx_or_state_space(stated, fitter, rating)
    if stated.free == "order":
        return Choice(fitter.fit(stated), "that order is the best by BIC")
    return Choice(fitter.fit(stated)) if stated.order else _by_residuals(stated, fitter)


def as_state_space(model: Model, fitter: Fitter) -> Model | None:
    """The same assumptions with a free order; None if no such model can be fitted."""
    many_offsets = fitter.signals.has_many_offsets(model)
    other = model.but(estimator=PredictionError(), lags=1, order=0, free="order")
    unsuited = model.estimator == HiddenModes() or many_offsets or not fitter.most_order(other)
    return None if unsuited else other


def takes_instruments(fit: Fit) -> bool:
    """They need a past, and the mode of each step."""
    many_offsets = fit.signals.has_many_offsets(fit.model)
    known_modes = fit.model.estimator != HiddenModes()
    return known_modes and not (fit.model.order or many_offsets) and bool(fit.rows.history.any())


def _by_residuals(stated: Model, fitter: Fitter) -> Choice:
    """Least squares if its residuals pass, and otherwise instruments."""
    plain = fitter.fit(stated)
    if plain.is_exact or not takes_instruments(plain):
        return Choice(plain)
    if plain.passes:
        return Choice(plain, "its residuals are uncorrelated")
    instrumental = fitter.fit(stated.but(estimator=InstrumentalVariables()))
    if stated.lags > 1 and not instrumental.passes:
        return Choice(plain, "instruments do no better")
    return Choice(instrumental, "least squares leaves correlated residuals, as sensor noise does")


def _arx_or_state_space(stated: Model, fitter: Fitter, rating: Rating) -> Choice:
    """Whichever BIC prefers, each at its best size."""
    longest = fitter.fit(stated)
    if longest.is_exact:
        return Choice(longest, "they are the fewest that fit exactly", longest.model.lags)
    arx = _with_ample_lags(longest, fitter, rating)
    if (other := as_state_space(stated, fitter)) is None:
        return arx
    state_space = fitter.fit(other)
    named = f"the best state-space model (order={state_space.model.order})"
    if not state_space.is_determined or not compare(state_space, longest).is_better:
        return arx._replace(why=f"{arx.why}; this ARX model fits better than {named}")
    # With one mode, a long ARX model comes near any state-space model. With several it does not.
    if stated.modes == 1 and rating.of(state_space).says_little_beside(rating.of(arx.fit)):
        return arx._replace(why=f"{arx.why}; {named} agrees with this ARX model, far more vaguely")
    why = f"this state-space model fits better than the best ARX model (lags={arx.lags})"
    return Choice(state_space, why, arx.lags)


def _with_ample_lags(longest: Fit, fitter: Fitter, rating: Rating) -> Choice:
    """More are used only if they move the rate by a standard error."""
    lags = longest.model.lags
    if lags > AMPLE_LAGS:
        ample = rating.of(fitter.fit(longest.model.but(lags=AMPLE_LAGS)))
        if abs(rating.of(longest, ample).rate - ample.rate) <= ample.width / 4:
            why = f"BIC would take {lags}, which hardly moves the rate"
            return Choice(ample.fit, why, AMPLE_LAGS)
    most = most_lags(fitter.signals.rows, longest.model.modes)
    return Choice(longest, f"the best by BIC of 1 to {most}", lags)
