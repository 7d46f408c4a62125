"""What a reader of an estimate must know about its fit."""

from collections.abc import Iterator

from ..claims.labelling import Labelling
from ..data.log import Log
from ..diagnostics.residuals import excess_kurtosis
from .choice import Choice
from .fit import Fit
from .interval import verdict_of

HEAVY_TAILS = 2.0  # excess kurtosis: over that of Student's t with 8 degrees of freedom


def notes_on(choice: Choice, low: float, high: float, log: Log, labelling: Labelling) -> list[str]:
    """For the interval from `low` to `high`."""
    fit = choice.best.fit
    return [
        *_on_the_steps(fit, log, labelling),
        *_on_the_modes(choice, labelling),
        *(_on_the_residuals(fit, log) if fit.is_determined else ()),
        *_on_the_lags(choice, low, high),
    ]


def _on_the_steps(fit: Fit, log: Log, labelling: Labelling) -> Iterator[str]:
    names = [repr(name) for name in labelling.log.mode_names] or list(
        map(str, range(len(fit.modes)))
    )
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
            f"The log shows {found} of the {labelling.log.modes} modes. The estimate says nothing "
            "of the others, nor of modes that the noise hides among these."
        )
    if labelling.rules is not None and not namings:
        yield "The fitted modes could not be matched to the graph's, so this is for free switching."
    if namings > 1:
        yield f"The modes match the graph's in {namings} ways. The interval covers them all."


def _on_the_residuals(fit: Fit, log: Log) -> Iterator[str]:
    if fit.is_exact:
        yield "The modes fit exactly, so certify may well prove this."
        return
    if not fit.passes:
        yield (
            f"The residuals stay correlated with the past (p = {max(fit.p_value, 1e-99):.0e}), so "
            f"the rate may be off by more than the interval says. {_likely_cause(fit, log)}"
        )
    kurtosis = excess_kurtosis(fit.residuals)
    if kurtosis > HEAVY_TAILS + 3 * (24 / len(fit.rows)) ** 0.5:  # three standard errors
        yield (
            f"The residuals are heavy-tailed (excess kurtosis {kurtosis:.3g}): a few steps weigh "
            "heavily. Look in the plot for glitches, saturation or a mode that is missing."
        )


def _likely_cause(fit: Fit, log: Log) -> str:
    if log.auto_lags:
        return "Sensor noise leaves some of that, as do nonlinearity and a missing input or mode."
    more_lags = 'pass lags="auto" (--lags auto)'
    if log.lags:
        return f"There may be too few lags: {more_lags}."
    if fit.instruments is None:
        return f"If sensor noise is the cause, the rate is too low: {more_lags}."
    return f"If a state is not recorded, or disturbances are slow, {more_lags}."


def _on_the_lags(choice: Choice, low: float, high: float) -> Iterator[str]:
    best, changes = choice.best, []
    for other in choice.neighbours:
        shift = other.rate - best.rate
        outside = not best.low <= other.rate <= best.high
        if outside or verdict_of(low + shift, high + shift) != verdict_of(low, high):
            changes.append(f"lags={other.fit.rows.lags} gives {other.rate:.5g}")
    if changes:
        yield f"Neighbouring lags would change the answer: {', and '.join(changes)}."
