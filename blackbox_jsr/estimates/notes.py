"""What a reader of an estimate must know about its fit."""

import math
from collections.abc import Iterator

import numpy as np

from ..claims.labelling import Labelling
from ..data.record import Record
from ..data.rows import Rows, streaks
from .alternatives import FAR_BETTER, Rival
from .fit import Fit
from .fitter import MOST_ORDER
from .growth import Growth
from .interval import UNDECIDED, Rated

HEAVY_TAILS = 2.0  # excess kurtosis: over that of Student's t with 8 degrees of freedom
MOST_RIVALS = 3  # that are named: the others mostly make up for the same thing
SHOWS_ITS_RATE = 0.5  # of a time constant: over a shorter burst, a state hardly grows or decays


def notes_on(best: Rated, rivals: list[Rival], verdict: str, labelling: Labelling) -> list[str]:
    """For the verdict that the interval gives, once it covers the rivals."""
    fit, log = best.fit, labelling.log
    notes = [*_on_the_steps(fit, log), *_on_the_modes(best, labelling)]
    if fit.is_determined and fit.is_exact:
        size = f"order={fit.model.order}" if fit.model.order else f"lags={fit.rows.lags}"
        stated = f" with {size}" * log.auto_lags
        notes.append(f"The modes fit exactly, so certify may well prove this{stated}.")
    elif fit.is_determined:
        on_rivals = [note for rival in rivals if (note := _on_a_rival(rival, best))]
        notes += [*on_rivals[:MOST_RIVALS], *_on_the_residuals(fit, log)]
        notes += _on_short_bursts(best, verdict, log)
    return notes


def mode_names(fit: Fit, log: Record) -> list[str]:
    """For a message."""
    return [repr(name) for name in log.mode_names] or list(map(str, range(len(fit.modes))))


def _on_the_steps(fit: Fit, log: Record) -> Iterator[str]:
    names = mode_names(fit, log)
    if fit.starved_modes:
        mode = fit.starved_modes[0]
        yield (
            f"There is no interval: mode {names[mode]} has {fit.steps_of_modes[mode]} steps for "
            f"its {fit.modes.shape[2]} regressors, too few to show any scatter. Record more."
        )
    elif fit.unexcited_modes:
        fewer = ", or try fewer lags" * (log.lags > 1) + ", or a lower order" * (
            fit.model.order > 1
        )
        yield (
            f"There is no interval: under mode {names[fit.unexcited_modes[0]]} some state never "
            "moves apart from the others and the inputs. Leave out any column that follows from "
            f"the others, or excite the system more{fewer}."
        )
    elif not (fit.rows.history.any() or fit.is_exact):
        yield "Runs of one step cannot show sensor noise, which would make the rate too low."


def _on_the_modes(best: Rated, labelling: Labelling) -> Iterator[str]:
    found, namings = len(best.fit.modes), len(best.namings)
    if found < labelling.log.modes:
        yield (
            f"The fit shows {found} of the {labelling.log.modes} modes. It says nothing of any "
            "that never acted, or that the estimator cannot tell from these."
        )
    if labelling.rules is not None and not namings:
        yield (
            "The fitted modes could not be matched to the graph's, so this is for arbitrary "
            "switching."
        )
    if namings > 1:
        yield f"The modes match the graph's in {namings} ways. The interval covers them all."


def _on_a_rival(rival: Rival, best: Rated) -> str | None:
    """If it changes the answer."""
    other, alternative = rival.rated, rival.alternative
    is_far_better = rival.evidence > FAR_BETTER
    moves_the_rate = is_far_better and not best.low <= other.rate <= best.high
    moves_the_verdict = best.verdict not in (other.verdict, UNDECIDED)
    if not (moves_the_rate or moves_the_verdict):
        return None
    span = f"{other.low:.4g} to {other.high:.4g}"
    if rival.is_heeded:
        fits = "fits far better" if is_far_better else "cannot be ruled out"
        return (
            f"A model with {alternative.name} {fits}, and gives {other.rate:.4g} ({span}). The "
            f"interval covers both. To use it, {alternative.call}."
        )
    if not alternative.is_ranked:
        return (
            "This takes the sensors to be free of noise, which the log cannot confirm. Allowing "
            f"for noise, the rate is from {span}."
        )
    if (
        is_far_better
        and other.fit.model.part == best.fit.model.part
        and not other.agrees_with(best)
    ):
        return (
            f"A model with {alternative.name} gives {span}. It is left out, since its residuals "
            f"are more correlated than these. To see it, {alternative.call}."
        )
    return None


def _on_the_residuals(fit: Fit, log: Record) -> Iterator[str]:
    if not fit.passes:
        yield (
            f"The residuals stay correlated with the past (p = {max(fit.p_value, 1e-99):.0e}), so "
            f"the rate may be off by more than the interval says. {_likely_cause(fit, log)}"
        )
    if fit.excess_kurtosis > HEAVY_TAILS + 3 * fit.kurtosis_error:
        yield (
            f"The residuals are heavy-tailed (excess kurtosis {fit.excess_kurtosis:.3g}): a few "
            "steps weigh heavily. Look in the plot for glitches or saturation."
        )


def _likely_cause(fit: Fit, log: Record) -> str:
    if log.auto_lags and fit.model.order == MOST_ORDER:
        return f"The search for the order ends at {MOST_ORDER}: state a higher one."
    if log.auto_lags:
        return "There may be a nonlinearity, or an input or a mode may be missing."
    if fit.model.order:
        return 'The order may be too low: pass order="auto" (--order auto).'
    more_lags = 'pass lags="auto" (--lags auto)'
    if log.lags:
        return f"There may be too few lags: {more_lags}."
    if fit.residuals.instruments is None:
        return f"If sensor noise is the cause, the rate is too low: {more_lags}."
    return f"If a state is not recorded, or disturbances are slow, {more_lags}."


def _on_short_bursts(best: Rated, verdict: str, log: Record) -> Iterator[str]:
    """A state that is not recorded, and matters only in long bursts, is fitted poorly or missed."""
    fit, growth = best.fit, best.growths[0]
    switches = fit.rows.labels is not None and len(fit.modes) > 1
    if not (switches and (log.lags or fit.model.order) and isinstance(growth, Growth)):
        return
    burst = _longest_burst(fit.rows, growth.worst_cycle)
    change = burst * abs(math.log(best.rate or 1e-300))
    if change < SHOWS_ITS_RATE * (2 if verdict == UNDECIDED else 1):
        names = mode_names(fit, log)
        cycle = ", ".join(names[mode] for mode in growth.worst_cycle)
        yield (
            f"The rate is that of repeating mode{'s' * (len(growth.worst_cycle) > 1)} {cycle}, "
            f"which the log does for at most {burst} steps in a row. That is too few long bursts "
            "to pin the rate down, so it rests on the model. Record longer bursts."
        )


def _longest_burst(rows: Rows, cycle: tuple[int, ...]) -> int:
    """The most steps in a row whose labels follow the cycle."""
    phases = (np.resize(np.roll(cycle, shift), len(rows)) for shift in range(len(cycle)))
    along = (np.append(False, rows.labels == labels) for labels in phases)
    return max(int(np.minimum(streaks(one)[1:], rows.history + 1).max()) for one in along)
