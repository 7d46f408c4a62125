"""What a reader of an estimate must know about its fit."""

import math
from collections.abc import Iterator

import numpy as np

from ..common.display import counted
from ..data.record import Record
from ..data.rows import Rows, streaks
from ..proof.claims.labelling import Labelling
from .alternatives import Rival
from .design_review import cycle_in_words
from .fit import Fit
from .fitter import MOST_ORDER
from .interval import UNDECIDED, WEAK, Rated
from .state_space_fit import StateSpaceFit

HEAVY_TAILS = 2.0  # excess kurtosis: over that of Student's t with 8 degrees of freedom
MOST_RIVALS = 3  # that are named: the others mostly make up for the same thing
WIDENED = 2.0  # times: the bias then makes most of the interval
SHOWS_ITS_POLE = (
    0.5  # time constants: in a shorter dwell interval, a mode's slowest state hardly moves
)


def notes_on(best: Rated, rivals: list[Rival], verdict: str, labelling: Labelling) -> list[str]:
    """For the verdict that the interval gives, once it covers the rivals."""
    fit, log = best.fit, labelling.log
    notes = [*_on_the_steps(fit, log), *_on_the_modes(best, labelling)]
    if fit.is_determined and fit.is_exact:
        size = f"order={fit.model.order}" if fit.model.order else f"lags={fit.rows.lags}"
        stated = f" with {size}" * log.auto_lags
        notes.append(f"The modes fit exactly, so certify may well prove this{stated}.")
    elif fit.is_determined:
        notes += _on_the_model(best, rivals, log)
        notes += _on_short_bursts(best, verdict, log)
    return notes


def mode_names(fit: Fit, log: Record) -> list[str]:
    """For a message."""
    return [repr(name) for name in log.mode_names] or list(map(str, range(len(fit.modes))))


def _on_the_steps(fit: Fit, log: Record) -> Iterator[str]:
    names = mode_names(fit, log)
    if fit.starved_modes:
        mode = fit.starved_modes[0]
        steps = counted(int(fit.steps_of_modes[mode]), "step")
        yield (
            f"There is no interval: mode {names[mode]} has {steps} for "
            f"its {fit.modes.shape[2]} regressors, too few to show any scatter. Record more."
        )
    elif fit.unexcited_modes:
        fewer = ""
        if fit.model.order > 1 or log.lags > 1:
            fewer = ", or try a lower order" if fit.model.order else ", or try fewer lags"
        yield (
            f"There is no interval: under mode {names[fit.unexcited_modes[0]]} some state never "
            "moves apart from the others and the inputs, as far as the record shows. Leave out any "
            f"column that follows from the others, or excite the system more{fewer}."
        )
    elif not (fit.rows.history.any() or fit.is_exact):
        yield "Runs of one step cannot show sensor noise, which would make the rate too low."
    elif isinstance(fit, StateSpaceFit) and fit.widening > WIDENED and not fit.is_exact:
        yield (
            "The runs are many and short, and fitting the initial state of each biases the rate. "
            f"The interval is {fit.widening:.1f} times as wide for that. Record longer runs."
        )


def _on_the_modes(best: Rated, labelling: Labelling) -> Iterator[str]:
    found, assignments = len(best.fit.modes), len(best.assignments)
    if found < labelling.log.modes:
        yield (
            f"The fit shows {found} of the {labelling.log.modes} modes. It says nothing of any "
            "that never acted, or that the estimator cannot tell from these."
        )
    if labelling.rules is not None and not assignments:
        yield (
            "The fitted modes could not be matched to the graph's, so this is for arbitrary "
            "switching."
        )
    if assignments > 1:
        yield f"The modes match the graph's in {assignments} ways. The interval covers them all."


def _on_the_model(best: Rated, rivals: list[Rival], log: Record) -> list[str]:
    """Where some rivals pass the test that the fit fails, other notes would only name symptoms."""
    telling = list[tuple[Rival, str]]()
    for rival in rivals:
        note = _on_a_rival(rival, best)
        if note and not any(_only_adds_a_drift(rival, likelier) for likelier, _ in telling):
            telling.append((rival, note))
    causes = [note for rival, note in telling if rival.is_heeded and rival.rated.fit.passes]
    if causes and not best.fit.passes:
        return causes[:MOST_RIVALS]
    return [*(note for _, note in telling[:MOST_RIVALS]), *_on_the_residuals(best.fit, log)]


def _only_adds_a_drift(rival: Rival, other: Rival) -> bool:
    """Naming it too would suggest a drift that is not there."""
    model, plainer = rival.alternative.model, other.alternative.model
    adds_it = model.trend > plainer.trend and model.but(trend=plainer.trend) == plainer
    return adds_it and other.is_heeded and rival.rated.verdict == other.rated.verdict


def _on_a_rival(rival: Rival, best: Rated) -> str | None:
    """If it changes the answer, or makes it far sharper or vaguer."""
    other, alternative = rival.rated, rival.alternative
    model, name, call = alternative.model, alternative.name, alternative.call
    is_far_better = rival.comparison.is_far_better
    is_outside = not best.low <= other.rate <= best.high
    moves_the_rate = (is_far_better and is_outside) or not other.agrees_with(best)
    moves_the_verdict = best.verdict not in (other.verdict, UNDECIDED)
    sharpens = rival.comparison.is_better and best.says_little_beside(other)
    blurs = other.width > WEAK * best.width
    name, span = name[0].upper() + name[1:], f"{other.low:.5g} to {other.high:.5g}"
    if rival.is_heeded and (moves_the_rate or moves_the_verdict or sharpens or blurs):
        fits = "fits far better" if is_far_better else "cannot be ruled out"
        return (
            f"{name} {fits}, and gives {other.rate:.5g} ({span}). The interval covers both. To "
            f"use it, {call}."
        )
    is_for_noise = not alternative.is_ranked and other.fit.residuals.instruments is not None
    if moves_the_verdict and is_for_noise:
        return (
            "This takes the sensors to be free of noise, which the log cannot confirm. Allowing "
            f"for noise, the rate is from {span}."
        )
    if moves_the_verdict and is_far_better and model.is_for_the_whole_log:
        flaw = "says too little" if other.says_little_beside(best) else "leaves more correlation"
        return (
            f"{name} fits better, and gives {span}. The interval leaves it out, since it {flaw}. "
            f"To see it, {call}."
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
    fit, cycle = best.fit, best.cycles[0]
    switches = fit.rows.labels is not None and len(fit.modes) > 1
    if not (switches and (log.lags or fit.model.order) and len(best.cycles) == 1):
        return
    burst, modes = _longest_burst(fit.rows, cycle), range(len(fit.modes))
    slowest = np.abs(np.log(np.abs(np.linalg.eigvals(fit.matrices)) + 1e-300)).min(axis=1)
    shown = max(slowest[mode] * _longest_burst(fit.rows, (mode,)) for mode in modes)
    is_open = verdict == UNDECIDED and burst * abs(math.log(best.rate or 1e-300)) < 1
    if is_open or shown < SHOWS_ITS_POLE:
        names = mode_names(fit, log)
        repeated = cycle_in_words([names[mode] for mode in cycle])
        yield (
            f"The rate is that of repeating {repeated}, which the log does for at most {burst} "
            "steps in a row. That is too few long bursts to pin the rate down, so it rests on the "
            "model. Record longer bursts."
        )


def _longest_burst(rows: Rows, cycle: tuple[int, ...]) -> int:
    """The most steps in a row whose labels follow the cycle."""
    phases = (np.resize(np.roll(cycle, shift), len(rows)) for shift in range(len(cycle)))
    along = (np.append(False, rows.labels == labels) for labels in phases)
    return max(int(np.minimum(streaks(one)[1:], rows.history + 1).max()) for one in along)
