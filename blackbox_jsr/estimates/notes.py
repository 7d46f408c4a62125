"""What a reader of an estimate must know about its fit."""

from collections.abc import Iterator

from ..claims.labelling import Labelling
from ..data.record import Record
from .choice import Choice
from .fit import Fit
from .interval import verdict_of

HEAVY_TAILS = 2.0  # excess kurtosis: over that of Student's t with 8 degrees of freedom
CLEAR = 1e-4  # a p-value; for the side tests, whose level is rough near an integrator


def notes_on(choice: Choice, low: float, high: float, labelling: Labelling) -> list[str]:
    """For the interval from `low` to `high`."""
    fit, log = choice.best.fit, labelling.log
    notes = [*_on_the_steps(fit, log), *_on_the_modes(choice, labelling)]
    if fit.is_determined and fit.is_exact:
        stated = f" with lags={fit.rows.lags}" * log.auto_lags
        notes.append(f"The modes fit exactly, so certify may well prove this{stated}.")
    elif fit.is_determined:
        notes += [*_on_the_residuals(fit, log), *_on_sensor_noise(choice, low, high)]
    return [*notes, *_on_the_lags(choice, low, high)]


def _on_the_steps(fit: Fit, log: Record) -> Iterator[str]:
    names = [repr(name) for name in log.mode_names] or list(map(str, range(len(fit.modes))))
    if fit.starved_modes:
        mode = fit.starved_modes[0]
        yield (
            f"There is no interval: mode {names[mode]} has {fit.steps_of_modes[mode]} steps for "
            f"its {fit.modes.shape[2]} regressors, too few to show any scatter. Record more."
        )
    elif fit.unexcited_modes:
        fewer = ", or try fewer lags" * (log.lags > 1)
        yield (
            f"There is no interval: under mode {names[fit.unexcited_modes[0]]} some state never "
            "moves apart from the others and the inputs. Leave out any column that follows from "
            f"the others, or excite the system more{fewer}."
        )


def _on_the_modes(choice: Choice, labelling: Labelling) -> Iterator[str]:
    found, namings = len(choice.best.fit.modes), len(choice.best.namings)
    if found < labelling.log.modes:
        yield (
            f"The fit shows {found} of the {labelling.log.modes} modes. It says nothing of any "
            "that never acted, or that the estimator cannot tell from these."
        )
    if labelling.rules is not None and not namings:
        yield "The fitted modes could not be matched to the graph's, so this is for free switching."
    if namings > 1:
        yield f"The modes match the graph's in {namings} ways. The interval covers them all."


def _on_the_residuals(fit: Fit, log: Record) -> Iterator[str]:
    residuals = fit.residuals
    if residuals.zero_mean() < CLEAR:
        yield "An offset fits, and without it the rate is too near 1. Pass offset=True (--offset)."
    elif not fit.passes:
        yield (
            f"The residuals stay correlated with the past (p = {max(fit.p_value, 1e-99):.0e}), so "
            f"the rate may be off by more than the interval says. {_likely_cause(fit, log)}"
        )
    if log.mode_codes is None and residuals.constant_size() < CLEAR:
        yield (
            "The residuals grow with the signals. If the rig switches, this is the rate of a blend "
            f"of its modes, and can be far too low: try modes={len(fit.modes) + 1}."
        )
    kurtosis = residuals.excess_kurtosis()
    if kurtosis > HEAVY_TAILS + 3 * (24 / len(fit.rows)) ** 0.5:  # three standard errors
        yield (
            f"The residuals are heavy-tailed (excess kurtosis {kurtosis:.3g}): a few steps weigh "
            "heavily. Look in the plot for glitches, saturation or a mode that is missing."
        )


def _likely_cause(fit: Fit, log: Record) -> str:
    if log.auto_lags:
        return (
            "A slower pole may hide under sensor noise, or there is a nonlinearity, or an input or "
            "a mode is missing."
        )
    more_lags = 'pass lags="auto" (--lags auto)'
    if log.lags:
        return f"There may be too few lags: {more_lags}."
    if fit.residuals.instruments is None:
        return f"If sensor noise is the cause, the rate is too low: {more_lags}."
    return f"If a state is not recorded, or disturbances are slow, {more_lags}."


def _on_sensor_noise(choice: Choice, low: float, high: float) -> Iterator[str]:
    if not choice.best.fit.rows.history.any():
        yield "Runs of one step cannot show sensor noise, which would make the rate too low."
    if (weak := choice.weak) and verdict_of(weak.low, weak.high) != verdict_of(low, high):
        yield (
            "This takes the sensors to be free of noise, which the log cannot confirm. Allowing "
            f"for noise, the rate is from {weak.low:.3g} to {weak.high:.3g}."
        )


def _on_the_lags(choice: Choice, low: float, high: float) -> Iterator[str]:
    best, changes = choice.best, []
    for other in choice.neighbours:
        shift = other.rate - best.rate
        outside = not best.low <= other.rate <= best.high
        if outside or verdict_of(low + shift, high + shift) != verdict_of(low, high):
            changes.append(f"lags={other.fit.rows.lags} gives {other.rate:.5g}")
    if changes:
        yield f"Neighbouring lags would change the answer: {', and '.join(changes)}."
