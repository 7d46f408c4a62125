"""The other models that a fit must meet before its verdict stands."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..diagnostics.causes import OFFSET_CALL, WITH_AN_OFFSET, WITH_ONE_MORE_MODE, spelled_call
from ..estimators.hidden import HiddenModes
from ..estimators.regression import InstrumentalVariables, LeastSquares
from ..registry import short_name
from .choice import AMPLE_LAGS, as_state_space, takes_instruments
from .fit import FEW_RUNS, SIGNIFICANCE, Comparison, Fit, Model, compare
from .fitter import Fitter, most_lags
from .interval import Rated, Rating

SCREENED_ROWS = 20_000  # of a longer log, the alternatives are first tried on so many
AT_ONE = 10  # over the steps: a pole so near 1 may be standing in for a constant
PARTS = {"first half": (0.0, 0.5), "second half": (0.5, 1.0), "last fifth": (0.8, 1.0)}


def _unless_weak(rival: Rated, best: Rated) -> bool:
    """A needless state, or weak instruments, allow almost any rate. Yet it may mend the fit."""
    mends = rival.fit.passes and not best.fit.passes
    return mends or not rival.says_little_beside(best)


def _if_the_fit_is_in_doubt(rival: Rated, best: Rated) -> bool:
    """A fit that fails its own test never stands alone."""
    return not best.fit.passes or _unless_weak(rival, best)


def _if_it_explains_the_residuals(rival: Rated, best: Rated) -> bool:
    """Errors that are not Gaussian look like a further mode too: an encoder's steps, friction."""
    return rival.fit.p_value >= min(best.fit.p_value, SIGNIFICANCE) and _unless_weak(rival, best)


def _if_it_disagrees(rival: Rated, best: Rated) -> bool:
    """A part of a log is vaguer than the whole, which is no reason to doubt the whole."""
    return not rival.agrees_with(best)


class Alternative(NamedTuple):
    """A model, in words and as the call that uses it."""

    model: Model
    name: str
    call: str
    is_heeded: Callable[[Rated, Rated], bool] = _unless_weak
    is_ranked: bool = True  # by BIC. Otherwise it counts as about as good.


class Question(NamedTuple):
    """A fit, and what was left open for it."""

    fit: Fit
    fitter: Fitter
    stated: Model
    has_rules: bool  # a graph or a transition matrix, which is for the stated modes
    has_dropped_modes: bool = False  # hidden ones, which the log allows and BIC does not want

    def for_the_modes_shown(self) -> "Question":
        """The same, as if no more modes had been stated than the fit shows."""
        fit, count = self.fit, len(self.fit.modes)
        if count == fit.model.modes:
            return self
        shown = {"modes": count, "estimator": HiddenModes() if count > 1 else LeastSquares()}
        fewer = self.fitter.fit(fit.model.but(**shown), fit)
        return self._replace(fit=fewer, stated=self.stated.but(**shown), has_dropped_modes=True)


def next_order(question: Question) -> Iterator[Alternative]:
    """One more state, or one more lag."""
    fit, model = question.fit, question.fit.model
    order, lags = model.order + 1, model.lags + 1
    takes_lags = not model.order and fit.residuals.instruments is None and fit.rows.history.any()
    if fit.signals.has_many_offsets(model):
        return  # a further lag would gain only by telling more of each run's offset
    if model.order and order <= question.fitter.most_order(model):
        yield Alternative(
            model.but(order=order), "a model with one more state", _outputs("order", order)
        )
    elif takes_lags and model.lags <= most_lags(fit.rows.with_lags(1), model.modes):
        # Where lags only approximate a state, BIC stops early, and that biases the rate.
        is_chosen = question.stated.free == "lags" and model.estimator == LeastSquares()
        is_early = is_chosen and model.lags < AMPLE_LAGS
        for more, name in ((lags, "one more lag"), (lags + 1, "two more lags"))[: 1 + is_early]:
            longer, call = model.but(lags=more), _outputs("lags", more)
            yield Alternative(longer, f"a model with {name}", call, is_ranked=not is_early)


def other_order(question: Question) -> Iterator[Alternative]:
    """A needless state fits the noise, mostly with a pole that is near 1 and looks sharp."""
    model = question.fit.model
    if model.order > 1 and question.stated.free:
        fewer = model.but(order=model.order - 1)
        yield Alternative(fewer, "a model with one state fewer", _outputs("order", fewer.order))
    is_in_doubt = model.order > 1 or not question.fit.passes
    if question.stated.order and is_in_doubt and (free := as_state_space(model, question.fitter)):
        yield Alternative(free, "a model of the order that BIC picks", _outputs("order", "auto"))


def other_kind(question: Question) -> Iterator[Alternative]:
    """The one that lost under `lags="auto"`. Or a state-space model, if the residuals call."""
    fit, fitter, stated = question.fit, question.fitter, question.stated
    if fit.model.order:
        if stated.free == "lags":
            # With one mode, enough lags come near any model. BIC charges for them, yet they are
            # the guard against a weak state that the order has left out.
            arx = fitter.fit(stated)
            is_valid, call = stated.modes == 1 and arx.passes, _outputs("lags", arx.model.lags)
            yield Alternative(arx.model, "an ARX model", call, is_ranked=not is_valid)
        return
    has_noisy_lags = fit.model.lags > 1 and fit.residuals.instruments is not None
    is_called_for = not stated.free and (has_noisy_lags or not fit.passes)
    if (stated.free == "lags" or is_called_for) and (other := as_state_space(fit.model, fitter)):
        call = _for_one_mode(_outputs("order", "auto"), question)
        yield Alternative(other, "a state-space model", call)


def instruments(question: Question) -> Iterator[Alternative]:
    """Too little sensor noise to show in the test can still move the rate by its width."""
    fit, model = question.fit, question.fit.model
    if model.estimator == LeastSquares() and takes_instruments(fit) and not question.stated.free:
        yield Alternative(
            model.but(estimator=InstrumentalVariables()),
            "a model with sensor noise",
            _for_one_mode('pass estimator="instruments" (--estimator instruments)', question),
            _if_the_fit_is_in_doubt,
            is_ranked=False,
        )


def offset(question: Question) -> Iterator[Alternative]:
    """Without it, a constant looks like a pole at 1."""
    if not question.fit.model.offset:
        yield Alternative(_with_offset(question), WITH_AN_OFFSET, f"give the log {OFFSET_CALL}")


def trend(question: Question) -> Iterator[Alternative]:
    """So does a drift."""
    if not question.fit.model.trend and question.fit.rows.history.any():
        model = _with_offset(question).but(trend=1)
        yield Alternative(model, "a model with a linear trend", "pass trend=True (--trend)")


def curved_drift(question: Question) -> Iterator[Alternative]:
    """One that speeds up looks like a pole just over 1."""
    poles = np.linalg.eigvals(question.fit.matrices)
    if (_is_near_one(poles, question.fit) & (poles.real > 1)).any():
        model = _with_offset(question).but(trend=2)
        yield Alternative(model, "a model with a curved drift", "subtract that from the record")


def run_offsets(question: Question) -> Iterator[Alternative]:
    """So do runs at different working points."""
    fit, runs = question.fit, question.fit.signals.run_count
    is_out_of_reach = runs > FEW_RUNS and (fit.model.order or fit.model.estimator == HiddenModes())
    if runs > 1 and fit.rows.history.any() and not (fit.model.run_offsets or is_out_of_reach):
        model = _with_offset(question).but(run_offsets=True)
        yield Alternative(
            model, "a model with an offset for each run", "pass run_offsets=True (--run-offsets)"
        )


def one_more_mode(question: Question) -> Iterator[Alternative]:
    """Two modes can pass for one, whose rate is a blend.

    EM is slow, so a single mode needs some sign of that. Several take up the signs of another.
    """
    fit, model = question.fit, question.fit.model
    if fit.rows.labels is not None or fit.signals.has_many_offsets(model):
        return
    if question.has_dropped_modes:
        other = model.but(modes=model.modes + 1, estimator=HiddenModes(), keeps_modes=True)
        yield Alternative(other, WITH_ONE_MORE_MODE, "record the labels, or more steps")
    if question.has_dropped_modes or question.has_rules:
        return
    is_gaussian = abs(fit.excess_kurtosis) < 3 * fit.kurtosis_error
    looks_like_one = fit.passes and is_gaussian and fit.residuals.constant_size() >= SIGNIFICANCE
    if len(fit.modes) > 1 or not looks_like_one:
        modes, lags = model.modes + 1, model.order or model.lags
        other = model.but(modes=modes, estimator=HiddenModes(), lags=lags, order=0)
        call = f"give the log {spelled_call('modes', modes)}" + f" and {lags=}" * bool(model.order)
        yield Alternative(other, WITH_ONE_MORE_MODE, call, _if_it_explains_the_residuals)


def change_over_time(question: Question) -> Iterator[Alternative]:
    """A rig that changes has no one rate."""
    for name, part in PARTS.items():
        start, stop = (round(share * question.fit.signals.total) for share in part)
        yield Alternative(
            question.fit.model.but(part=part),
            f"a change over time, with a fit of its own for the {name},",
            f"estimate the steps from {start} to {stop} alone",
            _if_it_disagrees,
        )


TABLE = (
    next_order,
    other_order,
    other_kind,
    instruments,
    offset,
    trend,
    curved_drift,
    run_offsets,
    one_more_mode,
    change_over_time,
)


class Rival(NamedTuple):
    """An alternative that fits about as well or better, or that passes where the fit fails."""

    alternative: Alternative
    comparison: Comparison
    rated: Rated
    is_heeded: bool  # whether the interval covers it


def rivals_of(best: Rated, question: Question, rating: Rating) -> list[Rival]:
    """Those of the table. First come those whose residuals pass, and among them the likeliest."""
    fit, fitter, found = question.fit, question.fitter, list[Rival]()
    if best.fit is not fit and fit.is_determined:
        found.append(_own_choice(best, fit, rating))
    if fit.is_exact or not fit.is_determined:
        return found
    question, screen = question.for_the_modes_shown(), fitter.excerpt(SCREENED_ROWS)
    reference = screen.fit(question.fit.model, question.fit)
    for alternative in (one for row in TABLE for one in row(question)):
        if not screen.can_fit(alternative.model):
            continue
        screened = _fitted(alternative, screen, reference)
        comparison = compare(screened, reference) if alternative.is_ranked else Comparison(0, 0)
        lost_a_mode = len(screened.modes) < alternative.model.modes
        has_no_news = screened is reference or lost_a_mode
        is_whole = screened.model.is_for_the_whole_log
        mends = is_whole and comparison.gain > 0 and not reference.passes and screened.passes
        if has_no_news or not (comparison.is_about_as_good or mends):
            continue
        if (other := fitter.fit(screened.model, screened)).is_determined:
            rated = rating.of(other, None if comparison.is_far_better else best)
            found.append(Rival(alternative, comparison, rated, alternative.is_heeded(rated, best)))
    return sorted(found, key=lambda one: (not one.rated.fit.passes, -one.comparison.evidence))


def _fitted(alternative: Alternative, fitter: Fitter, like: Fit) -> Fit:
    """What made least squares fail its test may be just what the alternative adds."""
    model = alternative.model
    if model.estimator == InstrumentalVariables() and alternative.is_ranked:
        plain = fitter.fit(model.but(estimator=LeastSquares()))
        if plain.passes and model.is_for_the_whole_log:
            return plain
    return fitter.fit(model, like)


def _own_choice(best: Rated, fit: Fit, rating: Rating) -> Rival:
    """Where the user names an estimator, what the library would have picked is a rival too."""
    name = f"the estimator {short_name(fit.model.estimator)}"
    alternative = Alternative(fit.model, name, "leave the estimator out", _if_the_fit_is_in_doubt)
    rated = rating.of(fit)
    return Rival(alternative, compare(fit, best.fit), rated, alternative.is_heeded(rated, best))


def _with_offset(question: Question) -> Model:
    """If the order is free, and a state may have gone to a constant, it is chosen anew."""
    fit, model = question.fit, question.fit.model.but(offset=True)
    is_in_every_mode = _is_near_one(np.linalg.eigvals(fit.matrices), fit).any(axis=1).all()
    if model.order and question.stated.free and is_in_every_mode:
        return model.but(order=0, free="order")
    return model


def _is_near_one(poles: Array, fit: Fit) -> Array:
    return np.asarray(np.abs(poles - 1) < AT_ONE / (fit.rows.history.max() + 1))


def _for_one_mode(call: str, question: Question) -> str:
    """A call that takes no hidden modes."""
    return f"give the log modes=1 (--modes 1), and {call}" if question.has_dropped_modes else call


def _outputs(size: str, value: int | str) -> str:
    shown = f'"{value}"' if isinstance(value, str) else value
    return f"take Log.from_outputs(..., {size}={shown}) (--{size} {value})"
